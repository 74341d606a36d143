//! The slots in which holders write who they are, without taking the record's mutex.
//!
//! A slot is a seqlock with one writer, its owner. The owner fills in the fields and then marks the
//! version as held, and it moves the version on when it leaves. Whoever finds the same held version
//! before and after reading the fields has therefore read those of one hold.
//!
//! The first slot is owned by the holder of a mutex or a writer, since the lock keeps everybody
//! else away. A reader owns a slot that it has moved from [`FREE`] to [`CLAIMED`].

use alloc::boxed::Box;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::OnceLock;
use std::thread::ThreadId;

use crossbeam_utils::atomic::AtomicCell;

use super::call::{CallRecord, HoldId, Holder};
use crate::diagnostics::clock::Stamp;
use crate::diagnostics::label::{FORMATTING, Site, Source};
use crate::diagnostics::meter;
use crate::diagnostics::task::Task;
use crate::sys::executor::TaskId;
use crate::sys::{Access, AtomicLocation};

// The two low bits of a version. The rest count the holds that the slot has had.
const STATE: usize = 0b11;
const FREE: usize = 0;
/// A reader is filling in the fields.
const CLAIMED: usize = 1;
const READER: usize = 2;
/// The holder of a mutex, or a writer.
const SOLE: usize = 3;

/// The index of the slot that every lock has.
pub(super) const FIRST: usize = 0;
/// How many more slots a lock gets when two readers first hold it together.
const MORE: usize = 16;
pub(super) const SLOTS: usize = 1 + MORE;

// An `AtomicCell` that does not fit a word takes a lock that the whole process shares.
#[cfg(target_pointer_width = "64")]
const _: () = assert!(
    AtomicCell::<Option<TaskId>>::is_lock_free()
        && AtomicCell::<Option<ThreadId>>::is_lock_free()
        && AtomicCell::<Stamp>::is_lock_free()
);

/// The owner's fields are stored with Release and loaded with Acquire. So whoever reads a field of
/// a later hold also sees that the version has moved on.
struct Slot {
    version: AtomicUsize,
    location: AtomicLocation,
    task: AtomicCell<Option<TaskId>>,
    /// Counts only if there is no task.
    thread: AtomicCell<Option<ThreadId>>,
    /// Counts only for a sole holder. Readers do not read the clock, which would slow them.
    acquired_at: AtomicCell<Stamp>,
    /// Which reader was last seen here, and when it first was. The record's mutex guards both.
    seen_version: AtomicUsize,
    seen_at: AtomicCell<Stamp>,
}

impl Slot {
    fn new() -> Self {
        Self {
            version: AtomicUsize::new(FREE),
            location: AtomicLocation::new(FORMATTING),
            task: AtomicCell::default(),
            thread: AtomicCell::default(),
            acquired_at: AtomicCell::default(),
            seen_version: AtomicUsize::new(FREE),
            seen_at: AtomicCell::default(),
        }
    }

    #[inline]
    fn claim(&self) -> bool {
        let version = self.version.load(Relaxed);
        // Acquire: the end of the last hold, from the Release in `free`.
        version & STATE == FREE
            && self.version.compare_exchange(version, version | CLAIMED, Acquire, Relaxed).is_ok()
    }

    /// For the owner.
    #[inline]
    fn fill_in(&self, location: Source, task: Task, state: usize) {
        self.location.store(location);
        match task {
            Task::Tokio(id) => self.task.store(Some(id)),
            Task::Thread(id) => {
                self.task.store(None);
                self.thread.store(Some(id));
            }
        }
        // Release: the fields, to the Acquire in `version`.
        self.version.store(self.version.load(Relaxed) & !STATE | state, Release);
    }

    /// For the owner.
    #[inline]
    fn free(&self) {
        let next = (self.version.load(Relaxed) | STATE).wrapping_add(1);
        // Release: our stores to the fields, to the Acquire in `claim`.
        self.version.store(next, Release);
    }

    fn version(&self) -> usize {
        // Acquire: the fields, from the Release in `fill_in`.
        self.version.load(Acquire)
    }

    /// When the reader with this version was first seen, which is `now` if it never was.
    fn first_seen(&self, version: usize, now: impl Fn() -> Stamp) -> Stamp {
        if self.seen_version.load(Relaxed) != version {
            self.seen_version.store(version, Relaxed);
            self.seen_at.store(now());
        }
        self.seen_at.load()
    }
}

/// Whether anybody wants the lock, and so what a holder has to do besides changing its slot.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Demand {
    /// Nothing.
    None,
    /// A holder takes the record's mutex, unless its change is [`Urgency::Later`].
    Waiters,
    /// Every holder takes the mutex, so that the last to leave frees what is remembered.
    GiveUps,
}

/// When the contention has to hear of a holder that comes or goes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Urgency {
    Now,
    /// When somebody next reads the slots, so it is enough to note the time. That is so for
    /// readers, who would otherwise spend their time waiting for each other, and for the unlock of
    /// a mutex. A writer's unlock could be hidden by readers before anyone saw the lock free.
    Later,
}

pub(super) struct Slots {
    /// It changes only under the record's mutex.
    demand: AtomicCell<Demand>,
    /// While there is demand, when that began or a holder last came or went.
    changed_at: AtomicCell<Stamp>,
    /// What the sole holder has asked for.
    sole_access: Access,
    first: Slot,
    more: OnceLock<Box<[Slot; MORE]>>,
}

// For holders

impl Slots {
    pub(super) fn new(sole_access: Access) -> Self {
        let (demand, changed_at) = (AtomicCell::new(Demand::None), AtomicCell::default());
        Self { demand, changed_at, sole_access, first: Slot::new(), more: OnceLock::new() }
    }

    /// Says whether a holder may change its slot without the record's mutex.
    #[inline]
    pub(super) fn skips_mutex(&self, urgency: Urgency) -> bool {
        self.demand() == Demand::None || self.try_noting_the_time(urgency)
    }

    fn try_noting_the_time(&self, urgency: Urgency) -> bool {
        let is_enough = self.can_put_off(urgency);
        if is_enough {
            self.set_changed_at(Stamp::recent());
        }
        is_enough
    }

    #[inline]
    pub(super) fn can_put_off(&self, urgency: Urgency) -> bool {
        urgency == Urgency::Later && self.demand() == Demand::Waiters && !meter::is_on()
    }

    #[inline]
    pub(super) fn urgency_of_release(&self, reads: bool) -> Urgency {
        if reads || self.sole_access == Access::Lock { Urgency::Later } else { Urgency::Now }
    }

    #[inline]
    pub(super) fn demand(&self) -> Demand {
        self.demand.load()
    }

    pub(super) fn changed_at(&self) -> Stamp {
        self.changed_at.load()
    }

    // Every holder reads these two, so a store that changed nothing would slow the other threads.

    pub(super) fn set_demand(&self, demand: Demand) {
        if self.demand() != demand {
            self.demand.store(demand);
        }
    }

    pub(super) fn set_changed_at(&self, now: Stamp) {
        if self.changed_at() < now {
            self.changed_at.store(now);
        }
    }

    #[inline]
    fn slot(&self, index: usize) -> Option<&Slot> {
        match index {
            FIRST => Some(&self.first),
            _ => self.more.get()?.get(index - 1),
        }
    }

    #[inline(always)]
    pub(super) fn add_sole(&self, location: Source, task: Task, now: Stamp) {
        self.first.acquired_at.store(now);
        self.first.fill_in(location, task, SOLE);
    }

    /// Returns the index of the reader's slot, or `None` if all are taken.
    #[inline]
    pub(super) fn add_reader(&self, location: Source, task: Task) -> Option<usize> {
        if self.more.get().is_none() && self.first.claim() {
            self.first.fill_in(location, task, READER);
            return Some(FIRST);
        }
        let more = self.more.get_or_init(|| Box::new([(); MORE].map(|()| Slot::new())));
        let start = first_choice();
        let index = (start..start + MORE).map(|it| it % MORE).find(|&it| more[it].claim())?;
        more[index].fill_in(location, task, READER);
        Some(index + 1)
    }

    /// The writer goes on as a reader in the same slot. No other reader can be in yet.
    pub(super) fn downgrade(&self, task: Task) {
        self.first.free();
        self.first.fill_in(self.first.location.load(), task, READER);
    }

    #[inline]
    pub(super) fn remove(&self, index: usize) {
        if let Some(slot) = self.slot(index) {
            slot.free();
        }
    }
}

// For whoever has the record's mutex. A reader that nobody has seen before is timed from `now`.

impl Slots {
    pub(super) fn len(&self) -> usize {
        if self.more.get().is_some() { SLOTS } else { 1 }
    }

    /// The version of the sole holder, if there is one.
    pub(super) fn sole_version(&self) -> Option<usize> {
        Some(self.first.version()).filter(|version| version & STATE == SOLE)
    }

    /// Visits the time at which each reader was first seen.
    pub(super) fn for_each_reader(&self, now: impl Fn() -> Stamp, mut visit: impl FnMut(Stamp)) {
        let mut check = |slot: &Slot| {
            let version = slot.version();
            if version & STATE == READER {
                visit(slot.first_seen(version, &now));
            }
        };
        check(&self.first);
        if let Some(more) = self.more.get() {
            more.iter().for_each(check);
        }
    }

    /// `None` if the slot is free, or if its hold ends while this reads it.
    pub(super) fn holder(&self, index: usize, now: impl Fn() -> Stamp) -> Option<Holder> {
        let slot = self.slot(index)?;
        let version = slot.version();
        let (access, since) = match version & STATE {
            SOLE => (self.sole_access, slot.acquired_at.load()),
            READER => (Access::Read, slot.first_seen(version, now)),
            _ => return None,
        };
        let site = Site { location: slot.location.load(), access };
        let task = slot.task.load().map(Task::Tokio).or(slot.thread.load().map(Task::Thread));
        if slot.version() != version {
            return None;
        }
        let (call, id) = (CallRecord { site, task, since }, HoldId::Slot { index, version });
        Some(Holder { call, id, is_unpolled: false })
    }
}

/// The slot at which this thread starts to search. Consecutive threads start far apart, so that
/// their readers seldom touch the same memory.
#[inline]
fn first_choice() -> usize {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    std::thread_local!(static CHOICE: usize = NEXT.fetch_add(7, Relaxed) % MORE);
    CHOICE.try_with(|choice| *choice).unwrap_or(0)
}
