//! Seats: waiters that can cancel a wait and come back to their place.

use alloc::sync::Arc;
use core::fmt;
use core::pin::Pin;
use core::task::{Context, Poll, ready};

use futures_core::FusedFuture;

use super::data::Mutex;
use super::guard::{MutexGuard, OwnedMutexGuard};
use crate::observe::Caller;
use crate::raw::{self, Attempt, Handle, Queue, RawGuard, SeatKind};

impl<T: ?Sized> Mutex<T> {
    /// Makes a [`Seat`], which lets a retry loop keep its place in the queue between tries.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// use tokio::time::{Duration, timeout};
    ///
    /// # #[tokio::main] async fn main() {
    /// let mutex = Mutex::new(0);
    /// let mut seat = mutex.reserved_seat();
    /// let mut guard = loop {
    ///     match timeout(Duration::from_secs(1), seat.lock()).await {
    ///         Ok(guard) => break guard,
    ///         Err(_) => println!("still waiting"),
    ///     }
    /// };
    /// *guard += 1;
    /// # }
    /// ```
    ///
    /// The place is kept until its turn comes. If that happens between two tries, the lock passes
    /// on at once, and the next try starts from the back. So keep the work between tries short, and
    /// do not let it wait for the same lock.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn reserved_seat(&self) -> Seat<'_, T> {
        Seat(raw::Seat::new(self, SeatKind::Reserved, Caller::here()))
    }

    /// Like [`reserved_seat`](Self::reserved_seat), but cheaper, and less sure to keep the place.
    ///
    /// A reserved seat allocates each time that it joins the queue, and this one does not. In
    /// return, it loses its place if the waiter just behind it is polled or cancelled between two
    /// tries. That includes a waiter that joins at that moment, and a reserved seat just behind
    /// takes the place without being polled, so do not mix the two kinds on one mutex.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// use tokio::time::{Duration, timeout};
    ///
    /// # #[tokio::main] async fn main() {
    /// let mutex = Mutex::new(0);
    /// let guard = mutex.lock().await;
    /// let mut seat = mutex.seat();
    /// assert!(timeout(Duration::from_millis(1), seat.lock()).await.is_err());
    /// drop(guard);
    /// *seat.lock().await += 1;
    /// # }
    /// ```
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn seat(&self) -> Seat<'_, T> {
        Seat(raw::Seat::new(self, SeatKind::Ordinary, Caller::here()))
    }

    /// Like [`seat`](Self::seat), but the seat and its guards own an `Arc` and borrow nothing.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn seat_owned(self: Arc<Self>) -> OwnedSeat<T> {
        OwnedSeat(raw::Seat::new(self, SeatKind::Ordinary, Caller::here()))
    }

    /// Like [`reserved_seat`](Self::reserved_seat), but the seat and its guards own an `Arc` and
    /// borrow nothing.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn reserved_seat_owned(self: Arc<Self>) -> OwnedSeat<T> {
        OwnedSeat(raw::Seat::new(self, SeatKind::Reserved, Caller::here()))
    }
}

/// A place in a mutex's queue that lasts from one try to the next.
///
/// Make a seat with [`Mutex::reserved_seat`] or [`Mutex::seat`], outside your retry loop, and call
/// [`lock`](Self::lock) on it inside. Each try, or *attempt*, lasts until it gives a guard or is
/// cancelled. Between attempts the seat holds nobody up, and you can drop it at any moment. The
/// [cancellation guide](crate::guides::cancellation#retry-without-losing-your-place) has a whole
/// program.
///
/// On a [barging](Mutex::barging) mutex, the place decides when you are woken, and running tasks
/// may still go first. If more than 64 do so between two attempts, a seat from [`Mutex::seat`]
/// that has nobody behind it may have to join the queue again.
pub struct Seat<'a, T: ?Sized>(raw::Seat<&'a Mutex<T>>);

impl<'a, T: ?Sized> Seat<'a, T> {
    /// Waits for the lock, in the place of the last cancelled attempt if that is still there.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// # #[tokio::main] async fn main() {
    /// let mutex = Mutex::new(0);
    /// let mut seat = mutex.seat();
    /// *seat.lock().await += 1;
    /// assert_eq!(*seat.lock().await, 1);
    /// # }
    /// ```
    ///
    /// # Cancel safety
    ///
    /// Dropping the future ends the attempt and keeps the place. So give `select!` a new future
    /// each time round. A `&mut` to one that lives on would still be waiting.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn lock(&mut self) -> SeatLock<'_, 'a, T> {
        SeatLock(Borrowed(Some(self.0.called_by(Caller::here()))))
    }

    /// Starts an attempt, or continues the current one, from a hand-written `poll` method. Only the
    /// latest waker is woken.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// # use std::task::{Context, Waker};
    /// let mutex = Mutex::new(());
    /// let mut seat = mutex.seat();
    /// let mut cx = Context::from_waker(Waker::noop());
    ///
    /// let guard = mutex.try_lock().unwrap();
    /// assert!(seat.poll_lock(&mut cx).is_pending());
    /// seat.abort();
    /// drop(guard);
    /// assert!(seat.poll_lock(&mut cx).is_ready());
    /// assert!(seat.regained_place());
    /// ```
    ///
    /// # Cancel safety
    ///
    /// After `Pending` the attempt goes on waiting, and blocks the queue when its turn comes. If
    /// you stop polling, call [`abort`](Self::abort) or drop the seat.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn poll_lock(&mut self, cx: &mut Context<'_>) -> Poll<MutexGuard<'a, T>> {
        self.0.called_by(Caller::here()).poll(cx).map(MutexGuard::new)
    }

    /// Ends an attempt that [`poll_lock`](Self::poll_lock) started, and keeps the place. If its
    /// turn has already come, the lock passes on and the place is lost.
    pub fn abort(&mut self) {
        self.0.abort();
    }

    /// Whether the latest attempt took up the place of an earlier one. An attempt's first poll
    /// settles this. [`poll_lock`](Self::poll_lock) has an example.
    pub fn regained_place(&self) -> bool {
        self.0.regained()
    }
}

/// A [`Seat`] that owns an `Arc` of its mutex, for hand-written futures and services.
///
/// Made by [`Mutex::seat_owned`] or [`Mutex::reserved_seat_owned`].
pub struct OwnedSeat<T: ?Sized>(raw::Seat<Arc<Mutex<T>>>);

impl<T: ?Sized> OwnedSeat<T> {
    /// Like [`Seat::lock`], but gives an owned guard.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// # use std::sync::Arc;
    /// # #[tokio::main] async fn main() {
    /// let mut seat = Arc::new(Mutex::new(7)).seat_owned();
    /// let task = tokio::spawn(async move { *seat.lock().await });
    /// assert_eq!(task.await.unwrap(), 7);
    /// # }
    /// ```
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn lock(&mut self) -> OwnedSeatLock<'_, T> {
        OwnedSeatLock(Borrowed(Some(self.0.called_by(Caller::here()))))
    }

    /// Like [`Seat::poll_lock`], but gives an owned guard.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// # use std::sync::Arc;
    /// # #[tokio::main] async fn main() {
    /// let mut seat = Arc::new(Mutex::new(7)).seat_owned();
    /// let guard = std::future::poll_fn(|cx| seat.poll_lock(cx)).await;
    /// assert_eq!(*guard, 7);
    /// # }
    /// ```
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn poll_lock(&mut self, cx: &mut Context<'_>) -> Poll<OwnedMutexGuard<T>> {
        self.0.called_by(Caller::here()).poll(cx).map(OwnedMutexGuard::new)
    }

    /// See [`Seat::abort`].
    pub fn abort(&mut self) {
        self.0.abort();
    }

    /// See [`Seat::regained_place`].
    pub fn regained_place(&self) -> bool {
        self.0.regained()
    }
}

/// A seat, lent to a future until that completes. Dropping it earlier aborts the attempt.
pub(crate) struct Borrowed<'s, H: Handle<Queue> + Clone>(Option<&'s mut raw::Seat<H>>);

impl<H: Handle<Queue> + Clone> Future for Borrowed<'_, H> {
    type Output = RawGuard<H, Attempt>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<RawGuard<H, Attempt>> {
        let Some(seat) = &mut self.0 else { raw::polled_after_completion() };
        let guard = ready!(raw::Seat::poll(seat, cx));
        self.0 = None;
        Poll::Ready(guard)
    }
}

impl<H: Handle<Queue> + Clone> FusedFuture for Borrowed<'_, H> {
    fn is_terminated(&self) -> bool {
        self.0.is_none()
    }
}

impl<H: Handle<Queue> + Clone> Drop for Borrowed<'_, H> {
    fn drop(&mut self) {
        if let Some(seat) = &mut self.0 {
            seat.abort();
        }
    }
}

future! {
    /// The future of [`Seat::lock`]. It is `Unpin`, and panics if polled after it has completed.
    SeatLock<'s, 'a, T: ?Sized>(Borrowed<'s, &'a Mutex<T>>) -> MutexGuard<'a, T> = MutexGuard::new
}

future! {
    /// The future of [`OwnedSeat::lock`]. It is `Unpin`, and panics if polled after it has
    /// completed.
    OwnedSeatLock<'s, T: ?Sized>(Borrowed<'s, Arc<Mutex<T>>>) -> OwnedMutexGuard<T> = OwnedMutexGuard::new
}

impl<T: ?Sized> fmt::Debug for Seat<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Seat").field("kind", &self.0.kind()).finish_non_exhaustive()
    }
}

impl<T: ?Sized> fmt::Debug for OwnedSeat<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OwnedSeat").field("kind", &self.0.kind()).finish_non_exhaustive()
    }
}
