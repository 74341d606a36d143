//! Holding the lock: the one release path of every guard.

use alloc::sync::Arc;
use core::mem::ManuallyDrop;
use core::ops::Deref;

use super::probe;
use crate::observe::{Caller, Waiter};
use crate::raw::policy::{self, barging::NO_LIMIT};
use crate::raw::queue::Queue;
use crate::raw::raise::unlock;
use crate::raw::word::Node;

/// Something that contains a queue.
///
/// # Safety
/// `queue` returns the same field of `self` every time.
pub(crate) unsafe trait HasQueue {
    fn queue(&self) -> &Queue;
}

// SAFETY: a queue is its own.
unsafe impl HasQueue for Queue {
    #[inline]
    fn queue(&self) -> &Queue {
        self
    }
}

/// A pointer that keeps a queue alive and in place.
///
/// # Safety
/// It points to the same value for as long as it lives, and so do its clones.
pub(crate) unsafe trait Handle: Clone + Deref<Target: HasQueue> {}

// SAFETY: true of any shared reference.
unsafe impl<M: ?Sized + HasQueue> Handle for &M {}
// SAFETY: true of any `Arc`.
unsafe impl<M: ?Sized + HasQueue> Handle for Arc<M> {}

/// Proof that the lock is held. Dropping it runs Exit.
pub(crate) struct Held<H: Handle> {
    handle: H,
    holder: Node,
}

impl<H: Handle> Held<H> {
    /// # Safety
    /// `holder` holds the lock of `handle`'s queue, and nobody else will release it.
    #[inline]
    pub(super) unsafe fn new(handle: H, holder: Node, waiter: &mut Waiter) -> Self {
        let held = Self { handle, holder };
        waiter.acquired(&held.handle.queue().observer);
        held
    }

    /// Takes the lock if a newcomer may have it now.
    #[inline]
    pub(crate) fn try_lock(handle: H, caller: Caller) -> Option<Self> {
        let holder = match policy::take_if_free(handle.queue(), || NO_LIMIT) {
            Ok(holder) => holder,
            Err(Some(_gate)) => return None,
            Err(None) => probe::try_lock(handle.queue())?,
        };
        // SAFETY: Token. We have just taken the lock.
        Some(unsafe { Self::new(handle, holder, &mut Waiter::new(caller)) })
    }

    #[inline]
    pub(crate) fn handle(&self) -> &H {
        &self.handle
    }
}

impl<'a, M: ?Sized + HasQueue> Held<&'a M> {
    /// Forgets what the queue is part of.
    #[inline]
    pub(crate) fn erase(self) -> Held<&'a Queue> {
        let this = ManuallyDrop::new(self);
        Held { handle: M::queue(this.handle), holder: this.holder }
    }
}

impl<H: Handle> Drop for Held<H> {
    #[inline]
    fn drop(&mut self) {
        let queue = self.handle.queue();
        // SAFETY: Token. This value is the holder.
        queue.observer.release(|| unsafe { unlock(queue, self.holder) });
    }
}
