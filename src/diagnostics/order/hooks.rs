//! What the locks tell the check. While nothing records, a hook only reads a flag.
//!
//! A hook may write a report and end the process, so its caller holds no internal lock.

use alloc::sync::Arc;
use core::ptr;
use core::task::Waker;

use crossbeam_utils::atomic::AtomicCell;

use super::branches::{Position, WaitKind};
use super::call::{Call, Caller, current_runtime};
use super::ids::{CallId, Hold, Holder, Key, LockId};
use super::registry::{is_recording, record};
use crate::diagnostics::label::{Identity, Site};
use crate::diagnostics::task::Task;

/// The part of the check that lives in a lock.
pub(crate) struct LockState {
    /// Given when it is first needed.
    id: AtomicCell<Option<LockId>>,
    key: Option<Key>,
}

/// The part of the check that lives in a wait or a seat. Its address stands for the future's.
pub(crate) struct CallState {
    /// `Some` while the recorders know of a wait.
    id: Option<CallId>,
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

/// A call that has got its lock.
pub(crate) struct Acquired {
    pub(crate) lock: Identity,
    pub(crate) site: Site,
    /// Its guard owns an `Arc`, and so may well be on its way to another task.
    pub(crate) is_owned: bool,
}

impl LockState {
    pub(crate) const fn new() -> Self {
        Self { id: AtomicCell::new(None), key: None }
    }

    /// Makes a new lock the lock of a key. `map` is the state that the map keeps for itself.
    #[inline]
    pub(crate) fn stand_for_key(&mut self, map: &Self, hash: u64) {
        self.key = Some(Key { map: map.id(), hash });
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
        if let Some(id) = call.id {
            call.id = None;
            record_give_up(id);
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
        if is_recording() {
            record(|recorder| recorder.downgraded(self.id(), reader));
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
        if !is_recording() {
            return None;
        }
        Some(Handover { lock: self.id(), from: Task::holding(), moved_at: CallId::next() })
    }

    fn id(&self) -> LockId {
        if let Some(id) = self.id.load() {
            return id;
        }
        let new_id = LockId::next();
        match self.id.compare_exchange(None, Some(new_id)) {
            Err(Some(id)) => id,
            _ => new_id,
        }
    }

    // Never inlined, so that it adds the same depth of stack to every call.
    #[cold]
    #[inline(never)]
    fn record_ask(&self, state: &mut CallState, waker: &Waker, ask: Ask) {
        let address = ptr::from_ref(state).addr();
        let call = Call {
            id: *state.id.insert(CallId::next()),
            lock: self.id(),
            key: self.key,
            identity: ask.lock,
            site: ask.site,
            caller: Caller::polling(waker, ask.kind == WaitKind::Blocking),
            ran_as: Task::holding(),
            position: Arc::new(Position::here(ask.site, ask.kind, waker, address)),
            is_owned: false,
        };
        let runtime = current_runtime();
        record(|recorder| recorder.asked(call.clone(), runtime));
    }

    #[cold]
    fn record_hold(&self, state: &mut CallState, holder: Holder, acquired: Acquired) {
        let guard = Call {
            id: state.id.take().unwrap_or_else(CallId::next),
            lock: self.id(),
            key: self.key,
            identity: acquired.lock,
            site: acquired.site,
            caller: Caller::Task(Task::holding()),
            ran_as: Task::holding(),
            position: Arc::default(),
            is_owned: acquired.is_owned,
        };
        record(|recorder| recorder.acquired(guard.clone(), holder));
    }

    #[cold]
    fn record_release(&self, holder: Holder, guard: usize) {
        let hold = Hold { lock: self.id(), holder };
        let running = Task::holding();
        record(|recorder| recorder.released(hold, running, guard));
    }
}

#[cold]
fn record_give_up(id: CallId) {
    record(|recorder| recorder.gave_up(id));
}

impl Drop for LockState {
    #[inline]
    fn drop(&mut self) {
        let Some(id) = self.id.load() else { return };
        if is_recording() {
            record(|recorder| recorder.lock_dropped(id, self.key));
        }
    }
}

/// A guard on its way to the task of `run_to_completion`.
#[cfg(feature = "tokio")]
pub(crate) struct Handover {
    lock: LockId,
    from: Task,
    moved_at: CallId,
}

#[cfg(feature = "tokio")]
impl Handover {
    /// To be called by the new task, before it does anything else.
    pub(crate) fn complete(self) {
        let to = Task::holding();
        record(|recorder| recorder.handed_over(self.lock, self.from, self.moved_at, to));
    }
}
