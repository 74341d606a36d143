//! The hooks through which the `diagnostics` and `tracing` features watch the core.
//!
//! A feature that is off has an empty stand-in, so with both off every type here is empty and every
//! hook does nothing. A subscriber is foreign code, so a hook that reaches one is called only where
//! the core is whole.
//!
//! [`Waiter::acquired`] is to be called only by the owner of the lock, and [`Observer::release`]
//! once after each such call. The same goes for a reader's pair of hooks, with its own [`Share`].

#[cfg_attr(not(feature = "tracing"), path = "no_console.rs")]
mod console;
#[cfg(not(feature = "diagnostics"))]
#[path = "no_diagnostics.rs"]
mod hooks;

use core::fmt::Display;
use core::ptr;
use core::task::Waker;

use self::console::{CountedRead, Operation, Resource};
#[cfg(feature = "std")]
pub(crate) use self::hooks::Clue;
pub(crate) use self::hooks::{Caller, Joiner};
use self::hooks::{TrackedCall, TrackedRead, Tracker};
#[cfg(feature = "diagnostics")]
use crate::diagnostics::hooks;
pub(crate) use crate::sys::{Access, LockKind};

/// The part that lives in a lock.
pub(crate) struct Observer {
    tracker: Tracker,
    resource: Resource,
}

impl Observer {
    #[inline(always)]
    #[cfg_attr(any(feature = "diagnostics", feature = "tracing"), track_caller)]
    pub(crate) const fn new(kind: LockKind) -> Self {
        Self { tracker: Tracker::new(kind), resource: Resource::new(kind) }
    }

    #[inline(always)]
    pub(crate) fn set_name(&mut self, name: impl Display) {
        self.tracker.set_name(name);
    }

    /// Releases the lock by calling `unlock`, even if a hook panics. `guard` is any part of the
    /// guard, and tells where that lies.
    #[inline(always)]
    pub(crate) fn release(&self, guard: &impl Sized, unlock: impl FnOnce()) {
        let _unlock = Finally(Some(unlock));
        self.tracker.release(ptr::from_ref(guard).addr());
        self.resource.release();
    }

    /// The same, for a reader. Its `share` is still empty if a hook panicked as it came in.
    #[inline(always)]
    pub(crate) fn release_shared(&self, share: &mut Share, unlock: impl FnOnce()) {
        let _unlock = Finally(Some(unlock));
        self.tracker.release_shared(&share.tracked, ptr::from_ref(share).addr());
        self.resource.release_shared(&share.counted);
    }

    /// Makes the sole holder a reader by calling `downgrade`, even if a hook panics.
    #[inline(always)]
    pub(crate) fn downgrade(&self, share: &mut Share, downgrade: impl FnOnce()) {
        let _downgrade = Finally(Some(downgrade));
        self.tracker.downgrade(&mut share.tracked);
        self.resource.downgrade(&mut share.counted);
    }
}

#[cfg(feature = "std")]
impl Observer {
    /// Has a new lock count as made on the line that made `other`.
    #[inline(always)]
    pub(crate) fn copy_origin(&mut self, other: &Self) {
        self.tracker.copy_origin(&other.tracker);
        self.resource.copy_origin(&other.resource);
    }

    /// Has a new lock go on from the last one of the same key, in a record of lock order.
    #[inline(always)]
    pub(crate) fn stand_for_key(&mut self, map: &Self, hash: u64) {
        self.tracker.stand_for_key(&map.tracker, hash);
    }

    /// What a wait that is timing out knows of the cause.
    #[inline(always)]
    pub(crate) fn clue(&self) -> Clue {
        self.tracker.clue()
    }

    /// Spawns `section`, to which the current task's guard has moved.
    #[cfg(feature = "tokio")]
    pub(crate) fn spawn<F>(
        &self,
        section: F,
        location: &'static core::panic::Location<'static>,
    ) -> impl Future<Output = Result<F::Output, tokio::task::JoinError>> + use<F>
    where
        F: Future<Output: Send + 'static> + Send + 'static,
    {
        self.tracker.spawn(section, location)
    }
}

/// Makes its call when it is dropped.
struct Finally<F: FnOnce()>(Option<F>);

impl<F: FnOnce()> Drop for Finally<F> {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some(call) = self.0.take() {
            call();
        }
    }
}

/// The part that lives in a reader's guard.
#[derive(Default)]
pub(crate) struct Share {
    tracked: TrackedRead,
    counted: CountedRead,
}

/// The part that lives in a wait or a seat. It is always used with the same observer.
pub(crate) struct Waiter {
    call: TrackedCall,
    operation: Operation,
}

impl Waiter {
    #[inline(always)]
    pub(crate) fn new(caller: Caller, access: Access) -> Self {
        Self { call: TrackedCall::new(caller, access), operation: Operation::default() }
    }

    /// Names the call that makes a seat's next poll.
    #[inline(always)]
    pub(crate) fn called_by(&mut self, caller: Caller) {
        self.call.called_by(caller);
    }

    /// A poll begins. A call that cannot wait makes none.
    #[inline(always)]
    pub(crate) fn asks(&mut self, observer: &Observer, waker: &Waker) {
        observer.tracker.asks(&mut self.call, waker);
    }

    /// Says whether the guard that is about to be made owns its lock.
    #[inline(always)]
    pub(crate) fn owning(&mut self, is_owned: bool) -> &mut Self {
        self.call.set_owned(is_owned);
        self
    }

    /// Lends the waiter to line 2, which is to be called through [`Joiner::join`].
    #[inline(always)]
    pub(crate) fn joiner<'a>(&'a mut self, observer: &'a Observer) -> Joiner<'a> {
        observer.tracker.joiner(&mut self.call)
    }

    /// A poll has left the waiter in the queue, or with the lock but no budget. `is_next` says that
    /// it has got past the whole queue, and waits only for holders.
    #[inline(always)]
    pub(crate) fn pending(&mut self, observer: &Observer, access: Access, is_next: bool) {
        observer.tracker.pending(&mut self.call, is_next);
        self.operation.pending(&observer.resource, access);
    }

    /// The waiter has the lock, and something will release it if this panics.
    #[inline(always)]
    pub(crate) fn acquired(&mut self, observer: &Observer) {
        observer.tracker.acquired(&mut self.call);
        self.operation.acquired(&observer.resource);
    }

    /// The same, for a reader, whose guard keeps `share`.
    #[inline(always)]
    pub(crate) fn acquired_shared(&mut self, observer: &Observer, share: &mut Share) {
        observer.tracker.acquired_shared(&mut self.call, &mut share.tracked);
        self.operation.acquired_shared(&observer.resource, &mut share.counted);
    }

    /// The waiter is about to abort. Dropping the result runs foreign code.
    #[inline(always)]
    pub(crate) fn leave(&mut self, observer: &Observer) -> impl Sized + use<> {
        observer.tracker.leave(&mut self.call);
        self.operation.leave()
    }
}
