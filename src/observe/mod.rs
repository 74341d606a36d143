//! The seam through which the `diagnostics` and `tracing` features watch the core.
//!
//! With both off, every type here is empty and every hook does nothing. A subscriber is foreign
//! code, so a hook that reaches one is called only where the core is whole.
//!
//! The tracker keeps the holder's name in plain memory, which the lock itself protects. So
//! [`Waiter::acquired`] may be called only by the owner of the lock, and [`Observer::release`] only
//! once after each such call. The same goes for a reader's pair of hooks, with its own [`Share`].

#![cfg_attr(
    not(all(feature = "diagnostics", feature = "tracing")),
    allow(unused_variables, reason = "each feature reads some of a hook's arguments")
)]

#[cfg(feature = "tracing")]
mod console;

use core::fmt::Display;
use core::marker::PhantomData;
use core::task::Waker;

#[cfg(feature = "tracing")]
use self::console::{Operation, Resource};
#[cfg(feature = "diagnostics")]
use crate::diagnostics::tracker::{FORMATTING, Slip, Source, Tracker};

/// What a timed-out wait knows of the cause.
#[cfg(feature = "diagnostics")]
pub(crate) type Clue = crate::diagnostics::tracker::Clue;
#[cfg(all(feature = "std", not(feature = "diagnostics")))]
pub(crate) type Clue = ();

/// Which of the crate's locks is watched.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum LockKind {
    Mutex,
    RwLock { max_readers: u32 },
}

/// What a call asks of its lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Access {
    /// To hold a mutex.
    Lock,
    /// To read an [`RwLock`](crate::RwLock), beside other readers.
    Read,
    /// To write an [`RwLock`](crate::RwLock).
    Write,
}

/// The call in the user's source that asked for the lock.
#[derive(Clone, Copy)]
pub(crate) struct Caller {
    #[cfg(feature = "diagnostics")]
    location: Source,
    #[cfg(feature = "diagnostics")]
    blocks: bool,
}

impl Caller {
    #[inline(always)]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub(crate) fn here() -> Self {
        Self {
            #[cfg(feature = "diagnostics")]
            location: core::panic::Location::caller(),
            #[cfg(feature = "diagnostics")]
            blocks: false,
        }
    }

    /// A lock's `Debug`, which cannot know who called it.
    #[inline(always)]
    pub(crate) fn formatting() -> Self {
        Self {
            #[cfg(feature = "diagnostics")]
            location: FORMATTING,
            #[cfg(feature = "diagnostics")]
            blocks: false,
        }
    }

    /// The same call, known to block its whole thread.
    #[cfg(feature = "std")]
    #[inline(always)]
    pub(crate) fn blocking(self) -> Self {
        Self {
            #[cfg(feature = "diagnostics")]
            location: self.location,
            #[cfg(feature = "diagnostics")]
            blocks: true,
        }
    }
}

/// The part that lives in a lock.
pub(crate) struct Observer {
    #[cfg(feature = "diagnostics")]
    pub(crate) tracker: Tracker,
    #[cfg(feature = "tracing")]
    resource: Resource,
}

impl Observer {
    #[inline(always)]
    #[cfg_attr(any(feature = "diagnostics", feature = "tracing"), track_caller)]
    pub(crate) const fn new(kind: LockKind) -> Self {
        Self {
            #[cfg(feature = "diagnostics")]
            tracker: Tracker::new(kind),
            #[cfg(feature = "tracing")]
            resource: Resource::new(kind),
        }
    }

    /// Has a new lock count as made on the line that made `other`.
    #[cfg(feature = "std")]
    #[inline(always)]
    pub(crate) fn copy_origin(&mut self, other: &Self) {
        #[cfg(feature = "diagnostics")]
        self.tracker.copy_origin(&other.tracker);
        #[cfg(feature = "tracing")]
        self.resource.copy_origin(&other.resource);
    }

    /// Has a new lock go on from the last one of the same key, in a record of lock order.
    #[cfg(feature = "std")]
    #[inline(always)]
    pub(crate) fn stand_for_key(&mut self, map: &Self, hash: u64) {
        #[cfg(feature = "diagnostics")]
        self.tracker.stand_for_key(&map.tracker, hash);
    }

    #[inline(always)]
    pub(crate) fn set_name(&mut self, name: impl Display) {
        #[cfg(feature = "diagnostics")]
        self.tracker.set_name(&name);
    }

    /// Releases the lock by calling `unlock`, even if a subscriber panics. `guard` is any part of
    /// the guard, and tells where that lies.
    #[inline(always)]
    pub(crate) fn release(&self, guard: &impl Sized, unlock: impl FnOnce()) {
        #[cfg(feature = "diagnostics")]
        self.tracker.release(core::ptr::from_ref(guard).addr());
        #[cfg(feature = "tracing")]
        let unlock = || self.resource.release(unlock);
        unlock();
    }

    /// The same, for a reader. Its `share` is still empty if a hook panicked as it came in.
    #[inline(always)]
    pub(crate) fn release_shared(&self, share: &mut Share, unlock: impl FnOnce()) {
        #[cfg(feature = "diagnostics")]
        self.tracker.release_shared(share.key, core::ptr::from_ref(share).addr());
        #[cfg(feature = "tracing")]
        let unlock = || self.resource.release_shared(share.is_counted, unlock);
        unlock();
    }

    /// The sole holder becomes a reader by calling `downgrade`, which lets other readers in, and
    /// has to be called even if a subscriber panics. A guard already has `share`, so the
    /// tracker, which comes first, must not panic.
    #[inline(always)]
    pub(crate) fn downgrade(&self, share: &mut Share, downgrade: impl FnOnce()) {
        #[cfg(feature = "diagnostics")]
        (share.key = self.tracker.downgrade());
        #[cfg(feature = "tracing")]
        let downgrade = || self.resource.downgrade(&mut share.is_counted, downgrade);
        downgrade();
    }
}

/// The part that lives in a reader's guard.
#[derive(Default)]
pub(crate) struct Share {
    #[cfg(feature = "diagnostics")]
    key: u64,
    #[cfg(feature = "tracing")]
    is_counted: bool,
}

/// The part that lives in a wait or a seat. It is always used with the same observer.
pub(crate) struct Waiter {
    #[cfg(feature = "diagnostics")]
    slip: Slip,
    #[cfg(feature = "tracing")]
    operation: Operation,
}

impl Waiter {
    #[inline(always)]
    pub(crate) fn new(caller: Caller, access: Access) -> Self {
        Self {
            #[cfg(feature = "diagnostics")]
            slip: Slip::new(caller.location, access, caller.blocks),
            #[cfg(feature = "tracing")]
            operation: Operation::default(),
        }
    }

    /// Names the call that makes a seat's next poll.
    #[inline(always)]
    pub(crate) fn called_by(&mut self, caller: Caller) {
        #[cfg(feature = "diagnostics")]
        self.slip.reuse_at(caller.location);
    }

    /// A poll begins. A call that cannot wait makes none.
    #[inline(always)]
    pub(crate) fn asks(&mut self, observer: &Observer, waker: &Waker) {
        #[cfg(feature = "diagnostics")]
        observer.tracker.asks(&mut self.slip, waker);
    }

    /// Says whether the guard that is about to be made owns its lock.
    #[inline(always)]
    pub(crate) fn owning(&mut self, is_owned: bool) -> &mut Self {
        #[cfg(feature = "diagnostics")]
        (self.slip.is_owned = is_owned);
        self
    }

    #[inline(always)]
    pub(crate) fn joiner<'a>(&'a mut self, observer: &'a Observer) -> Joiner<'a> {
        Joiner {
            #[cfg(feature = "diagnostics")]
            tracker: &observer.tracker,
            #[cfg(feature = "diagnostics")]
            slip: &mut self.slip,
            borrow: PhantomData,
        }
    }

    /// A poll has left the waiter in the queue, or with the lock but no budget. `is_next` says that
    /// it has got past the whole queue, and waits only for holders.
    #[inline(always)]
    pub(crate) fn pending(&mut self, observer: &Observer, access: Access, is_next: bool) {
        #[cfg(feature = "diagnostics")]
        observer.tracker.pending(&mut self.slip, is_next);
        #[cfg(feature = "tracing")]
        self.operation.pending(&observer.resource, access);
    }

    /// The waiter has the lock, and something will release it if this panics.
    #[inline(always)]
    pub(crate) fn acquired(&mut self, observer: &Observer) {
        #[cfg(feature = "diagnostics")]
        observer.tracker.acquired(&mut self.slip);
        #[cfg(feature = "tracing")]
        self.operation.acquired(&observer.resource, observer.resource.sole_access());
    }

    /// The same, for a reader, whose guard keeps `share`.
    #[inline(always)]
    pub(crate) fn acquired_shared(&mut self, observer: &Observer, share: &mut Share) {
        #[cfg(feature = "diagnostics")]
        (share.key = observer.tracker.acquired_shared(&mut self.slip));
        #[cfg(feature = "tracing")]
        (share.is_counted = self.operation.acquired(&observer.resource, Access::Read));
    }

    /// The waiter is about to abort. Dropping the result runs foreign code.
    #[inline(always)]
    pub(crate) fn leave(&mut self, observer: &Observer) -> impl Sized + use<> {
        #[cfg(feature = "diagnostics")]
        observer.tracker.leave(&mut self.slip);
        #[cfg(feature = "tracing")]
        self.operation.leave()
    }
}

#[cfg(feature = "std")]
impl Observer {
    #[inline(always)]
    pub(crate) fn clue(&self) -> Clue {
        #[cfg(feature = "diagnostics")]
        self.tracker.clue()
    }
}

#[cfg(feature = "tokio")]
impl Observer {
    /// Spawns `section`, to which the current task's guard has moved.
    pub(crate) fn spawn<F>(
        &self,
        section: F,
        location: &'static core::panic::Location<'static>,
    ) -> impl Future<Output = Result<F::Output, tokio::task::JoinError>> + use<F>
    where
        F: Future<Output: Send + 'static> + Send + 'static,
    {
        #[cfg(feature = "diagnostics")]
        return self.tracker.spawn(section, location);
        #[cfg(not(feature = "diagnostics"))]
        tokio::spawn(section)
    }
}

/// A waiter, lent to line 2. A reference would take a register even to an empty type.
pub(crate) struct Joiner<'a> {
    #[cfg(feature = "diagnostics")]
    tracker: &'a Tracker,
    #[cfg(feature = "diagnostics")]
    slip: &'a mut Slip,
    borrow: PhantomData<&'a mut Waiter>,
}

impl Joiner<'_> {
    /// Joins the queue by calling `line_2`, which runs no foreign code.
    #[inline(always)]
    pub(crate) fn join<R>(self, line_2: impl FnOnce() -> R) -> R {
        #[cfg(feature = "diagnostics")]
        let line_2 = || self.tracker.join(self.slip, line_2);
        line_2()
    }
}
