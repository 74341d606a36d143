//! The part of diagnostics that lives in a lock.

use alloc::string::String;
use alloc::sync::Arc;
use core::fmt::{Display, Write};
use core::panic::Location;
use core::task::Waker;
use std::sync::OnceLock;

use super::call::{Status, TrackedCall};
use super::clue::Clue;
use crate::diagnostics::label::{Identity, Label};
use crate::diagnostics::meter::Outcome;
use crate::diagnostics::order::{Acquired, Ask, Holder, LockState};
use crate::diagnostics::record::{HolderKey, Record};
use crate::diagnostics::task::Task;
use crate::sys::LockKind;

pub(crate) struct Tracker {
    /// Made at the first use, since a lock's constructor is `const`.
    record: OnceLock<Arc<Record>>,
    label: Label,
    pub(super) order: LockState,
}

/// The part that lives in a reader's guard. It is empty if a hook panicked as the reader came in.
#[derive(Default)]
pub(crate) struct TrackedRead(Option<HolderKey>);

impl Tracker {
    #[track_caller]
    pub(crate) const fn new(kind: LockKind) -> Self {
        let label = Label { kind, made_at: Location::caller(), name: None };
        Self { record: OnceLock::new(), label, order: LockState::new() }
    }

    /// To be called before the lock's first use.
    pub(crate) fn copy_origin(&mut self, other: &Self) {
        self.label.made_at = other.label.made_at;
    }

    /// To be called before the lock's first use.
    #[inline]
    pub(crate) fn stand_for_key(&mut self, map: &Self, hash: u64) {
        self.order.stand_for_key(&map.order, hash);
    }

    pub(crate) fn set_name(&mut self, name: impl Display) {
        let mut text = String::with_capacity(32);
        _ = write!(text, "{name}");
        self.label.name = Some(text.into());
        if let Some(record) = self.record.get() {
            record.inspect().set_label(self.label.clone());
        }
    }

    pub(crate) fn clue(&self) -> Clue {
        Clue::new(self.label.clone(), &self.record().inspect())
    }

    #[inline]
    pub(super) fn record(&self) -> &Arc<Record> {
        self.record.get_or_init(|| Record::register(self.label.clone()))
    }

    fn identity(&self) -> Identity {
        Identity { id: self.record().id, label: self.label.clone() }
    }
}

impl Drop for Tracker {
    fn drop(&mut self) {
        if let Some(record) = self.record.get() {
            record.unregister();
        }
    }
}

// Waiting

impl Tracker {
    /// To be called at the start of each poll.
    #[inline(always)]
    pub(crate) fn asks(&self, call: &mut TrackedCall, waker: &Waker) {
        let (site, kind) = (call.site(), call.wait_kind());
        self.order.asks(&mut call.order, waker, || Ask { lock: self.identity(), site, kind });
    }

    #[inline]
    pub(crate) fn joiner<'a>(&'a self, call: &'a mut TrackedCall) -> Joiner<'a> {
        Joiner { tracker: self, call }
    }

    /// `is_next` says that only the holders are in the waiter's way, wherever it had queued.
    #[inline]
    pub(crate) fn pending(&self, call: &mut TrackedCall, is_next: bool) {
        if call.status == Status::Joining && !is_next {
            // The record already has all there is to know.
            call.status = Status::Waiting;
        } else {
            self.record_poll(call, is_next);
        }
    }

    #[inline(never)]
    fn record_poll(&self, call: &mut TrackedCall, is_next: bool) {
        let task = call.waiting_task();
        self.record().update(|record| call.stay(record, task, is_next));
    }

    /// To be called just before the abort.
    #[inline]
    pub(crate) fn leave(&self, call: &mut TrackedCall) {
        if call.status != Status::Unlisted {
            self.record_give_up(call);
        }
        self.order.gave_up(&mut call.order);
    }

    #[inline(never)]
    fn record_give_up(&self, call: &mut TrackedCall) {
        self.record().update(|record| call.end(record, Outcome::GivenUp));
    }
}

/// A waiter, lent to line 2.
pub(crate) struct Joiner<'a> {
    tracker: &'a Tracker,
    call: &'a mut TrackedCall,
}

impl Joiner<'_> {
    /// Joins the queue by calling `line_2`, which runs no foreign code.
    ///
    /// That happens with the record locked, so that the tickets are in the order of the queue.
    /// Otherwise a futurelock could blame the waiter behind.
    pub(crate) fn join<R>(self, line_2: impl FnOnce() -> R) -> R {
        let task = self.call.waiting_task();
        self.tracker.record().update(|record| {
            self.call.join(record, task);
            line_2()
        })
    }
}

// Holding. `guard` is the address of the guard.

impl Tracker {
    #[inline]
    pub(crate) fn acquired(&self, call: &mut TrackedCall) {
        if call.status == Status::Unlisted {
            self.record().add_sole(call.site(), Task::holding());
        } else {
            self.record_served(call);
        }
        self.tell_order(call, Holder::Sole);
    }

    #[inline]
    pub(crate) fn acquired_shared(&self, call: &mut TrackedCall, read: &mut TrackedRead) {
        let key = if call.status == Status::Unlisted {
            self.record().add_reader(call.site(), Task::holding())
        } else {
            self.record_served(call)
        };
        read.0 = Some(key);
        self.tell_order(call, Holder::Reader(key.number().get()));
    }

    /// Moves a call from the waiters to the holders, in one change.
    #[inline(never)]
    fn record_served(&self, call: &mut TrackedCall) -> HolderKey {
        let task = Task::holding();
        self.record().update(|record| {
            let has_waited = call.end(record, Outcome::Served);
            record.add_holder(call.site(), task, has_waited)
        })
    }

    #[inline(always)]
    fn tell_order(&self, call: &mut TrackedCall, holder: Holder) {
        let (site, is_owned) = (call.site(), call.is_owned);
        let acquired = || Acquired { lock: self.identity(), site, is_owned };
        self.order.acquired(&mut call.order, holder, acquired);
    }

    #[inline]
    pub(crate) fn release(&self, guard: usize) {
        self.order.released(Holder::Sole, guard);
        self.record().remove_holder(HolderKey::SOLE, false);
    }

    #[inline]
    pub(crate) fn release_shared(&self, read: &TrackedRead, guard: usize) {
        if let Some(key) = read.0 {
            self.order.released(Holder::Reader(key.number().get()), guard);
            self.record().remove_holder(key, true);
        }
    }

    pub(crate) fn downgrade(&self, read: &mut TrackedRead) {
        self.record().downgrade(Task::holding());
        read.0 = Some(HolderKey::SOLE);
        self.order.downgraded(HolderKey::SOLE.number().get());
    }
}
