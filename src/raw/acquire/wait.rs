//! A single wait for a lock, which aborts for good when dropped.

use core::pin::Pin;
use core::task::{Context, Poll};

use futures_core::FusedFuture;

use super::budget;
use super::guard::RawGuard;
use super::lock::{Acquisition, Handle, HasLock, WaitState, Yielded};
#[cfg(feature = "std")]
use crate::observe::Clue;
use crate::observe::{Caller, Waiter};

pub(crate) struct Wait<H: Handle<A::Raw>, A: Acquisition> {
    /// `None` once the wait has finished.
    handle: Option<H>,
    attempt: A,
    waiter: Waiter,
}

impl<H: Handle<A::Raw>, A: Acquisition> Wait<H, A> {
    #[inline]
    pub(crate) fn new(handle: H, caller: Caller) -> Self {
        let waiter = Waiter::new(caller, A::ACCESS);
        Self { handle: Some(handle), attempt: A::new(Yielded::No), waiter }
    }

    /// A wait on a thread of its own, which has no other task to give way to.
    #[cfg(feature = "std")]
    pub(crate) fn blocking(handle: H, caller: Caller) -> Self {
        let waiter = Waiter::new(caller.blocking(), A::ACCESS);
        Self { handle: Some(handle), attempt: A::new(Yielded::Yes), waiter }
    }

    /// Waits for the lock.
    ///
    /// # Panics
    /// If the wait has finished.
    #[inline(always)]
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<RawGuard<H, A>> {
        let Some(handle) = &self.handle else { polled_after_completion() };
        let lock = handle.observed();
        self.waiter.asks(&lock.observer, cx.waker());
        // SAFETY: Handle. The attempt only ever sees this lock.
        let poll = unsafe {
            match self.attempt.poll(&lock.raw, cx, self.waiter.joiner(&lock.observer)) {
                Poll::Ready(hold) => budget::spend(&mut self.attempt, &lock.raw, hold, cx),
                Poll::Pending => Poll::Pending,
            }
        };
        let Poll::Ready(hold) = poll else {
            let state = self.attempt.state();
            if state != WaitState::Outside {
                self.waiter.pending(&lock.observer, A::ACCESS, state == WaitState::NextIn);
            }
            return Poll::Pending;
        };
        let Some(handle) = self.handle.take() else { unreachable!() };
        // SAFETY: Token. The attempt has handed the lock over.
        Poll::Ready(unsafe { RawGuard::new(handle, hold, &mut self.waiter) })
    }

    /// Whether the last poll stopped at a holder or an earlier waiter, so that a deadline applies.
    #[cfg(feature = "std")]
    pub(crate) fn is_blocked(&self) -> bool {
        matches!(self.attempt.state(), WaitState::Queued | WaitState::NextIn)
    }

    /// Finishes a blocked wait whose deadline has come: it aborts, and then makes one try.
    ///
    /// The lock may have room for a read that waits for its turn. And what blocked the wait may
    /// have been a `try_` call, which then gave way to it.
    #[cfg(feature = "std")]
    pub(crate) fn time_out(&mut self) -> Result<RawGuard<H, A>, Clue> {
        let Some(handle) = &self.handle else { polled_after_completion() };
        let clue = handle.observed().observer.clue();
        let Some(handle) = self.cancel() else { unreachable!() };
        let hold = A::try_take(&handle.observed().raw).ok_or(clue)?;
        // SAFETY: Token. We have just taken the lock.
        Ok(unsafe { RawGuard::new(handle, hold, &mut self.waiter) })
    }

    /// Aborts, and finishes the wait. Returns the handle, unless the wait had finished before.
    #[inline]
    pub(crate) fn cancel(&mut self) -> Option<H> {
        let handle = self.handle.take()?;
        let _dropped_last = self.waiter.leave(&handle.observed().observer);
        // SAFETY: Handle. The attempt only ever sees this lock.
        unsafe { self.attempt.cancel(&handle.observed().raw) };
        Some(handle)
    }
}

impl<H: Handle<A::Raw>, A: Acquisition> Future for Wait<H, A> {
    type Output = RawGuard<H, A>;

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.get_mut().poll(cx)
    }
}

impl<H: Handle<A::Raw>, A: Acquisition> FusedFuture for Wait<H, A> {
    fn is_terminated(&self) -> bool {
        self.handle.is_none()
    }
}

impl<H: Handle<A::Raw>, A: Acquisition> Drop for Wait<H, A> {
    #[inline]
    fn drop(&mut self) {
        self.cancel();
    }
}

#[cold]
pub(crate) fn polled_after_completion() -> ! {
    panic!("lock future polled after it completed")
}
