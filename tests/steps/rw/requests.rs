//! The Request invariant: who runs each request, and who frees it.

use std::collections::BTreeMap;

use crate::packing::Value::{self, *};
use crate::sys::{Step, Touch};
use crate::tally::note_signal;

/// The number of one attempt, by one task, to take the lock.
pub type Ticket = usize;

#[derive(Debug)]
struct Request {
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
pub struct Requests(BTreeMap<u32, Request>);

impl Requests {
    /// `ticket` is the one that `task` is acting for. Returns the one that it acts for next.
    pub fn touch(&mut self, task: usize, ticket: Ticket, nth: u32, touch: Touch) -> Ticket {
        if let Touch::Made = touch {
            let request = Request {
                owner: task,
                ticket,
                runner: Some(task),
                is_first_run: true,
                is_ended: false,
                is_closed_by_owner: false,
                last_to_close: None,
            };
            self.0.insert(nth, request);
            return ticket;
        }
        let request = self.0.get_mut(&nth).expect("Request: it has been freed");
        match touch {
            Touch::Signalled { old, change } => {
                let (before, after) = match note_signal(old, change) {
                    "a raise runs the request" | "an owner aborts" | "a raise ends the request" => {
                        (None, Some(task))
                    }
                    "a runner rests" | "an end is left to the raise" => (Some(task), None),
                    "a raise is left to another" | "an abort is left to another" => return ticket,
                    _ => (Some(task), Some(task)),
                };
                assert_eq!(request.runner, before, "Request: one runner at a time");
                request.runner = after;
            }
            Touch::PlaceUsed => {
                assert_eq!(request.runner, Some(task), "Request: not the runner");
                return request.ticket;
            }
            Touch::Made | Touch::Freed => {
                let is_later = request.last_to_close == Some(task);
                assert!(request.is_ended && request.is_closed_by_owner && is_later, "Request");
                self.0.remove(&nth);
            }
        }
        ticket
    }

    /// The first run, which answers no raise, is over once the flag is out.
    pub fn listened(&mut self, ticket: Ticket) {
        let request = self.0.values_mut().find(|request| request.ticket == ticket);
        let request = request.expect("Request: it has been freed");
        if std::mem::take(&mut request.is_first_run) {
            request.runner = None;
        }
    }

    pub fn step_on_mailbox(&mut self, task: usize, nth: u32, step: Step) {
        let request = self.0.get_mut(&nth).expect("Request: it has been freed");
        match (Value::unpack(step.old), Value::unpack(step.new)) {
            (Flag { .. } | Nil, Token | Trying) | (Nil, Nil) => {
                assert!(request.runner == Some(task) && !request.is_ended, "Request: two ends");
                request.is_ended = true;
            }
            (_, Nil) | (Token, Token) => {
                assert_eq!(request.owner, task, "Request: not the owner");
                request.is_closed_by_owner = true;
            }
            _ => return,
        }
        request.last_to_close = Some(task);
    }
}
