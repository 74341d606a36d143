//! A single wait for the lock, which aborts for good when dropped.

use core::task::{Context, Poll};

use super::attempt::Attempt;
#[cfg(feature = "std")]
use super::budget::Yielded;
use super::held::{Handle, HasQueue, Held};
use crate::observe::{Caller, Waiter};

pub(crate) struct Wait<H: Handle> {
    /// `None` once the wait has finished.
    handle: Option<H>,
    attempt: Attempt,
    waiter: Waiter,
}

impl<H: Handle> Wait<H> {
    #[inline]
    pub(crate) fn new(handle: H, caller: Caller) -> Self {
        Self { handle: Some(handle), attempt: Attempt::new(), waiter: Waiter::new(caller) }
    }

    /// A wait on a thread of its own, which has no other task to give way to.
    #[cfg(feature = "std")]
    pub(crate) fn blocking(handle: H, caller: Caller) -> Self {
        let waiter = Waiter::new(caller.blocking());
        Self { handle: Some(handle), attempt: Attempt::Outside(Yielded::Yes), waiter }
    }

    /// Waits for the lock.
    ///
    /// # Panics
    /// If the wait has finished.
    #[inline(always)]
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Held<H>> {
        let Some(handle) = &self.handle else { polled_after_completion() };
        let queue = handle.queue();
        // SAFETY: Handle. The attempt only ever sees this queue.
        let poll = unsafe { self.attempt.poll(queue, cx, self.waiter.joiner()) };
        let Poll::Ready(holder) = poll else {
            if self.attempt.has_begun() {
                self.waiter.pending(&queue.observer);
            }
            return Poll::Pending;
        };
        let Some(handle) = self.handle.take() else { unreachable!() };
        // SAFETY: Token. The attempt has handed the lock over.
        Poll::Ready(unsafe { Held::new(handle, holder, &mut self.waiter) })
    }

    #[inline]
    pub(crate) fn is_finished(&self) -> bool {
        self.handle.is_none()
    }

    /// Whether the last poll stopped at a holder or an earlier waiter. After any other `Pending`
    /// the task has been woken already, and the lock may be free, so no deadline applies yet.
    #[cfg(feature = "std")]
    pub(crate) fn is_blocked(&self) -> bool {
        matches!(self.attempt, Attempt::Queued(_, me) if me.listener.is_asleep())
    }

    /// `None` once the wait has finished.
    #[cfg(feature = "std")]
    #[inline]
    pub(crate) fn queue(&self) -> Option<&crate::raw::Queue> {
        self.handle.as_ref().map(|handle| handle.queue())
    }

    /// Aborts, and finishes the wait.
    #[inline]
    pub(crate) fn cancel(&mut self) {
        if let Some(handle) = self.handle.take() {
            let _dropped_last = self.waiter.leave(&handle.queue().observer);
            // SAFETY: Handle. The attempt only ever sees this queue.
            unsafe { self.attempt.cancel(handle.queue()) }
        }
    }
}

impl<H: Handle> Drop for Wait<H> {
    #[inline]
    fn drop(&mut self) {
        self.cancel();
    }
}

#[cold]
pub(crate) fn polled_after_completion() -> ! {
    panic!("lock future polled after it completed")
}
