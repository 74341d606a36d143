//! The record itself, and the registries in which the tools find it.

use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::num::NonZeroU64;
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::fence;
use std::sync::{Mutex, MutexGuard};

use crossbeam_utils::atomic::AtomicCell;

use super::call::{CallRecord, HoldId, Holder, Section, Waiter};
use super::contention::{Contention, Occupancy};
use super::readers::ExtraReaders;
use super::registry::Registry;
use super::slots::{FIRST, SLOTS, Slots};
use super::waiters::Ticket;
use crate::diagnostics::clock::Stamp;
use crate::diagnostics::label::{Identity, Label, Site, Source};
use crate::diagnostics::meter::{self, Outcome};
use crate::diagnostics::sync::{for_each_entry, lock};
use crate::diagnostics::task::Task;
use crate::sys::{Access, LockKind};

/// Every lock that has been used and not dropped.
pub(crate) static ALL: Registry<Arc<Record>> = Registry::new();
/// Those that are contended, so that a look for stalls does not have to read the rest.
pub(crate) static CONTENDED: Registry<Arc<Record>> = Registry::new();
/// These are apart from the records, since a section can outlive its lock.
pub(crate) static SECTIONS: Registry<Section> = Registry::new();

/// Where a holder is in its record: one more than the index of its slot, or a higher number if it
/// has none.
#[derive(Clone, Copy)]
pub(crate) struct HolderKey(NonZeroU64);

impl HolderKey {
    /// The sole holder's, which it keeps if it downgrades.
    pub(crate) const SOLE: Self = Self::of_slot(FIRST);

    #[inline]
    const fn of_slot(index: usize) -> Self {
        Self(NonZeroU64::MIN.saturating_add(index as u64))
    }

    #[inline]
    pub(crate) fn number(self) -> u64 {
        self.0.get()
    }

    #[inline]
    fn slot(self) -> Option<usize> {
        (self.number() <= SLOTS as u64).then(|| self.number() as usize - 1)
    }
}

pub(crate) struct Record {
    pub(crate) id: u64,
    /// Whether the state has its [`Contention`]. This changes only under the mutex.
    is_contended: AtomicBool,
    slots: Slots,
    state: Mutex<State>,
}

struct State {
    label: Label,
    /// For tickets, readers with no slot, and contentions. It starts above the slots' keys.
    last_number: NonZeroU64,
    extra_readers: ExtraReaders,
    /// A guard that has moved to the task of a section. Only its owner could write to its slot.
    moved_guard: Option<(HoldId, Task)>,
    contention: Option<Box<Contention>>,
}

impl Record {
    pub(crate) fn register(label: Label) -> Arc<Self> {
        static NEXT_ID: AtomicCell<u64> = AtomicCell::new(1);
        let record = Arc::new(Self {
            id: NEXT_ID.fetch_add(1),
            is_contended: AtomicBool::new(false),
            slots: Slots::new(label.kind.sole_access()),
            state: Mutex::new(State {
                label,
                last_number: HolderKey::of_slot(SLOTS).0,
                extra_readers: ExtraReaders::default(),
                moved_guard: None,
                contention: None,
            }),
        });
        ALL.insert(record.id, Arc::clone(&record));
        record
    }

    /// The lock is being dropped. Only a forgotten future or guard leaves it contended.
    pub(crate) fn unregister(&self) {
        ALL.remove(self.id);
        if self.is_contended() {
            CONTENDED.remove(self.id);
        }
    }

    #[inline]
    fn is_contended(&self) -> bool {
        self.is_contended.load(Relaxed)
    }

    /// Makes a change, at the present time. The clock is read under the mutex, so that a profile
    /// sees the changes in the order of their times.
    #[inline]
    pub(crate) fn update<R>(self: &Arc<Self>, change: impl FnOnce(&mut Locked<'_>) -> R) -> R {
        let mut locked = Locked { record: self, state: lock(&self.state) };
        locked.advance_clock();
        let result = change(&mut locked);
        locked.refresh();
        result
    }

    /// Locks the record in order to read it.
    pub(crate) fn inspect(self: &Arc<Self>) -> Locked<'_> {
        let mut locked = Locked { record: self, state: lock(&self.state) };
        // If this finds that the holders have changed, one of them missed the start of the
        // contention. That was the last change, so its time is the right one.
        locked.refresh();
        locked
    }
}

// Holders that have not waited, and so need the mutex only if the lock is contended

impl Record {
    #[inline]
    pub(crate) fn add_sole(self: &Arc<Self>, location: Source, task: Task) {
        self.change_slots(|slots| slots.add_sole(location, task, Stamp::recent()));
    }

    #[inline]
    pub(crate) fn add_reader(self: &Arc<Self>, location: Source, task: Task) -> HolderKey {
        if !self.is_contended() {
            if let Some(index) = self.slots.add_reader(location, task) {
                self.check_again();
                return HolderKey::of_slot(index);
            }
        }
        self.add_reader_locked(location, task)
    }

    #[inline(never)]
    fn add_reader_locked(self: &Arc<Self>, location: Source, task: Task) -> HolderKey {
        let site = Site { location, access: Access::Read };
        self.update(|record| record.add_holder(site, task, false))
    }

    pub(crate) fn downgrade(self: &Arc<Self>, task: Task) {
        self.change_slots(|slots| slots.downgrade(task));
    }

    #[inline]
    pub(crate) fn remove_holder(self: &Arc<Self>, key: HolderKey) {
        match key.slot() {
            Some(index) => self.change_slots(|slots| slots.remove(index)),
            None => self.remove_extra_reader(key),
        }
    }

    #[inline(never)]
    fn remove_extra_reader(self: &Arc<Self>, key: HolderKey) {
        self.update(|record| record.remove_extra_reader(key.0));
    }

    #[inline]
    fn change_slots(self: &Arc<Self>, change: impl FnOnce(&Slots)) {
        if self.is_contended() {
            return self.change_slots_locked(change);
        }
        change(&self.slots);
        self.check_again();
    }

    #[inline(never)]
    fn change_slots_locked(self: &Arc<Self>, change: impl FnOnce(&Slots)) {
        self.update(|_| change(&self.slots));
    }

    /// The thread may have been stopped for long between its first check and its stores.
    #[inline]
    fn check_again(self: &Arc<Self>) {
        if self.is_contended() {
            self.change_slots_locked(|_| ());
        }
    }
}

// Reading the calls, which may be very many, a few at a time

impl Record {
    /// The holders with slots come first, and then the others in the order in which they came.
    pub(crate) fn holders(self: &Arc<Self>) -> Vec<Holder> {
        let locked = self.inspect();
        let mut holders = Vec::new();
        for holder in locked.holders_with_slots() {
            // Most locks have one holder, and a vector would start with room for four.
            holders.reserve_exact(1);
            holders.push(holder);
        }
        let has_extra_readers = !locked.state.extra_readers.all.is_empty();
        drop(locked);
        if has_extra_readers {
            let add = |_, reader| holders.push(reader);
            for_each_entry(&self.state, |state| Some(&state.extra_readers.all), add);
        }
        holders
    }

    /// Visits the waiters in the order of the queue.
    pub(crate) fn for_each_waiter(&self, mut visit: impl FnMut(Waiter)) {
        if self.is_contended() {
            for_each_entry(
                &self.state,
                |state| Some(state.contention.as_ref()?.waiters.all()),
                |_, waiter| visit(waiter),
            );
        }
    }
}

/// A record whose mutex is held.
pub(crate) struct Locked<'a> {
    record: &'a Arc<Record>,
    state: MutexGuard<'a, State>,
}

// What it knows

impl Locked<'_> {
    pub(crate) fn identity(&self) -> Identity {
        Identity { id: self.record.id, label: self.state.label.clone() }
    }

    pub(crate) fn contention(&self) -> Option<&Contention> {
        self.state.contention.as_deref()
    }

    pub(crate) fn contention_mut(&mut self) -> Option<&mut Contention> {
        self.state.contention.as_deref_mut()
    }

    /// The time of the change that is being made, or else of the last one.
    pub(crate) fn now(&self) -> Stamp {
        self.contention().map_or_else(Stamp::recent, |contention| contention.changed_at)
    }

    pub(crate) fn occupancy(&self, now: Stamp) -> Occupancy {
        if let Some(version) = self.record.slots.sole_version() {
            return Occupancy::Sole { version };
        }
        let extra = &self.state.extra_readers.all;
        let mut count = extra.len();
        let mut oldest = extra.values().next().map_or(now, |reader| reader.call.since);
        self.record.slots.for_each_reader(now, |since| {
            count += 1;
            oldest = oldest.min(since);
        });
        if count == 0 { Occupancy::Free } else { Occupancy::Readers { count, oldest } }
    }

    fn holder_in_slot(&self, index: usize, now: Stamp) -> Option<Holder> {
        let mut holder = self.record.slots.holder(index, now)?;
        if let Some((_, task)) = self.state.moved_guard.filter(|&(id, _)| id == holder.id) {
            holder.call.task = Some(task);
        }
        Some(holder)
    }

    fn holders_with_slots(&self) -> impl Iterator<Item = Holder> {
        let now = self.now();
        let first = self.holder_in_slot(FIRST, now);
        // Any reader that is found after a sole holder belongs to a later moment.
        let is_sole = first.is_some_and(|holder| !holder.call.site.reads());
        let others = FIRST + 1..if is_sole { FIRST } else { SLOTS };
        first.into_iter().chain(others.filter_map(move |index| self.holder_in_slot(index, now)))
    }

    /// The sole holder, or any one of the readers.
    pub(crate) fn first_holder(&self) -> Option<Holder> {
        let extra = self.state.extra_readers.all.values().copied();
        self.holders_with_slots().chain(extra).next()
    }

    /// Whether a hold that was read earlier has lasted until now, in the same task.
    pub(crate) fn still_has(&self, holder: &Holder) -> bool {
        let again = match holder.id {
            HoldId::Slot { index, .. } => self.holder_in_slot(index, self.now()),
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
    pub(crate) fn contend(&mut self) -> &mut Contention {
        let contention = match self.state.contention.take() {
            Some(contention) => contention,
            None => self.start_contention(),
        };
        self.state.contention.insert(contention)
    }

    fn start_contention(&mut self) -> Box<Contention> {
        self.record.is_contended.store(true, Relaxed);
        // Holders have no fence of their own, so this only makes it rare for one to miss the flag
        // while we miss its slot. Nothing else rests on it.
        fence(SeqCst);
        CONTENDED.insert(self.record.id, Arc::clone(self.record));
        let max_readers = match self.state.label.kind {
            LockKind::Mutex => 0,
            LockKind::RwLock { max_readers } => max_readers as usize,
        };
        let now = meter::now();
        Box::new(Contention::new(self.next_number(), max_readers, self.occupancy(now), now))
    }

    pub(crate) fn add_holder(&mut self, site: Site, task: Task, has_waited: bool) -> HolderKey {
        if !site.reads() {
            self.record.slots.add_sole(site.location, task, self.now());
            return HolderKey::SOLE;
        }
        if let Some(contention) = self.contention_mut() {
            contention.reader_came(has_waited);
        }
        if let Some(index) = self.record.slots.add_reader(site.location, task) {
            return HolderKey::of_slot(index);
        }
        let (number, since) = (self.next_number(), self.now());
        self.state.extra_readers.add(number, CallRecord { site, task: Some(task), since }, false);
        HolderKey(number)
    }

    /// Adds a reader that has the lock but yields for budget. A busy lock has one in nearly every
    /// task, so they must not fill the slots.
    pub(crate) fn add_unpolled_reader(&mut self, ticket: Ticket, site: Site, task: Option<Task>) {
        if let Some(contention) = self.contention_mut() {
            contention.reader_came(false);
        }
        let call = CallRecord { site, task, since: self.now() };
        self.state.extra_readers.add(ticket.number(), call, true);
    }

    pub(crate) fn remove_extra_reader(&mut self, number: NonZeroU64) {
        self.state.extra_readers.remove(number);
    }

    /// From now on, this hold counts as that of `task`.
    #[cfg(feature = "tokio")]
    pub(crate) fn move_guard(&mut self, holder: &Holder, task: Task) {
        if self.still_has(holder) {
            self.state.moved_guard = Some((holder.id, task));
        }
    }

    pub(crate) fn remove_waiter(&mut self, ticket: Ticket, outcome: Outcome) -> Option<Waiter> {
        match outcome {
            Outcome::Served => self.contention_mut()?.remove_served(ticket),
            Outcome::GivenUp => self.contention_mut()?.remove_given_up(ticket),
        }
    }

    /// Tells the meter of a wait that has just ended. `has_slept` says that a poll had left it
    /// pending.
    pub(crate) fn measure_wait(&mut self, wait: &CallRecord, has_slept: bool, outcome: Outcome) {
        let State { label, contention: Some(contention), .. } = &mut *self.state else { return };
        let (since, until) = (wait.since, contention.changed_at);
        contention.meter.sample_wait(wait.site.location, since, until, outcome);
        if has_slept {
            let lock = || Identity { id: self.record.id, label: label.clone() };
            contention.meter.extend_streaks(lock, since.age(until), until, outcome);
        }
    }

    /// Accounts for the time up to now. That never goes back, as it could between the two clocks.
    fn advance_clock(&mut self) {
        let Some(mut contention) = self.state.contention.take() else { return };
        let now = meter::now().max(contention.changed_at);
        if meter::is_on() {
            self.charge(&mut contention, now);
        }
        contention.changed_at = now;
        self.state.contention = Some(contention);
    }

    /// Every waiter's time since the last change is the doing of the holders, in equal parts. With
    /// no holder, the rest wait for the head.
    #[cold]
    fn charge(&self, contention: &mut Contention, now: Stamp) {
        let elapsed = contention.changed_at.nanos_until(now);
        let waiting = contention.kept_waiting() as u64;
        let caused = elapsed.saturating_mul(waiting);
        if let Some(head) = contention.head().filter(|_| !contention.is_held()) {
            if waiting > 0 {
                contention.meter.sample_delay(head.site.location, 0, caused);
            }
            return;
        }
        let lines = &mut contention.holder_lines;
        lines.0.clone_from(&self.state.extra_readers.by_line.0);
        for holder in (0..SLOTS).filter_map(|index| self.record.slots.holder(index, now)) {
            lines.add(holder.call.site);
        }
        let holders: usize = lines.0.iter().map(|&(_, count)| count).sum();
        for &(site, count) in &lines.0 {
            if waiting > 0 {
                let share = caused / holders as u64 * count as u64;
                contention.meter.sample_delay(site.location, elapsed, share);
            }
            contention.meter.add_held_time(site, contention.changed_at.age(now));
        }
    }

    /// Tells the contention how the lock is held now, and ends it if it is over.
    fn refresh(&mut self) {
        let Some(mut contention) = self.state.contention.take() else { return };
        contention.set_occupancy(self.occupancy(contention.changed_at));
        if contention.is_over() {
            self.record.is_contended.store(false, Relaxed);
            CONTENDED.remove(self.record.id);
        } else {
            self.state.contention = Some(contention);
        }
    }
}
