//! The wait inside a future that also ends at a deadline or a token.

use core::mem;
use core::task::{Context, Poll};

use tokio::task::coop::has_budget_remaining;

use crate::api::error::LockTimeoutError;
use crate::api::guard::MutexGuard;
use crate::api::mutex::Mutex;
use crate::observe::Caller;
use crate::raw::Wait;
use crate::sys::executor::spend_budget;

/// Yields for budget at its first poll only. That is enough to make a loop of waits cooperate, and
/// a task whose other futures always spend the budget first would otherwise never see its end.
pub(super) struct Bounded<'a, T: ?Sized> {
    wait: Wait<&'a Mutex<T>>,
    fresh: bool,
}

impl<'a, T: ?Sized> Bounded<'a, T> {
    pub(super) fn new(mutex: &'a Mutex<T>, caller: Caller) -> Self {
        Self { wait: Wait::new(mutex, caller), fresh: true }
    }

    /// Whether the next poll is the first.
    pub(super) fn is_fresh(&self) -> bool {
        self.fresh
    }

    /// `Ready(None)` means that the wait is blocked, so its bound applies. It may be polled again.
    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Option<MutexGuard<'a, T>>> {
        let may_yield = mem::take(&mut self.fresh);
        let budget = |cx: &mut Context<'_>| match may_yield || has_budget_remaining() {
            true => spend_budget(cx),
            false => Poll::Ready(()),
        };
        match self.wait.poll(cx, budget) {
            Poll::Pending if self.wait.is_blocked() => Poll::Ready(None),
            poll => poll.map(MutexGuard::new).map(Some),
        }
    }

    pub(super) fn timed_out(&self) -> LockTimeoutError {
        LockTimeoutError::new(self.wait.queue())
    }

    pub(super) fn cancel(&mut self) {
        self.fresh = false;
        self.wait.cancel();
    }

    pub(super) fn is_finished(&self) -> bool {
        self.wait.is_finished()
    }
}
