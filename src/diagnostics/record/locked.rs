//! The part of a record that is under its mutex.

use alloc::boxed::Box;
use core::num::NonZeroU64;
use core::sync::atomic::Ordering::SeqCst;
use core::sync::atomic::fence;
use std::sync::MutexGuard;

use super::call::{CallRecord, HoldId, Holder, Waiter};
use super::contention::{Contention, Occupancy};
use super::readers::ExtraReaders;
use super::slots::{Demand, FIRST, SLOTS, Slots, Urgency};
use super::waiters::Ticket;
use crate::diagnostics::clock::Stamp;
use crate::diagnostics::label::{Identity, Label, Site};
use crate::diagnostics::meter::{self, Outcome};
use crate::diagnostics::task::Task;

/// Where a holder is in its record: one more than the index of its slot, or a higher number if it
/// has none.
#[derive(Clone, Copy)]
pub(crate) struct HolderKey(NonZeroU64);

impl HolderKey {
    /// The sole holder's, which it keeps if it downgrades.
    pub(crate) const SOLE: Self = Self::of_slot(FIRST);

    pub(super) const fn of_slot(index: usize) -> Self {
        Self(NonZeroU64::MIN.saturating_add(index as u64))
    }

    pub(crate) fn number(self) -> NonZeroU64 {
        self.0
    }

    #[inline]
    pub(super) fn slot(self) -> Option<usize> {
        (self.0.get() <= SLOTS as u64).then(|| self.0.get() as usize - 1)
    }
}

pub(super) struct State {
    label: Label,
    /// For tickets, readers with no slot, and contentions. It starts above the slots' keys.
    last_number: NonZeroU64,
    pub(super) extra_readers: ExtraReaders,
    /// A guard that has moved to the task of a section. Only its owner could write to its slot.
    moved_guard: Option<(HoldId, Task)>,
    pub(super) contention: Option<Box<Contention>>,
}

impl State {
    pub(super) fn new(label: Label) -> Self {
        let (last_number, extra_readers) = (HolderKey::of_slot(SLOTS).0, ExtraReaders::default());
        Self { label, last_number, extra_readers, moved_guard: None, contention: None }
    }
}

/// A record whose mutex is held.
pub(crate) struct Locked<'a> {
    id: u64,
    slots: &'a Slots,
    state: MutexGuard<'a, State>,
}

// What it knows

impl<'a> Locked<'a> {
    pub(super) fn new(id: u64, slots: &'a Slots, state: MutexGuard<'a, State>) -> Self {
        Self { id, slots, state }
    }

    pub(crate) fn identity(&self) -> Identity {
        Identity { id: self.id, label: self.state.label.clone() }
    }

    pub(crate) fn contention(&self) -> Option<&Contention> {
        self.state.contention.as_deref()
    }

    pub(crate) fn contention_mut(&mut self) -> Option<&mut Contention> {
        self.state.contention.as_deref_mut()
    }

    /// The time of the change that is being made.
    fn now(&self) -> Stamp {
        self.contention().map_or_else(Stamp::recent, |contention| contention.changed_at)
    }

    /// The latest time at which a reader that nobody has seen yet can have come.
    fn latest_arrival(&self) -> Stamp {
        if self.contention().is_some() { self.slots.changed_at() } else { Stamp::recent() }
    }

    #[inline(always)]
    pub(crate) fn occupancy(&self) -> Occupancy {
        match self.slots.sole_version() {
            Some(version) => Occupancy::Sole { version },
            None => self.occupancy_by_readers(),
        }
    }

    fn occupancy_by_readers(&self) -> Occupancy {
        let extra = &self.state.extra_readers.all;
        let mut count = extra.len();
        let mut oldest = extra.values().next().map(|reader| reader.call.since);
        let add = |since: Stamp| {
            count += 1;
            oldest = Some(since.min(oldest.unwrap_or(since)));
        };
        self.slots.for_each_reader(|| self.latest_arrival(), add);
        oldest.map_or(Occupancy::Free, |oldest| Occupancy::Readers { count, oldest })
    }

    fn holder_in_slot(&self, index: usize) -> Option<Holder> {
        let mut holder = self.slots.holder(index, || self.latest_arrival())?;
        if let Some((_, task)) = self.state.moved_guard.filter(|&(id, _)| id == holder.id) {
            holder.call.task = Some(task);
        }
        Some(holder)
    }

    pub(super) fn holders_with_slots(&self) -> impl Iterator<Item = Holder> {
        let first = self.holder_in_slot(FIRST);
        // Any reader that is found after a sole holder belongs to a later moment.
        let is_sole = first.is_some_and(|holder| !holder.call.site.reads());
        let others = FIRST + 1..if is_sole { FIRST } else { self.slots.len() };
        first.into_iter().chain(others.filter_map(|index| self.holder_in_slot(index)))
    }

    /// The sole holder, or any one of the readers.
    pub(crate) fn first_holder(&self) -> Option<Holder> {
        self.holders_with_slots().chain(self.state.extra_readers.all.values().copied()).next()
    }

    /// Whether a hold that was read earlier has lasted until now, in the same task.
    pub(crate) fn still_has(&self, holder: &Holder) -> bool {
        let again = match holder.id {
            HoldId::Slot { index, .. } => self.holder_in_slot(index),
            HoldId::Extra(number) => self.state.extra_readers.all.get(&number).copied(),
        };
        again == Some(*holder)
    }
}

// Changes

impl Locked<'_> {
    pub(crate) fn set_label(&mut self, label: Label) {
        self.state.label = label;
    }

    pub(crate) fn next_number(&mut self) -> NonZeroU64 {
        self.state.last_number = self.state.last_number.saturating_add(1);
        self.state.last_number
    }

    /// Makes the lock contended, if it is not.
    #[inline]
    pub(crate) fn contend(&mut self) -> &mut Contention {
        if self.contention().is_none() {
            self.start_contention();
        }
        self.contention_mut().expect("the lock is contended")
    }

    #[inline(never)]
    fn start_contention(&mut self) {
        let now = meter::now();
        self.slots.set_changed_at(now);
        self.slots.set_demand(Demand::Waiters);
        // Holders have no fence of their own, so this only makes it rare for one to miss the demand
        // while we miss its slot. Nothing else rests on it.
        fence(SeqCst);
        let (number, kind) = (self.next_number(), self.state.label.kind);
        self.state.contention =
            Some(Box::new(Contention::new(number, kind, self.occupancy(), now)));
    }

    #[inline(always)]
    pub(crate) fn add_holder(&mut self, site: Site, task: Task, has_waited: bool) -> HolderKey {
        if site.reads() {
            let key = self.add_reader(site, task, has_waited);
            self.holders_changed(Urgency::Later);
            return key;
        }
        self.slots.add_sole(site.location, task, self.now());
        self.holders_changed(Urgency::Now);
        HolderKey::SOLE
    }

    fn add_reader(&mut self, site: Site, task: Task, has_waited: bool) -> HolderKey {
        if let Some(contention) = self.contention_mut() {
            contention.reader_came(has_waited);
        }
        if let Some(index) = self.slots.add_reader(site.location, task) {
            return HolderKey::of_slot(index);
        }
        let (number, since) = (self.next_number(), self.now());
        self.state.extra_readers.add(number, CallRecord { site, task: Some(task), since }, false);
        HolderKey(number)
    }

    /// Adds a reader that has the lock but yields for budget. A busy lock has one in nearly every
    /// task, so they must not fill the slots.
    pub(crate) fn add_unpolled_reader(&mut self, site: Site, task: Option<Task>) -> NonZeroU64 {
        let (number, since) = (self.next_number(), self.now());
        self.state.extra_readers.add(number, CallRecord { site, task, since }, true);
        self.holders_changed(Urgency::Later);
        number
    }

    pub(crate) fn remove_extra_reader(&mut self, number: NonZeroU64) {
        self.state.extra_readers.remove(number);
        self.holders_changed(Urgency::Later);
    }

    /// From now on, this hold counts as that of `task`.
    #[cfg(feature = "tokio")]
    pub(crate) fn move_guard(&mut self, holder: &Holder, task: Task) {
        if self.still_has(holder) {
            self.state.moved_guard = Some((holder.id, task));
        }
    }

    /// Takes out a waiter that has got the lock, or has given up.
    #[inline(always)]
    pub(crate) fn remove_waiter(&mut self, ticket: Ticket, outcome: Outcome) -> Option<Waiter> {
        if outcome == Outcome::GivenUp {
            return self.catch_up()?.remove_given_up(ticket);
        }
        let (head, waiter) = self.contention()?.waiters.head()?;
        if *head != ticket && !waiter.call.site.reads() {
            // The head is being passed, which counts only once its offer is known.
            self.catch_up();
        }
        self.contention_mut()?.remove_served(ticket)
    }

    /// To be called once a holder has come or gone.
    #[inline(always)]
    pub(super) fn holders_changed(&mut self, urgency: Urgency) {
        let Some(contention) = self.contention() else { return };
        self.slots.set_changed_at(contention.changed_at);
        if !self.slots.can_put_off(urgency) {
            self.catch_up();
        }
    }

    /// Tells the contention how the lock is held now, and returns it.
    #[inline(always)]
    pub(crate) fn catch_up(&mut self) -> Option<&mut Contention> {
        self.contention()?;
        // In this order, since a reader notes the time before it changes its slot.
        let (occupancy, changed_at) = (self.occupancy(), self.slots.changed_at());
        let contention = self.contention_mut()?;
        contention.set_occupancy(occupancy, changed_at);
        Some(contention)
    }

    /// Begins a change, and says whether the lock is contended.
    ///
    /// The clock is read under the mutex, so that a profile sees the changes in the order of their
    /// times. The time never goes back, as it could between the two clocks.
    #[inline]
    pub(super) fn advance_clock(&mut self) -> bool {
        let Some(contention) = self.contention_mut() else { return false };
        if meter::is_on() {
            self.charge_until(Stamp::now());
        } else {
            contention.changed_at = contention.changed_at.max(Stamp::recent());
        }
        true
    }

    /// Ends a change, and says whether the lock is still contended.
    #[inline(always)]
    pub(super) fn end_change(&mut self) -> bool {
        let Some(contention) = self.contention() else { return false };
        let demand = contention.demand();
        self.slots.set_demand(demand);
        if demand == Demand::None {
            self.state.contention = None;
        }
        demand != Demand::None
    }
}

// For the meter

impl Locked<'_> {
    /// Takes in a wait that has just ended. `has_slept` says that a poll had left it pending.
    #[cold]
    pub(crate) fn measure_wait(&mut self, wait: &CallRecord, has_slept: bool, outcome: Outcome) {
        let State { label, contention: Some(contention), .. } = &mut *self.state else { return };
        let (since, until) = (wait.since, contention.changed_at);
        contention.meter.sample_wait(wait.site.location, since, until, outcome);
        if has_slept {
            let lock = || Identity { id: self.id, label: label.clone() };
            contention.meter.extend_streaks(lock, since.age(until), until, outcome);
        }
    }

    /// Every waiter's time since the last change is the doing of the holders, in equal parts. With
    /// no holder, the rest wait for the head.
    #[cold]
    fn charge_until(&mut self, now: Stamp) {
        let State { extra_readers, contention: Some(lock), .. } = &mut *self.state else { return };
        let since = lock.changed_at;
        lock.changed_at = since.max(now);
        let (elapsed, waiting) = (since.nanos_until(now), lock.kept_waiting() as u64);
        let caused = elapsed.saturating_mul(waiting);
        if let Some(head) = lock.head().filter(|_| waiting > 0 && !lock.is_held()) {
            return lock.meter.sample_delay(head.site.location, 0, caused);
        }
        let lines = &mut lock.holder_lines;
        lines.0.clone_from(&extra_readers.by_line.0);
        for holder in (0..self.slots.len()).filter_map(|index| self.slots.holder(index, || since)) {
            lines.add(holder.call.site);
        }
        let holders: usize = lines.0.iter().map(|&(_, count)| count).sum();
        for &(site, count) in &lines.0 {
            if waiting > 0 {
                let share = caused / holders as u64 * count as u64;
                lock.meter.sample_delay(site.location, elapsed, share);
            }
            lock.meter.add_held_time(site, since.age(now));
        }
    }
}
