//! The wait inside a future that also ends at a deadline or a token.

use core::mem;
use core::pin::pin;
use core::task::{Context, Poll};

use tokio::task::coop::unconstrained;

use crate::api::error::LockTimeoutError;
use crate::observe::Caller;
use crate::raw::{Acquisition, Handle, Held, Wait, yields_at_deadline};

pub(super) struct Bounded<H: Handle<A::Raw>, A: Acquisition> {
    pub(super) wait: Wait<H, A>,
    stage: Stage,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Unpolled,
    FirstPoll,
    Later,
    /// It has had its one yield for budget.
    Overdue,
}

impl<H: Handle<A::Raw>, A: Acquisition> Bounded<H, A> {
    pub(super) fn new(handle: H, caller: Caller) -> Self {
        Self { wait: Wait::new(handle, caller), stage: Stage::Unpolled }
    }

    #[cfg(feature = "tokio-util")]
    pub(super) fn is_unpolled(&self) -> bool {
        self.stage == Stage::Unpolled
    }

    /// `Ready(None)` means that the wait is blocked, so its bound applies. It may be polled again.
    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Option<Held<H, A>>> {
        self.stage = match self.stage {
            Stage::Unpolled => Stage::FirstPoll,
            Stage::FirstPoll => Stage::Later,
            stage => stage,
        };
        let poll = match self.stage {
            Stage::Overdue => pin!(unconstrained(&mut self.wait)).poll(cx),
            _ => self.wait.poll(cx),
        };
        match poll {
            Poll::Pending if self.wait.is_blocked() => Poll::Ready(None),
            poll => poll.map(Some),
        }
    }

    /// Ends a blocked wait whose deadline has come.
    pub(super) fn time_out(&mut self, cx: &mut Context<'_>) -> Poll<LockTimeoutError> {
        if mem::replace(&mut self.stage, Stage::Overdue) == Stage::FirstPoll
            && yields_at_deadline(cx)
        {
            return Poll::Pending;
        }
        let error = LockTimeoutError::new(self.wait.observer());
        self.cancel();
        Poll::Ready(error)
    }

    pub(super) fn cancel(&mut self) {
        self.stage = Stage::Later;
        self.wait.cancel();
    }
}
