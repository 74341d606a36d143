//! Waits that end when a `CancellationToken` is cancelled.

use alloc::sync::Arc;
use core::fmt;
use core::pin::Pin;
use core::task::{Context, Poll, ready};

use futures_core::FusedFuture;
use pin_project_lite::pin_project;
use tokio_util::sync::{
    CancellationToken, WaitForCancellationFuture, WaitForCancellationFutureOwned,
};

use super::bounded::Bounded;
use crate::api::guard::{MutexGuard, OwnedMutexGuard};
use crate::api::mutex::Mutex;
use crate::observe::Caller;
use crate::raw::{Handle, Held};

impl<T: ?Sized> Mutex<T> {
    /// Waits for the lock, or gives `None` once `token` is cancelled. Use it to stop waiting when a
    /// service shuts down.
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
    ///
    /// As with `CancellationToken::run_until_cancelled`, a token that is already cancelled at the
    /// first poll gives `None` even if the lock is free. After that, the lock wins a tie.
    ///
    /// # Cancel safety
    ///
    /// As for [`lock`](Self::lock). A cancelled wait leaves the queue at once, even if you keep the
    /// future. The token has no effect on a guard that was already returned.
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

    /// Like [`lock_until_cancelled`](Self::lock_until_cancelled), but the future owns an `Arc` and
    /// the token, and neither it nor the guard borrows anything.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn lock_until_cancelled_owned(
        self: Arc<Self>,
        token: CancellationToken,
    ) -> OwnedLockUntilCancelled<T> {
        OwnedLockUntilCancelled { wait: Bounded::new(self, Caller::here()), token, cancelled: None }
    }
}

/// Polls `wait`, and if that is blocked, the token's future through `cancelled`.
fn poll_either<H: Handle>(
    wait: &mut Bounded<H>,
    token: &CancellationToken,
    cx: &mut Context<'_>,
    cancelled: impl FnOnce(&mut Context<'_>) -> Poll<()>,
) -> Poll<Option<Held<H>>> {
    if !(wait.is_unpolled() && token.is_cancelled()) {
        if let Some(held) = ready!(wait.poll(cx)) {
            return Poll::Ready(Some(held));
        }
        ready!(cancelled(cx));
    }
    wait.cancel();
    Poll::Ready(None)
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
        let held = ready!(poll_either(this.wait, this.token, cx, |cx| this.cancelled.poll(cx)));
        Poll::Ready(held.map(MutexGuard::new))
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

pin_project! {
    /// The future of [`Mutex::lock_until_cancelled_owned`]. It panics if polled after it has
    /// completed.
    #[must_use = "futures do nothing unless polled"]
    pub struct OwnedLockUntilCancelled<T: ?Sized> {
        wait: Bounded<Arc<Mutex<T>>>,
        token: CancellationToken,
        // Made by the first poll that has to wait, since cloning a token takes its internal lock.
        #[pin]
        cancelled: Option<WaitForCancellationFutureOwned>,
    }
}

impl<T: ?Sized> Future for OwnedLockUntilCancelled<T> {
    type Output = Option<OwnedMutexGuard<T>>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        let held = ready!(poll_either(this.wait, this.token, cx, |cx| {
            if this.cancelled.is_none() {
                this.cancelled.set(Some(this.token.clone().cancelled_owned()));
            }
            this.cancelled.as_pin_mut().expect("it was just made").poll(cx)
        }));
        Poll::Ready(held.map(OwnedMutexGuard::new))
    }
}

impl<T: ?Sized> FusedFuture for OwnedLockUntilCancelled<T> {
    fn is_terminated(&self) -> bool {
        self.wait.is_finished()
    }
}

impl<T: ?Sized> fmt::Debug for OwnedLockUntilCancelled<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OwnedLockUntilCancelled").finish_non_exhaustive()
    }
}
