//! What a kind of lock has to supply. Waiting, holding, the budget's rule and observation are
//! written once over these traits, and so are the deadlines, tokens and guards above them.

use alloc::sync::Arc;
use core::ops::Deref;
use core::task::{Context, Poll};

use crate::observe::{Access, Joiner, Observer, Share, Waiter};
use crate::raw::queue::Fairness;

/// A lock as the user sees it, less the data: its atomic words, and whoever watches them.
pub(crate) struct Observed<R> {
    pub(crate) raw: R,
    pub(crate) observer: Observer,
}

/// Something that contains a lock.
///
/// # Safety
/// `observed` returns the same field of `self` every time.
pub(crate) unsafe trait HasLock<R> {
    fn observed(&self) -> &Observed<R>;
}

// SAFETY: a lock is its own.
unsafe impl<R> HasLock<R> for Observed<R> {
    fn observed(&self) -> &Self {
        self
    }
}

/// A pointer that keeps a lock alive and in place.
///
/// # Safety
/// It points to the same value for as long as it lives, and so do any clones.
pub(crate) unsafe trait Handle<R>: Unpin + Deref<Target: HasLock<R>> {}

// SAFETY: true of any shared reference.
unsafe impl<R, M: ?Sized + HasLock<R>> Handle<R> for &M {}
// SAFETY: true of any `Arc`.
unsafe impl<R, M: ?Sized + HasLock<R>> Handle<R> for Arc<M> {}

/// Whether a wait has had the one yield that it may make before it takes a barging lock.
#[derive(Clone, Copy)]
#[cfg_attr(target_pointer_width = "64", repr(u32))]
#[cfg_attr(not(target_pointer_width = "64"), repr(u16))]
pub(crate) enum Yielded {
    No,
    Yes,
}

/// Where a poll that gave `Pending` has left a wait.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum WaitState {
    /// It has no place in the queue.
    Outside,
    /// It has a place or the lock, and has woken its own task. So no deadline applies yet.
    Yielding,
    /// It sleeps behind a holder or an earlier waiter.
    Queued,
    /// It has got past the whole queue, perhaps out of turn, and sleeps until holders leave.
    NextIn,
}

/// One way to take one kind of lock, and to release it. A value is a wait in progress.
///
/// # Safety
/// A hold that a method gives stands for the access that `ACCESS` names, until it is released. In
/// return, the caller of each unsafe method passes the one lock that the value, or the hold, has
/// been used with.
pub(crate) unsafe trait Acquisition: Unpin + Sized {
    type Raw;
    /// What the holder needs to release the lock.
    type Hold: Copy;
    type Record: HolderRecord;
    const ACCESS: Access;

    fn new(yielded: Yielded) -> Self;

    /// Tries for the lock. After `Ready` the caller overwrites the value, or calls `keep`.
    unsafe fn poll(&mut self, lock: &Self::Raw, cx: &mut Context, by: Joiner) -> Poll<Self::Hold>;

    /// Takes `hold` back, to give at the next poll. Says whether it had been keeping it already.
    unsafe fn keep(&mut self, hold: Self::Hold) -> bool;

    fn state(&self) -> WaitState;

    /// Ends the wait for good, releasing the lock if it has it, and leaves the value new.
    unsafe fn cancel(&mut self, lock: &Self::Raw);

    /// Takes the lock if a newcomer may have it now.
    fn try_take(lock: &Self::Raw) -> Option<Self::Hold>;

    /// The hold is not used again.
    unsafe fn release(lock: &Self::Raw, hold: Self::Hold);

    fn fairness(lock: &Self::Raw, hold: Self::Hold) -> Fairness;
}

/// What the observer knows a holder by.
pub(crate) trait HolderRecord: Default {
    fn acquired(&mut self, waiter: &mut Waiter, observer: &Observer);
    fn release(&mut self, observer: &Observer, unlock: impl FnOnce());
}

/// The record of a lock's only holder, who needs no name.
#[derive(Default)]
pub(crate) struct Sole;

impl HolderRecord for Sole {
    #[inline(always)]
    fn acquired(&mut self, waiter: &mut Waiter, observer: &Observer) {
        waiter.acquired(observer);
    }

    #[inline(always)]
    fn release(&mut self, observer: &Observer, unlock: impl FnOnce()) {
        observer.release(self, unlock);
    }
}

impl HolderRecord for Share {
    #[inline(always)]
    fn acquired(&mut self, waiter: &mut Waiter, observer: &Observer) {
        waiter.acquired_shared(observer, self);
    }

    #[inline(always)]
    fn release(&mut self, observer: &Observer, unlock: impl FnOnce()) {
        observer.release_shared(self, unlock);
    }
}
