//! Waits that end when a `CancellationToken` is cancelled.

use alloc::sync::Arc;
use core::borrow::Borrow;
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
use crate::raw::{Acquisition, Attempt, Handle, Held};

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
    /// A wait for any lock, and its token.
    pub(crate) struct Cancellable<H: Handle<A::Raw>, A: Acquisition, K, F> {
        bounded: Bounded<H, A>,
        token: K,
        // Made by the first poll that has to wait, since cloning a token takes its internal lock.
        #[pin]
        cancelled: Option<F>,
    }
}

impl<H: Handle<A::Raw>, A: Acquisition, K, F> Cancellable<H, A, K, F> {
    #[cfg_attr(feature = "diagnostics", track_caller)]
    fn new(handle: H, token: K) -> Self {
        Self { bounded: Bounded::new(handle, Caller::here()), token, cancelled: None }
    }
}

impl<H: Handle<A::Raw>, A: Acquisition, K: Token<F>, F: Future> Future for Cancellable<H, A, K, F> {
    type Output = Option<Held<H, A>>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        if !(this.bounded.is_unpolled() && K::borrow(this.token).is_cancelled()) {
            if let Some(held) = ready!(this.bounded.poll(cx)) {
                return Poll::Ready(Some(held));
            }
            if this.cancelled.is_none() {
                this.cancelled.set(Some(this.token.watch()));
            }
            ready!(this.cancelled.as_pin_mut().expect("it has been made").poll(cx));
        }
        this.bounded.cancel();
        Poll::Ready(None)
    }
}

impl<H: Handle<A::Raw>, A: Acquisition, K: Token<F>, F: Future> FusedFuture
    for Cancellable<H, A, K, F>
{
    fn is_terminated(&self) -> bool {
        self.bounded.wait.is_terminated()
    }
}

future! {
    /// The future of [`Mutex::lock_until_cancelled`]. It panics if polled after it has completed.
    LockUntilCancelled<'a, 't>(
        Cancellable<&'a Mutex<T>, Attempt, &'t CancellationToken, WaitForCancellationFuture<'t>>
    ) -> Option<MutexGuard<'a, T>> = |held| held.map(MutexGuard)
}

future! {
    /// The future of [`Mutex::lock_until_cancelled_owned`]. It panics if polled after it has
    /// completed.
    OwnedLockUntilCancelled<>(
        Cancellable<Arc<Mutex<T>>, Attempt, CancellationToken, WaitForCancellationFutureOwned>
    ) -> Option<OwnedMutexGuard<T>> = |held| held.map(OwnedMutexGuard)
}
