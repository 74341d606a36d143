//! The Claim, Next in and Kind invariants, moved on by each step that the real code takes. The steps
//! on the queue also go to the mutex's ghost, which checks the paper's invariant.

use super::Kind;
use super::waiters::{Ticket, Waiters};
use crate::ghost::{Actor, Line};
use crate::packing::Value::{self, *};
use crate::packing::{FREE, SENTINEL, is_runnable};
use crate::raw::{Fairness, MAX_READERS};
use crate::sys::{AtomicPtr, AtomicU32, Operation, Purpose, Step, Touch};
use crate::tally::note;
use crate::tasks::MAX_TASKS;

// What each adds to the state.
const READER: u32 = 1;
const UNQUEUED_WRITER: u32 = 1 << 30;
const WRITER: u32 = 1 << 31;

#[derive(Clone, Copy, Debug)]
struct Claim {
    adds: u32,
    is_granted: bool,
}

pub struct Ghost {
    pub queue: crate::ghost::Ghost,
    kind: Kind,
    waiters: Waiters,
    /// Each task's latest attempt.
    tickets: [Ticket; MAX_TASKS],
    /// The attempt whose steps each task is taking.
    acting: [Ticket; MAX_TASKS],
    /// Whether each task's latest attempt has held the queue, or is in a barging lock's tally.
    pub is_counted: [bool; MAX_TASKS],
    holder: Option<Ticket>,
    claim: Option<Claim>,
    /// The first number to be written is the state, and the other the tally.
    state_at: Option<*const AtomicU32>,
    state: u32,
    /// Of the writers in a FIFO queue.
    tally: u32,
    next_in_at: Option<*const AtomicPtr<()>>,
    is_flag_in_next_in: bool,
}

impl Ghost {
    /// The lock's first call has to be `try_read`, and a FIFO lock has to have a limit on readers.
    /// That is how its words are told apart.
    pub fn new(kind: Kind) -> Self {
        Self {
            queue: crate::ghost::Ghost::new(kind.order),
            kind,
            waiters: Waiters::default(),
            tickets: [0; MAX_TASKS],
            acting: [0; MAX_TASKS],
            is_counted: [false; MAX_TASKS],
            holder: None,
            claim: None,
            state_at: None,
            state: MAX_READERS - kind.max_readers,
            tally: 0,
            next_in_at: None,
            is_flag_in_next_in: false,
        }
    }

    fn idle(&self) -> u32 {
        MAX_READERS - self.kind.max_readers
    }

    pub fn begin_attempt(&mut self, task: usize) {
        self.tickets[task] = self.tickets.iter().max().expect("a task") + 1;
        self.is_counted[task] = false;
        self.queue.forget_races(task);
    }

    pub fn begin_call(&mut self, task: usize) {
        self.acting[task] = self.tickets[task];
    }

    pub fn holds_queue(&self, task: usize) -> bool {
        self.holder == Some(self.tickets[task])
    }

    /// Whether the task is in a barging lock's queue, or next in.
    pub fn has_place(&self, task: usize) -> bool {
        let is_queued =
            self.queue.queue.iter().any(|it| it.owner == task && it.line == Line::Waiting);
        is_queued || self.holds_queue(task)
    }

    pub fn waiter(&mut self, task: usize, nth: u32, touch: Touch) {
        self.acting[task] = self.waiters.touch(task, self.acting[task], nth, touch);
    }

    pub fn step(&mut self, actor: Actor, step: Step) {
        // SAFETY: the step has just used the word.
        let &AtomicPtr { purpose, nth, .. } = unsafe { &*step.word };
        let is_fifo = self.kind.order == Fairness::Fifo;
        if purpose == Purpose::Sentinel {
            if is_fifo && step.old == self.idle() as usize {
                return assert_eq!(step.access, Operation::Load, "Kind: the sentinel is written");
            }
            // The gate is open at the first look, and `next_in` is empty.
            if step.old == 0 && Some(step.word) != self.queue.sentinel {
                self.next_in_at.get_or_insert(step.word);
            }
        }
        if purpose == Purpose::Mailbox {
            return self.waiters.step_on_mailbox(actor.id, nth, step);
        }
        if purpose == Purpose::Tail {
            self.step_on_tail(actor.id, step);
            return self.queue.step(actor, step);
        }
        let (old, new) = (Value::unpack(step.old), Value::unpack(step.new));
        if matches!(new, Flag { .. }) && step.new != step.old {
            assert_eq!(is_runnable(step.new), is_fifo, "Kind");
            if is_fifo {
                self.waiters.registered(self.acting[actor.id]);
            }
        }
        if Some(step.word) == self.next_in_at {
            return self.step_on_next_in(actor.id, old, new);
        }
        match (matches!(old, Token | Open), matches!(new, Token | Open)) {
            // Only the next in line reads a token in a node, and it then takes it.
            (true, is_still_free) if is_fifo || !is_still_free => self.take_queue(actor.id),
            (false, true) => self.exit(actor.id),
            _ => {}
        }
        self.queue.step(actor, step);
    }

    fn step_on_tail(&mut self, task: usize, step: Step) {
        assert_ne!(step.new, SENTINEL, "Kind: the sentinel is in the queue");
        if step.access == Operation::Swap {
            // A `try_lock` that has run others' waiters may join again.
            self.begin_call(task);
        }
        match (step.old == FREE, step.new == FREE) {
            (true, false) => self.take_queue(task),
            (false, true) => self.exit(task),
            _ => {}
        }
    }

    fn take_queue(&mut self, task: usize) {
        let before = self.holder.replace(self.acting[task]);
        assert!(before.is_none() || before == self.holder, "Token");
        self.is_counted[task] = true;
    }

    fn exit(&mut self, task: usize) {
        assert_eq!(self.holder.take(), Some(self.acting[task]), "Token");
        assert!(!self.is_flag_in_next_in, "Next in: a flag is left behind");
        let claim = self.claim.take();
        assert!(claim.is_none_or(|it| it.is_granted && it.adds == READER), "Claim: left behind");
    }

    fn step_on_next_in(&mut self, task: usize, old: Value, new: Value) {
        let is_holder = self.holder == Some(self.acting[task]);
        let is_granted = self.claim.is_some_and(|claim| claim.is_granted);
        match (old, new) {
            _ if old == new => {}
            (Nil, Flag { .. }) | (Flag { .. }, Flag { .. }) => {
                assert!(is_holder && self.claim.is_some(), "Next in: not the holder");
                assert!(old == Nil || self.kind.order == Fairness::Barging, "Next in: two waiters");
                note(if is_granted {
                    "room is made as a waiter registers"
                } else {
                    "a wait in `next_in`"
                });
            }
            (Flag { .. }, Nil) if is_holder => note("a waiter leaves `next_in`"),
            (Flag { .. }, Nil) => note(if is_granted {
                "the next in is woken"
            } else {
                "the next in is woken in vain"
            }),
            _ => panic!("Next in: it holds {new:?}"),
        }
        self.is_flag_in_next_in = new != Nil;
    }

    pub fn number(&mut self, task: usize, at: *const AtomicU32, old: u32, new: u32) {
        if old == new {
            return;
        }
        if *self.state_at.get_or_insert(at) != at {
            match self.kind.order {
                Fairness::Fifo => self.tally = new,
                Fairness::Barging => self.is_counted[task] = true,
            }
            return;
        }
        let (idle, is_holder) = (self.idle(), self.holder == Some(self.acting[task]));
        if new > old {
            let adds = new - old;
            let had_room = if adds == READER { old < MAX_READERS } else { old == idle };
            assert!(is_holder || had_room && adds != WRITER, "Claim: not the holder");
            if is_holder {
                let before = self.claim.replace(Claim { adds, is_granted: false });
                assert!(before.is_none(), "Claim: two of them");
            } else if adds == UNQUEUED_WRITER {
                note("a writer that did not queue comes in");
            }
        } else if is_holder && self.claim.is_some() {
            self.claim = None;
        } else {
            assert_eq!(old & WRITER, new & WRITER, "Claim: not the holder");
        }
        self.state = new;
        assert!((idle..=MAX_READERS + 1).contains(&(new % UNQUEUED_WRITER)), "Claim: the count");
        if let Some(claim) = &mut self.claim {
            let is_granted =
                if claim.adds == READER { new <= MAX_READERS } else { new == idle + WRITER };
            assert!(is_granted || !claim.is_granted, "Claim: a grant is taken back");
            claim.is_granted = is_granted;
        }
    }

    /// For when no task is in the middle of a call.
    pub fn check_at_rest(&self) {
        let is_granted = self.claim.is_some_and(|claim| claim.is_granted);
        assert!(!(self.is_flag_in_next_in && is_granted), "Next in: nobody has woken it");
    }

    pub fn check_idle(&self) {
        assert_eq!((self.state, self.tally, self.holder), (self.idle(), 0, None));
    }
}
