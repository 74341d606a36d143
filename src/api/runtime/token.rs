//! Waits that end when a `CancellationToken` is cancelled.

use core::fmt;
use core::pin::Pin;
use core::task::{Context, Poll, ready};

use futures_core::FusedFuture;
use pin_project_lite::pin_project;
use tokio_util::sync::{CancellationToken, WaitForCancellationFuture};

use super::bounded::Bounded;
use crate::api::guard::MutexGuard;
use crate::api::mutex::Mutex;
use crate::observe::Caller;

impl<T: ?Sized> Mutex<T> {
    /// Waits for the lock, or gives `None` once `token` is cancelled. Needs the `tokio-util`
    /// feature.
    ///
    /// The rules are those of [`CancellationToken::run_until_cancelled`]. A token that is already
    /// cancelled at the first poll gives `None`, even if the lock is free. After that, the lock
    /// wins a tie. Only the first poll yields for the task's cooperative budget, so the wait ends
    /// even in a task that never has any left.
    ///
    /// For an owned guard or a seat, use tokio-util's `with_cancellation_token` on its future.
    ///
    /// # Cancel safety
    ///
    /// As for [`lock`](Self::lock). A cancelled wait leaves the queue at once, even if the future
    /// is kept. The token has no effect on a guard that was already returned.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// use tokio_util::sync::CancellationToken;
    ///
    /// # #[tokio::main] async fn main() {
    /// let (mutex, shutdown) = (Mutex::new(()), CancellationToken::new());
    /// assert!(mutex.lock_until_cancelled(&shutdown).await.is_some());
    /// shutdown.cancel();
    /// assert!(mutex.lock_until_cancelled(&shutdown).await.is_none());
    /// # }
    /// ```
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn lock_until_cancelled<'a, 't>(
        &'a self,
        token: &'t CancellationToken,
    ) -> LockUntilCancelled<'a, 't, T> {
        LockUntilCancelled {
            wait: Bounded::new(self, Caller::here()),
            token,
            cancelled: token.cancelled(),
        }
    }
}

pin_project! {
    /// The future of [`Mutex::lock_until_cancelled`]. It panics if polled after it has completed.
    #[must_use = "futures do nothing unless polled"]
    pub struct LockUntilCancelled<'a, 't, T: ?Sized> {
        wait: Bounded<&'a Mutex<T>>,
        token: &'t CancellationToken,
        #[pin]
        cancelled: WaitForCancellationFuture<'t>,
    }
}

impl<'a, T: ?Sized> Future for LockUntilCancelled<'a, '_, T> {
    type Output = Option<MutexGuard<'a, T>>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        if !(this.wait.is_unpolled() && this.token.is_cancelled()) {
            if let Some(held) = ready!(this.wait.poll(cx)) {
                return Poll::Ready(Some(MutexGuard::new(held)));
            }
            ready!(this.cancelled.poll(cx));
        }
        this.wait.cancel();
        Poll::Ready(None)
    }
}

impl<T: ?Sized> FusedFuture for LockUntilCancelled<'_, '_, T> {
    fn is_terminated(&self) -> bool {
        self.wait.is_finished()
    }
}

impl<T: ?Sized> fmt::Debug for LockUntilCancelled<'_, '_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LockUntilCancelled").finish_non_exhaustive()
    }
}
