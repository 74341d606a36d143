//! Waits that end at a deadline on tokio's clock.

use alloc::sync::Arc;
use core::pin::{Pin, pin};
use core::task::{Context, Poll, ready};
use core::time::Duration;

use futures_core::FusedFuture;
use pin_project_lite::pin_project;
use tokio::task::coop::unconstrained;
use tokio::time::{Instant, Sleep, sleep_until};

use super::bounded::Bounded;
use crate::api::error::LockTimeoutError;
use crate::api::guard::{MutexGuard, OwnedMutexGuard};
use crate::api::mutex::Mutex;
use crate::observe::Caller;
use crate::raw::{Acquisition, Attempt, Handle, Held};

impl<T: ?Sized> Mutex<T> {
    /// Waits for the lock, and gives up after `timeout`, counted from this call.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// use std::time::Duration;
    ///
    /// # #[tokio::main] async fn main() {
    /// let mutex = Mutex::new(());
    /// let _guard = mutex.lock().await;
    /// assert!(mutex.lock_timeout(Duration::from_millis(1)).await.is_err());
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// If the time runs out first. With a zero timeout, a free lock is taken and a held one fails
    /// at once. If the lock and the deadline have both come when the future is polled, the lock
    /// wins. A timeout that is too long for the clock means no limit.
    ///
    /// # Panics
    ///
    /// If it has to wait outside a tokio runtime with the timer enabled.
    ///
    /// # Cancel safety
    ///
    /// As for [`lock`](Self::lock). A wait that times out leaves the queue at once, even if you
    /// keep the future.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn lock_timeout(&self, timeout: Duration) -> LockTimeout<'_, T> {
        LockTimeout(Timed::new(self, deadline_after(timeout)))
    }

    /// Like [`lock_timeout`](Self::lock_timeout), but gives up at `deadline`. Use it when several
    /// waits share one time limit.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// use tokio::time::{Duration, Instant};
    ///
    /// # #[tokio::main] async fn main() -> std::io::Result<()> {
    /// let (from, to) = (Mutex::new(10), Mutex::new(0));
    /// let deadline = Instant::now() + Duration::from_secs(1);
    /// let mut from = from.lock_timeout_at(deadline).await?;
    /// let mut to = to.lock_timeout_at(deadline).await?;
    /// *to += std::mem::take(&mut *from);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// If the deadline comes first.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn lock_timeout_at(&self, deadline: Instant) -> LockTimeout<'_, T> {
        LockTimeout(Timed::new(self, reachable(deadline)))
    }

    /// Like [`lock_timeout`](Self::lock_timeout), but the future and the guard own an `Arc` and
    /// borrow nothing. Use it for a mutex that you have looked up, such as one key's in a map.
    ///
    /// If you wrap this in a helper, make that a plain `fn` with `#[track_caller]`, so that
    /// [diagnostics](crate::guides::debugging#when-it-can-mislead) name the helper's callers.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// use std::collections::HashMap;
    /// use std::sync::Arc;
    /// use std::time::Duration;
    ///
    /// # #[tokio::main] async fn main() -> std::io::Result<()> {
    /// let visits = HashMap::from([("ada", Arc::new(Mutex::new(0)))]);
    /// let ada = Arc::clone(&visits["ada"]);
    /// let mut count = ada.lock_timeout_owned(Duration::from_secs(1)).await?;
    /// tokio::spawn(async move { *count += 1 }).await?;
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// If the time runs out first.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn lock_timeout_owned(self: Arc<Self>, timeout: Duration) -> OwnedLockTimeout<T> {
        OwnedLockTimeout(Timed::new(self, deadline_after(timeout)))
    }

    /// Like [`lock_timeout_owned`](Self::lock_timeout_owned), but gives up at `deadline`.
    ///
    /// # Errors
    ///
    /// If the deadline comes first.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn lock_timeout_at_owned(self: Arc<Self>, deadline: Instant) -> OwnedLockTimeout<T> {
        OwnedLockTimeout(Timed::new(self, reachable(deadline)))
    }
}

/// `None` if that is too far off for the clock.
pub(super) fn deadline_after(timeout: Duration) -> Option<Instant> {
    Instant::now().checked_add(timeout).and_then(reachable)
}

/// tokio's timer rounds a deadline up by a millisecond, and panics if that overflows.
fn reachable(deadline: Instant) -> Option<Instant> {
    deadline.checked_add(Duration::from_millis(1)).and(Some(deadline))
}

pin_project! {
    /// A wait for any lock, and its timer.
    pub(crate) struct Timed<H: Handle<A::Raw>, A: Acquisition> {
        bounded: Bounded<H, A>,
        deadline: Option<Instant>,
        // Armed by the first poll that has to wait.
        #[pin]
        timer: Option<Sleep>,
    }
}

impl<H: Handle<A::Raw>, A: Acquisition> Timed<H, A> {
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub(super) fn new(handle: H, deadline: Option<Instant>) -> Self {
        Self { bounded: Bounded::new(handle, Caller::here()), deadline, timer: None }
    }
}

impl<H: Handle<A::Raw>, A: Acquisition> Future for Timed<H, A> {
    type Output = Result<Held<H, A>, LockTimeoutError>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        if let Some(held) = ready!(this.bounded.poll(cx)) {
            this.timer.set(None);
            return Poll::Ready(Ok(held));
        }
        if let (Some(deadline), None) = (*this.deadline, &*this.timer) {
            this.timer.set(Some(sleep_until(deadline)));
        }
        let Some(timer) = this.timer.as_pin_mut() else { return Poll::Pending };
        // The timer would not notice a deadline that has just passed until its next millisecond.
        if Instant::now() < timer.deadline() {
            ready!(pin!(unconstrained(timer)).poll(cx));
        }
        this.bounded.time_out(cx).map(Err)
    }
}

impl<H: Handle<A::Raw>, A: Acquisition> FusedFuture for Timed<H, A> {
    fn is_terminated(&self) -> bool {
        self.bounded.wait.is_terminated()
    }
}

future! {
    /// The future of [`Mutex::lock_timeout`] and [`Mutex::lock_timeout_at`]. It panics if polled
    /// after it has completed.
    LockTimeout<'a>(Timed<&'a Mutex<T>, Attempt>)
        -> Result<MutexGuard<'a, T>, LockTimeoutError> = |held| held.map(MutexGuard)
}

future! {
    /// The future of [`Mutex::lock_timeout_owned`] and [`Mutex::lock_timeout_at_owned`]. It panics
    /// if polled after it has completed.
    OwnedLockTimeout<>(Timed<Arc<Mutex<T>>, Attempt>)
        -> Result<OwnedMutexGuard<T>, LockTimeoutError> = |held| held.map(OwnedMutexGuard)
}
