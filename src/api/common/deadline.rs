//! A wait for any lock that ends at a deadline on tokio's clock.

use core::pin::{Pin, pin};
use core::task::{Context, Poll, ready};
use core::time::Duration;

use futures_core::FusedFuture;
use pin_project_lite::pin_project;
use tokio::task::coop::unconstrained;
use tokio::time::{Instant, Sleep, sleep, sleep_until};

use super::error::LockTimeoutError;
use crate::observe::Caller;
use crate::raw::{Acquisition, Handle, RawGuard, Wait, yields_at_deadline};

#[derive(Clone, Copy)]
pub(crate) enum Deadline {
    At(Instant),
    /// It is too far off for the clock, and so never comes.
    TooFar,
}

impl Deadline {
    pub(crate) fn after(timeout: Duration) -> Self {
        Instant::now().checked_add(timeout).map_or(Self::TooFar, Self::at)
    }

    pub(crate) fn at(instant: Instant) -> Self {
        // tokio's timer rounds a deadline up by a millisecond, and panics if that overflows.
        match instant.checked_add(Duration::from_millis(1)) {
            Some(_) => Self::At(instant),
            None => Self::TooFar,
        }
    }

    pub(crate) fn has_passed(self) -> bool {
        matches!(self, Self::At(instant) if instant <= Instant::now())
    }

    /// Panics if there is no runtime with a timer. Every timed wait calls this at its first poll,
    /// or the panic would come only in production, the first time that the lock is held.
    pub(crate) fn timer(self) -> Sleep {
        match self {
            Self::At(instant) => sleep_until(instant),
            Self::TooFar => sleep(Duration::MAX),
        }
    }
}

pin_project! {
    pub(crate) struct Timed<H: Handle<A::Raw>, A: Acquisition> {
        wait: Wait<H, A>,
        deadline: Deadline,
        // Whether it has had its one yield for want of budget.
        has_yielded: bool,
        // Made by the first poll.
        #[pin]
        timer: Option<Sleep>,
    }
}

impl<H: Handle<A::Raw>, A: Acquisition> Timed<H, A> {
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub(crate) fn new(handle: H, deadline: Deadline) -> Self {
        Self { wait: Wait::new(handle, Caller::here()), deadline, has_yielded: false, timer: None }
    }
}

impl<H: Handle<A::Raw>, A: Acquisition> Future for Timed<H, A> {
    type Output = Result<RawGuard<H, A>, LockTimeoutError>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        let is_first_poll = this.timer.is_none();
        if is_first_poll {
            this.timer.set(Some(this.deadline.timer()));
        }
        let poll = match this.has_yielded {
            true => pin!(unconstrained(&mut *this.wait)).poll(cx),
            false => this.wait.poll(cx),
        };
        if let Poll::Ready(guard) = poll {
            this.timer.set(None);
            return Poll::Ready(Ok(guard));
        }
        if !this.wait.is_blocked() || matches!(this.deadline, Deadline::TooFar) {
            return Poll::Pending;
        }
        // The timer would not notice a deadline that has just passed until its next millisecond.
        if !this.deadline.has_passed() {
            let timer = this.timer.as_pin_mut().expect("the first poll made it");
            ready!(pin!(unconstrained(timer)).poll(cx));
        }
        if is_first_poll && yields_at_deadline(cx) {
            *this.has_yielded = true;
            return Poll::Pending;
        }
        Poll::Ready(this.wait.time_out().map_err(LockTimeoutError))
    }
}

impl<H: Handle<A::Raw>, A: Acquisition> FusedFuture for Timed<H, A> {
    fn is_terminated(&self) -> bool {
        self.wait.is_terminated()
    }
}
