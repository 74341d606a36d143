//! The record of one lock, which is the only copy of who holds it and who waits for it.
//!
//! A record is on the heap, since its lock may move. The hooks write it, and every tool reads it.
//! Holders write themselves into `slots`. All the rest is under one mutex, which a holder takes
//! only while the lock is *contended*: it has waiters, or a guard that has outlasted some. Even
//! then it is often enough to note the time, as [`Demand`] and [`Urgency`] explain.
//!
//! A holder can miss that the lock has only just become contended. No harm comes of that, since the
//! slots are read again before anything is concluded from them.

mod call;
mod contention;
mod give_ups;
mod locked;
mod readers;
mod registry;
mod slots;
mod waiters;

use alloc::sync::Arc;
use alloc::vec::Vec;
use std::sync::Mutex;

use crossbeam_utils::atomic::AtomicCell;

pub(super) use self::call::{CallRecord, Holder, Section, Waiter};
pub(super) use self::contention::{Contention, Occupancy, Period, PeriodId};
pub(super) use self::give_ups::LastTry;
use self::locked::State;
pub(super) use self::locked::{HolderKey, Locked};
use self::registry::Registry;
use self::slots::{Demand, Slots, Urgency};
pub(super) use self::waiters::Ticket;
use super::clock::Stamp;
use super::label::{Label, Site};
use super::meter::Meter;
use super::sync::{lock, read_in_batches};
use super::task::Task;

/// Every lock that has been used and not dropped.
pub(super) static ALL: Registry<Arc<Record>> = Registry::new();
/// Those that are contended, so that a look for stalls does not have to read the rest.
pub(super) static CONTENDED: Registry<Arc<Record>> = Registry::new();
/// These are apart from the records, since a section can outlive its lock.
pub(super) static SECTIONS: Registry<Section> = Registry::new();

/// Brings the meter of each contended lock up to this moment, and visits it.
pub(super) fn for_each_meter(visit: impl Fn(&mut Meter)) {
    CONTENDED.for_each(|record| {
        record.update(|locked| {
            if let Some(contention) = locked.catch_up() {
                visit(&mut contention.meter);
            }
        });
    });
}

pub(crate) struct Record {
    pub(super) id: u64,
    slots: Slots,
    state: Mutex<State>,
}

impl Record {
    pub(super) fn register(label: Label) -> Arc<Self> {
        static NEXT_ID: AtomicCell<u64> = AtomicCell::new(1);
        let (id, slots) = (NEXT_ID.fetch_add(1), Slots::new(label.kind.sole_access()));
        let record = Arc::new(Self { id, slots, state: Mutex::new(State::new(label)) });
        ALL.insert(id, Arc::clone(&record));
        record
    }

    /// The lock is being dropped. Only a forgotten future or guard leaves it contended.
    pub(super) fn unregister(&self) {
        ALL.remove(self.id);
        if self.slots.demand() != Demand::None {
            CONTENDED.remove(self.id);
        }
    }

    /// Makes a change, at the present time.
    #[inline(always)]
    pub(super) fn update<R>(self: &Arc<Self>, change: impl FnOnce(&mut Locked<'_>) -> R) -> R {
        let mut locked = Locked::new(self.id, &self.slots, lock(&self.state));
        let was_contended = locked.advance_clock();
        let result = change(&mut locked);
        match (was_contended, locked.end_change()) {
            (false, true) => CONTENDED.insert(self.id, Arc::clone(self)),
            (true, false) => CONTENDED.remove(self.id),
            _ => {}
        }
        result
    }

    /// Locks the record in order to read it.
    pub(super) fn inspect(&self) -> Locked<'_> {
        let mut locked = Locked::new(self.id, &self.slots, lock(&self.state));
        if locked.catch_up().is_some() && !locked.end_change() {
            CONTENDED.remove(self.id);
        }
        locked
    }
}

// For holders that have not waited, and for every holder as it leaves

impl Record {
    #[inline(always)]
    pub(super) fn add_sole(self: &Arc<Self>, site: Site, task: Task) {
        let add = move |slots: &Slots| slots.add_sole(site.location, task, Stamp::recent());
        self.change_slots(Urgency::Now, add);
    }

    #[inline(always)]
    pub(super) fn add_reader(self: &Arc<Self>, site: Site, task: Task) -> HolderKey {
        if self.slots.skips_mutex(Urgency::Later) {
            if let Some(index) = self.slots.add_reader(site.location, task) {
                self.check_again(Urgency::Later);
                return HolderKey::of_slot(index);
            }
        }
        self.update_rarely(move |locked| locked.add_holder(site, task, false))
    }

    pub(super) fn downgrade(self: &Arc<Self>, task: Task) {
        self.change_slots(Urgency::Now, |slots| slots.downgrade(task));
    }

    #[inline(always)]
    pub(super) fn remove_holder(self: &Arc<Self>, key: HolderKey, reads: bool) {
        let urgency = self.slots.urgency_of_release(reads);
        match key.slot() {
            Some(index) => self.change_slots(urgency, move |slots| slots.remove(index)),
            None => self.update_rarely(move |locked| locked.remove_extra_reader(key.number())),
        }
    }

    #[inline(always)]
    fn change_slots(self: &Arc<Self>, urgency: Urgency, change: impl FnOnce(&Slots)) {
        if self.slots.skips_mutex(urgency) {
            change(&self.slots);
            self.check_again(urgency);
        } else {
            self.update_rarely(move |locked| {
                locked.catch_up();
                change(&self.slots);
                locked.holders_changed(urgency);
            });
        }
    }

    /// The thread may have been stopped for long between its first check and its stores.
    #[inline(always)]
    fn check_again(self: &Arc<Self>, urgency: Urgency) {
        if self.slots.demand() != Demand::None && !self.slots.can_put_off(urgency) {
            self.update_rarely(move |locked| locked.holders_changed(urgency));
        }
    }

    /// Keeps the change out of the code of an uncontended call.
    #[inline(never)]
    fn update_rarely<R>(self: &Arc<Self>, change: impl FnOnce(&mut Locked<'_>) -> R) -> R {
        self.update(change)
    }
}

// For reading the calls, which may be very many, a few at a time

impl Record {
    /// The holders with slots come first, and then the others in the order in which they came.
    pub(super) fn holders(&self) -> Vec<Holder> {
        let (locked, mut holders) = (self.inspect(), Vec::new());
        for holder in locked.holders_with_slots() {
            // Most locks have one holder, and a vector would start with room for four.
            holders.reserve_exact(1);
            holders.push(holder);
        }
        drop(locked);
        // Any reader that is found after a sole holder belongs to a later moment.
        if holders.iter().all(|holder| holder.call.site.reads()) {
            read_in_batches(
                &self.state,
                |state| Some(&state.extra_readers.all),
                |reader, batch| batch.push(*reader),
                |reader| holders.push(reader),
            );
        }
        holders
    }

    /// Visits the waiters in the order of the queue.
    pub(super) fn for_each_waiter(&self, visit: impl FnMut(Waiter)) {
        read_in_batches(
            &self.state,
            |state| Some(&state.contention.as_ref()?.waiters.pages),
            |page, batch| batch.extend(page.iter().map(|(_, waiter)| *waiter)),
            visit,
        );
    }
}
