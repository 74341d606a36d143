//! Holding a lock: the one release path of every guard.

use core::mem::{self, ManuallyDrop};
use core::ptr;

use super::attempt::Attempt;
use super::lock::{Acquisition, Handle, HasLock, Observed, Stake};
use crate::observe::{Caller, Share, Waiter};

/// Proof that the lock is held in the way of `A`. Dropping it releases the lock.
pub(crate) struct RawGuard<H: Handle<A::Raw>, A: Acquisition = Attempt> {
    handle: H,
    key: A::Key,
    stake: A::Stake,
}

impl<H: Handle<A::Raw>, A: Acquisition> RawGuard<H, A> {
    /// # Safety
    /// `key` holds `handle`'s lock, and nobody else will release it.
    #[inline(always)]
    pub(super) unsafe fn new(handle: H, key: A::Key, waiter: &mut Waiter) -> Self {
        let mut held = Self { handle, key, stake: A::Stake::default() };
        held.stake
            .acquired(waiter.owning(mem::needs_drop::<H>()), &held.handle.observed().observer);
        held
    }

    /// Takes the lock if a newcomer may have it now.
    #[inline]
    pub(crate) fn try_take(handle: H, caller: Caller) -> Option<Self> {
        let key = A::try_take(&handle.observed().raw)?;
        // SAFETY: Token. We have just taken the lock.
        Some(unsafe { Self::new(handle, key, &mut Waiter::new(caller, A::ACCESS)) })
    }

    #[inline]
    pub(crate) fn handle(&self) -> &H {
        &self.handle
    }

    /// Has the sole holder go on as one of several, with `key`.
    ///
    /// # Safety
    /// `downgrade` turns the old key into the new one, before it runs any foreign code. The
    /// observer is sure to call it.
    pub(in crate::raw) unsafe fn share<B: Acquisition<Raw = A::Raw, Stake = Share>>(
        self,
        key: B::Key,
        downgrade: impl FnOnce(&A::Raw, A::Key),
    ) -> RawGuard<H, B> {
        let sole = ManuallyDrop::new(self);
        // SAFETY: `sole` is never dropped, and its handle is not used again.
        let handle = unsafe { ptr::read(&sole.handle) };
        // This comes first, so that it releases the lock if a waker panics.
        let mut shared = RawGuard { handle, key, stake: Share::default() };
        let lock = shared.handle.observed();
        lock.observer.downgrade(&mut shared.stake, || downgrade(&lock.raw, sole.key));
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
            key: this.key,
            stake: mem::take(&mut this.stake),
        }
    }
}

impl<H: Handle<A::Raw>, A: Acquisition> Drop for RawGuard<H, A> {
    #[inline]
    fn drop(&mut self) {
        let (lock, key) = (self.handle.observed(), self.key);
        // SAFETY: Token. This value is the holder.
        self.stake.release(&lock.observer, || unsafe { A::release(&lock.raw, key) });
    }
}
