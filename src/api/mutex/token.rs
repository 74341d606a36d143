//! Waits that end when a `CancellationToken` is cancelled.

use alloc::sync::Arc;
use core::borrow::Borrow;
use core::mem;
use core::pin::Pin;
use core::task::{Context, Poll, ready};

use futures_core::FusedFuture;
use pin_project_lite::pin_project;
use tokio_util::sync::{
    CancellationToken, WaitForCancellationFuture, WaitForCancellationFutureOwned,
};

use super::data::Mutex;
use super::guard::{MutexGuard, OwnedMutexGuard};
use crate::observe::Caller;
use crate::raw::{Attempt, Handle, Queue, RawGuard, Wait};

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
        LockUntilCancelled(Cancellable::new(self, token))
    }

    /// Like [`lock_until_cancelled`](Self::lock_until_cancelled), but the future owns an `Arc` and
    /// the token, and neither it nor the guard borrows anything.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn lock_until_cancelled_owned(
        self: Arc<Self>,
        token: CancellationToken,
    ) -> OwnedLockUntilCancelled<T> {
        OwnedLockUntilCancelled(Cancellable::new(self, token))
    }
}

/// A token, borrowed or owned, whose cancellation is awaited by a future of type `F`.
trait Token<F>: Borrow<CancellationToken> {
    fn watch(&self) -> F;
}

impl<'t> Token<WaitForCancellationFuture<'t>> for &'t CancellationToken {
    fn watch(&self) -> WaitForCancellationFuture<'t> {
        self.cancelled()
    }
}

impl Token<WaitForCancellationFutureOwned> for CancellationToken {
    fn watch(&self) -> WaitForCancellationFutureOwned {
        self.clone().cancelled_owned()
    }
}

pin_project! {
    pub(crate) struct Cancellable<H: Handle<Queue>, K, F> {
        wait: Wait<H, Attempt>,
        token: K,
        has_been_polled: bool,
        // Made by the first poll that has to wait, since cloning a token takes its internal lock.
        #[pin]
        cancelled: Option<F>,
    }
}

impl<H: Handle<Queue>, K, F> Cancellable<H, K, F> {
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn new(handle: H, token: K) -> Self {
        let wait = Wait::new(handle, Caller::here());
        Self { wait, token, has_been_polled: false, cancelled: None }
    }
}

impl<H: Handle<Queue>, K: Token<F>, F: Future> Future for Cancellable<H, K, F> {
    type Output = Option<RawGuard<H, Attempt>>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        let is_first_poll = !mem::replace(this.has_been_polled, true);
        if !(is_first_poll && K::borrow(this.token).is_cancelled()) {
            let poll = this.wait.poll(cx);
            if poll.is_ready() || !this.wait.is_blocked() {
                return poll.map(Some);
            }
            if this.cancelled.is_none() {
                this.cancelled.set(Some(this.token.watch()));
            }
            ready!(this.cancelled.as_pin_mut().expect("it has been made").poll(cx));
        }
        this.wait.cancel();
        Poll::Ready(None)
    }
}

impl<H: Handle<Queue>, K: Token<F>, F: Future> FusedFuture for Cancellable<H, K, F> {
    fn is_terminated(&self) -> bool {
        self.wait.is_terminated()
    }
}

future! {
    /// The future of [`Mutex::lock_until_cancelled`]. It panics if polled after it has completed.
    LockUntilCancelled<'a, 't, T: ?Sized>(
        Cancellable<&'a Mutex<T>, &'t CancellationToken, WaitForCancellationFuture<'t>>
    ) -> Option<MutexGuard<'a, T>> = |raw| raw.map(MutexGuard::new)
}

future! {
    /// The future of [`Mutex::lock_until_cancelled_owned`]. It panics if polled after it has
    /// completed.
    OwnedLockUntilCancelled<T: ?Sized>(
        Cancellable<Arc<Mutex<T>>, CancellationToken, WaitForCancellationFutureOwned>
    ) -> Option<OwnedMutexGuard<T>> = |raw| raw.map(OwnedMutexGuard::new)
}
