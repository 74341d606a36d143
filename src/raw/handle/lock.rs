//! What a kind of lock has to supply. Waiting, holding, the budget's rule and observation are
//! written once over these traits, and so are the deadlines, tokens and guards above them.

use alloc::sync::Arc;
use core::ops::Deref;
use core::task::{Context, Poll};

use super::budget::Yielded;
use crate::observe::{Access, Joiner, LockKind, Observer, Share, Waiter};
use crate::raw::queue::Queue;
use crate::raw::word::Order;

/// A lock as the user sees it, less the data: the protocol's words, and whoever watches them.
pub(crate) struct Observed<R = Queue> {
    pub(crate) raw: R,
    pub(crate) observer: Observer,
}

impl Observed<Queue> {
    /// A mutex, which is a queue and nothing more.
    #[cfg_attr(any(feature = "diagnostics", feature = "tracing"), track_caller)]
    pub(crate) const fn new(order: Order) -> Self {
        Self { raw: Queue::new(order), observer: Observer::new(LockKind::Mutex) }
    }
}

/// Something that contains a lock.
///
/// # Safety
/// `observed` returns the same field of `self` every time.
pub(crate) unsafe trait HasLock<R = Queue> {
    fn observed(&self) -> &Observed<R>;
}

// SAFETY: a lock is its own.
unsafe impl<R> HasLock<R> for Observed<R> {
    #[inline]
    fn observed(&self) -> &Self {
        self
    }
}

/// A pointer that keeps a lock alive and in place.
///
/// # Safety
/// It points to the same value for as long as it lives, and so do any clones.
pub(crate) unsafe trait Handle<R = Queue>: Unpin + Deref<Target: HasLock<R>> {}

// SAFETY: true of any shared reference.
unsafe impl<R, M: ?Sized + HasLock<R>> Handle<R> for &M {}
// SAFETY: true of any `Arc`.
unsafe impl<R, M: ?Sized + HasLock<R>> Handle<R> for Arc<M> {}

/// One way to take one kind of lock, and to release it. A value is a wait in progress.
///
/// # Safety
/// A key that `poll` or `try_take` gives stands for the access that `ACCESS` names, until it is
/// released. In return, the caller of each unsafe method passes the one lock that the value, or the
/// key, has been used with.
pub(crate) unsafe trait Acquisition: Unpin + Sized {
    type Raw;
    /// What the holder needs to release the lock.
    type Key: Copy;
    type Stake: Stake;
    const ACCESS: Access;

    fn new(yielded: Yielded) -> Self;

    /// Tries for the lock. After `Ready` the caller overwrites the value, or calls `keep`.
    unsafe fn poll(&mut self, lock: &Self::Raw, cx: &mut Context, by: Joiner) -> Poll<Self::Key>;

    /// Takes `key` back, to give at the next poll. Says whether it had been keeping it already.
    unsafe fn keep(&mut self, key: Self::Key) -> bool;

    /// Whether the wait has a place in the queue, or the lock.
    fn has_begun(&self) -> bool;

    /// Whether the wait has got past the whole queue, perhaps out of turn, and waits for holders.
    #[inline(always)]
    fn is_next(&self) -> bool {
        false
    }

    /// Whether the last poll stopped at a holder or an earlier waiter. After any other `Pending`
    /// the task has been woken already, and the lock may be free, so no deadline applies yet.
    #[cfg(feature = "std")]
    fn is_blocked(&self) -> bool;

    /// Takes the lock for a blocked wait whose deadline has come, if `try_take` could succeed where
    /// a poll has just failed.
    #[cfg(feature = "std")]
    fn try_at_deadline(_: &Self::Raw) -> Option<Self::Key> {
        None
    }

    /// Ends the wait for good, releasing the lock if it has it, and leaves the value new.
    unsafe fn cancel(&mut self, lock: &Self::Raw);

    /// Takes the lock if a newcomer may have it now.
    fn try_take(lock: &Self::Raw) -> Option<Self::Key>;

    /// The key is not used again.
    unsafe fn release(lock: &Self::Raw, key: Self::Key);

    fn order(lock: &Self::Raw, key: Self::Key) -> Order;
}

/// What the observer knows a holder by.
pub(crate) trait Stake: Default {
    fn acquired(&mut self, waiter: &mut Waiter, observer: &Observer);
    fn release(&mut self, observer: &Observer, unlock: impl FnOnce());
}

/// The stake of a lock's only holder, who needs no name.
#[derive(Default)]
pub(crate) struct Sole;

impl Stake for Sole {
    #[inline(always)]
    fn acquired(&mut self, waiter: &mut Waiter, observer: &Observer) {
        waiter.acquired(observer);
    }

    #[inline(always)]
    fn release(&mut self, observer: &Observer, unlock: impl FnOnce()) {
        observer.release(self, unlock);
    }
}

impl Stake for Share {
    #[inline(always)]
    fn acquired(&mut self, waiter: &mut Waiter, observer: &Observer) {
        waiter.acquired_shared(observer, self);
    }

    #[inline(always)]
    fn release(&mut self, observer: &Observer, unlock: impl FnOnce()) {
        observer.release_shared(self, unlock);
    }
}
