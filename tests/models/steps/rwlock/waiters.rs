//! The RwWaiter invariant: who runs each waiter, and who frees it.

use std::collections::BTreeMap;

use crate::packing::Value::{self, *};
use crate::sys::{Step, Touch};
use crate::tally::note_signal;

/// The number of one attempt, by one task, to take the lock.
pub type Ticket = usize;

#[derive(Debug)]
struct RwWaiter {
    owner: usize,
    ticket: Ticket,
    runner: Option<usize>,
    is_first_run: bool,
    is_ended: bool,
    is_closed_by_owner: bool,
    last_to_close: Option<usize>,
}

/// Those that have not been freed.
#[derive(Debug, Default)]
pub struct Waiters(BTreeMap<u32, RwWaiter>);

impl Waiters {
    /// `ticket` is the one that `task` is acting for. Returns the one that it acts for next.
    pub fn touch(&mut self, task: usize, ticket: Ticket, nth: u32, touch: Touch) -> Ticket {
        if let Touch::Made = touch {
            let waiter = RwWaiter {
                owner: task,
                ticket,
                runner: Some(task),
                is_first_run: true,
                is_ended: false,
                is_closed_by_owner: false,
                last_to_close: None,
            };
            self.0.insert(nth, waiter);
            return ticket;
        }
        let waiter = self.0.get_mut(&nth).expect("Waiter: it has been freed");
        match touch {
            Touch::Signalled { old, change } => {
                let (before, after) = match note_signal(old, change) {
                    "a raise runs the waiter" | "an owner aborts" | "a raise ends the waiter" => {
                        (None, Some(task))
                    }
                    "a runner rests" | "an end is left to the raise" => (Some(task), None),
                    "a raise is left to another" | "an abort is left to another" => return ticket,
                    _ => (Some(task), Some(task)),
                };
                assert_eq!(waiter.runner, before, "Waiter: one runner at a time");
                waiter.runner = after;
            }
            Touch::PlaceUsed => {
                assert_eq!(waiter.runner, Some(task), "Waiter: not the runner");
                return waiter.ticket;
            }
            Touch::Made | Touch::Freed => {
                let is_later = waiter.last_to_close == Some(task);
                assert!(waiter.is_ended && waiter.is_closed_by_owner && is_later, "RwWaiter");
                self.0.remove(&nth);
            }
        }
        ticket
    }

    /// The first run, which answers no raise, is over once the flag is out.
    pub fn registered(&mut self, ticket: Ticket) {
        let waiter = self.0.values_mut().find(|waiter| waiter.ticket == ticket);
        let waiter = waiter.expect("Waiter: it has been freed");
        if std::mem::take(&mut waiter.is_first_run) {
            waiter.runner = None;
        }
    }

    pub fn step_on_mailbox(&mut self, task: usize, nth: u32, step: Step) {
        let waiter = self.0.get_mut(&nth).expect("Waiter: it has been freed");
        match (Value::unpack(step.old), Value::unpack(step.new)) {
            (Flag { .. } | Nil, Granted | Trying) | (Nil, Nil) => {
                assert!(waiter.runner == Some(task) && !waiter.is_ended, "Waiter: two ends");
                waiter.is_ended = true;
            }
            (_, Nil) | (Granted, Granted) => {
                assert_eq!(waiter.owner, task, "Waiter: not the owner");
                waiter.is_closed_by_owner = true;
            }
            _ => return,
        }
        waiter.last_to_close = Some(task);
    }
}
