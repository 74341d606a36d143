//! Holding a lock: the one release path of every guard.

use core::mem::{self, ManuallyDrop};
use core::ptr;

use super::lock::{Acquisition, Handle, HasLock, HolderRecord, Observed};
use crate::observe::{Caller, Share, Waiter};

/// Proof that the lock is held in the way of `A`. Dropping it releases the lock.
pub(crate) struct RawGuard<H: Handle<A::Raw>, A: Acquisition> {
    handle: H,
    hold: A::Hold,
    record: A::Record,
}

impl<H: Handle<A::Raw>, A: Acquisition> RawGuard<H, A> {
    /// # Safety
    /// `hold` holds `handle`'s lock, and nobody else will release it.
    #[inline(always)]
    pub(in crate::raw) unsafe fn new(handle: H, hold: A::Hold, waiter: &mut Waiter) -> Self {
        let mut guard = Self { handle, hold, record: A::Record::default() };
        // Only a handle that owns its lock has a destructor.
        let waiter = waiter.owning(mem::needs_drop::<H>());
        guard.record.acquired(waiter, &guard.handle.observed().observer);
        guard
    }

    /// Takes the lock if a newcomer may have it now.
    #[inline]
    pub(crate) fn try_take(handle: H, caller: Caller) -> Option<Self> {
        let hold = A::try_take(&handle.observed().raw)?;
        // SAFETY: Token. We have just taken the lock.
        Some(unsafe { Self::new(handle, hold, &mut Waiter::new(caller, A::ACCESS)) })
    }

    pub(crate) fn handle(&self) -> &H {
        &self.handle
    }

    /// Has the sole holder go on as one of several, with `hold`.
    ///
    /// # Safety
    /// `downgrade` turns the old hold into the new one, before it runs any foreign code. The
    /// observer is sure to call it.
    pub(in crate::raw) unsafe fn share<B: Acquisition<Raw = A::Raw, Record = Share>>(
        self,
        hold: B::Hold,
        downgrade: impl FnOnce(&A::Raw, A::Hold),
    ) -> RawGuard<H, B> {
        let sole = ManuallyDrop::new(self);
        // SAFETY: `sole` is never dropped, and its handle is not used again.
        let handle = unsafe { ptr::read(&sole.handle) };
        // This comes first, so that it releases the lock if a waker panics.
        let mut shared = RawGuard { handle, hold, record: Share::default() };
        let lock = shared.handle.observed();
        lock.observer.downgrade(&mut shared.record, || downgrade(&lock.raw, sole.hold));
        shared
    }
}

impl<'a, M: ?Sized + HasLock<A::Raw>, A: Acquisition> RawGuard<&'a M, A> {
    /// Forgets what the lock is part of.
    #[inline]
    pub(crate) fn erase(self) -> RawGuard<&'a Observed<A::Raw>, A> {
        let mut this = ManuallyDrop::new(self);
        RawGuard {
            handle: M::observed(this.handle),
            hold: this.hold,
            record: mem::take(&mut this.record),
        }
    }
}

impl<H: Handle<A::Raw>, A: Acquisition> Drop for RawGuard<H, A> {
    #[inline]
    fn drop(&mut self) {
        let (lock, hold) = (self.handle.observed(), self.hold);
        // SAFETY: Token. This value is the holder.
        self.record.release(&lock.observer, || unsafe { A::release(&lock.raw, hold) });
    }
}
