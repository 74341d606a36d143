//! What the locks tell the check. While nothing records, a hook only reads a flag.
//!
//! A hook may write a report, so its caller holds no internal lock.

use core::ptr;
use core::task::Waker;
use std::sync::OnceLock;

use super::recorder::Branch;
use super::{dropped, id_of_key, is_recording, next_visit, record};
use crate::diagnostics::books::Party;
use crate::diagnostics::label::{Identity, Site};

/// The part of the check that lives in a lock.
pub(crate) struct LockState {
    id: OnceLock<u64>,
    key: Option<u64>,
}

/// The part of the check that lives in a wait or a seat.
pub(crate) struct CallState {
    id: Option<core::num::NonZeroU64>,
}

impl CallState {
    #[inline]
    pub(crate) const fn new() -> Self {
        Self { id: None }
    }
}

/// A call that may have to wait.
pub(crate) struct Ask {
    pub(crate) lock: Identity,
    pub(crate) site: Site,
    pub(crate) kind: WaitKind,
}

/// How a call waits.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum WaitKind {
    /// In a future of its own, where diagnostics take up `size` bytes.
    Future { size: usize },
    /// In a seat, which outlives its calls.
    Seat,
    /// By parking its thread.
    Blocking,
}

/// A call that has got its lock.
pub(crate) struct Acquired {
    pub(crate) lock: Identity,
    pub(crate) site: Site,
    /// Its guard owns an `Arc`, and so may well be on its way to another task.
    pub(crate) is_owned: bool,
}

/// Tells apart those who hold one lock at the same time.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Holder {
    /// A mutex's holder, or a writer.
    Sole,
    Reader(u64),
}

impl LockState {
    pub(crate) const fn new() -> Self {
        Self { id: OnceLock::new(), key: None }
    }

    /// Makes a new lock the lock of a key. `map` is the state that the map keeps for itself.
    #[inline]
    pub(crate) fn stand_for_key(&mut self, _map: &Self, hash: u64) {
        self.key = Some(hash);
    }

    /// A poll begins.
    #[inline(always)]
    pub(crate) fn asks(&self, call: &mut CallState, waker: &Waker, ask: impl FnOnce() -> Ask) {
        if is_recording() && call.id.is_none() {
            self.record_ask(call, waker, ask());
        }
    }

    /// A wait ends without the lock.
    #[inline(always)]
    pub(crate) fn gave_up(&self, call: &mut CallState) {
        if call.id.is_some() {
            self.record_give_up(call);
        }
    }

    /// A call has the lock, whether or not it ever asked.
    #[inline(always)]
    pub(crate) fn acquired(
        &self,
        call: &mut CallState,
        holder: Holder,
        acquired: impl FnOnce() -> Acquired,
    ) {
        if is_recording() || call.id.is_some() {
            self.record_hold(call, holder, acquired());
        }
    }

    /// The writer goes on as the reader with this number.
    #[inline]
    pub(crate) fn downgraded(&self, reader: u64) {
        if let Some(&id) = self.id.get().filter(|_| is_recording()) {
            record(|recorder| recorder.downgraded(id, reader));
        }
    }

    /// The guard at the address `guard` is about to unlock.
    #[inline(always)]
    pub(crate) fn released(&self, holder: Holder, guard: usize) {
        if is_recording() {
            self.record_release(holder, guard);
        }
    }

    /// The current task is about to spawn a task that has its guard, if it still has one.
    #[cfg(feature = "tokio")]
    pub(crate) fn hand_over(&self) -> Option<Handover> {
        let &lock = self.id.get().filter(|_| is_recording())?;
        Some(Handover { lock, from: Party::holding(), moved: next_visit() })
    }

    fn identify(&self, lock: Identity) -> Identity {
        let first_id = || self.key.map_or(lock.id, |hash| id_of_key(hash, lock.id));
        Identity { id: *self.id.get_or_init(first_id), label: lock.label }
    }

    #[cold]
    fn record_ask(&self, call: &mut CallState, waker: &Waker, ask: Ask) {
        let branch = match ask.kind {
            WaitKind::Future { size } => {
                Some(Branch::new(waker, Some(ptr::from_ref(call).addr()), size))
            }
            WaitKind::Seat => Some(Branch::new(waker, None, 0)),
            WaitKind::Blocking => None,
        };
        let party = Party::waiting(ask.kind == WaitKind::Blocking);
        let (lock, id) = (self.identify(ask.lock), next_visit());
        record(|recorder| recorder.asked(&lock, id, ask.site, party, branch));
        call.id = id.try_into().ok();
    }

    #[cold]
    fn record_give_up(&self, call: &mut CallState) {
        if let (Some(&lock), Some(id)) = (self.id.get(), call.id.take()) {
            record(|recorder| recorder.gave_up(lock, id.get()));
        }
    }

    #[cold]
    fn record_hold(&self, call: &mut CallState, holder: Holder, acquired: Acquired) {
        let (lock, name) = (self.identify(acquired.lock), (acquired.site, Party::holding()));
        let id = call.id.take().map_or_else(next_visit, u64::from);
        record(|recorder| recorder.acquired(&lock, id, holder.number(), name, acquired.is_owned));
    }

    #[cold]
    fn record_release(&self, holder: Holder, guard: usize) {
        if let Some(&lock) = self.id.get() {
            record(|recorder| recorder.released((lock, holder.number()), Party::holding(), guard));
        }
    }
}

impl Drop for LockState {
    #[inline]
    fn drop(&mut self) {
        if let Some(&id) = self.id.get().filter(|_| is_recording()) {
            dropped(id);
        }
    }
}

impl Holder {
    pub(super) fn number(self) -> u64 {
        match self {
            Self::Sole => u64::MAX,
            Self::Reader(number) => number,
        }
    }
}

/// A guard on its way to the task of `run_to_completion`.
#[cfg(feature = "tokio")]
pub(crate) struct Handover {
    lock: u64,
    from: Party,
    moved: u64,
}

#[cfg(feature = "tokio")]
impl Handover {
    /// To be called by the new task, before it does anything else.
    pub(crate) fn complete(self) {
        let (holder, from) = ((self.lock, Holder::Sole.number()), (self.from, self.moved));
        record(|recorder| recorder.handed_over(holder, from, Party::holding()));
    }
}
