//! Waiting for the lock, and trying it.

use alloc::sync::Arc;
use core::fmt;

use super::data::Mutex;
use super::guard::{MutexGuard, OwnedMutexGuard};
use crate::api::common::error::TryLockError;
use crate::observe::Caller;
use crate::raw::{Attempt, RawGuard, Wait};

impl<T: ?Sized> Mutex<T> {
    /// Waits for the lock, and returns a guard that releases it when dropped.
    ///
    /// The future takes its place in the queue when it is first polled.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// # #[tokio::main] async fn main() {
    /// let mutex = Mutex::new(1);
    /// *mutex.lock().await += 1;
    /// assert_eq!(*mutex.lock().await, 2);
    /// # }
    /// ```
    ///
    /// # Cancel safety
    ///
    /// Dropping the future leaves the queue, and passes the lock on if it had just arrived. The
    /// next call starts from the back, unless you use a [`reserved_seat`](Self::reserved_seat).
    ///
    /// Do not keep the future without polling it: when its turn comes, it
    /// [blocks those behind it](crate::guides::cancellation#futurelock). It may also yield when the
    /// lock is free, to let other tasks run, so use [`try_lock`](Self::try_lock) and not a single
    /// poll to find out whether it is.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn lock(&self) -> Lock<'_, T> {
        Lock(Wait::new(self, Caller::here()))
    }

    /// Like [`lock`](Self::lock), but the future and the guard own an `Arc` and borrow nothing.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// # use std::sync::Arc;
    /// # #[tokio::main] async fn main() {
    /// let mutex = Arc::new(Mutex::new(1));
    /// let mut guard = Arc::clone(&mutex).lock_owned().await;
    /// tokio::spawn(async move { *guard += 1 });
    /// assert_eq!(*mutex.lock().await, 2);
    /// # }
    /// ```
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn lock_owned(self: Arc<Self>) -> OwnedLock<T> {
        OwnedLock(Wait::new(self, Caller::here()))
    }

    /// Takes the lock if it is free, without waiting.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// let mutex = Mutex::new(1);
    /// let guard = mutex.try_lock().unwrap();
    /// assert!(mutex.try_lock().is_err());
    /// drop(guard);
    /// assert!(mutex.try_lock().is_ok());
    /// ```
    ///
    /// # Errors
    ///
    /// If somebody holds the lock or is waiting for it. On a [barging](Self::barging) mutex, a
    /// waiter counts only once the lock has been saved for it.
    /// An unlock or a cancel that another thread has not yet finished counts too.
    ///
    /// Cancelled waits do not count, and nor does a [`seat`](Self::seat) whose owner is away,
    /// though this call may cost that seat its place.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn try_lock(&self) -> Result<MutexGuard<'_, T>, TryLockError> {
        RawGuard::try_take(self, Caller::here()).map(MutexGuard::new).ok_or(TryLockError(()))
    }

    /// Like [`try_lock`](Self::try_lock), but the guard owns an `Arc` and borrows nothing.
    ///
    /// # Errors
    ///
    /// As for [`try_lock`](Self::try_lock).
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn try_lock_owned(self: Arc<Self>) -> Result<OwnedMutexGuard<T>, TryLockError> {
        RawGuard::try_take(self, Caller::here()).map(OwnedMutexGuard::new).ok_or(TryLockError(()))
    }

    pub(crate) fn try_lock_to_format(&self) -> Option<MutexGuard<'_, T>> {
        RawGuard::try_take(self, Caller::formatting()).map(MutexGuard::new)
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for Mutex<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = f.debug_struct("Mutex");
        match self.try_lock_to_format() {
            Some(guard) => out.field("data", &guard).finish(),
            None => out.field("data", &format_args!("<locked>")).finish(),
        }
    }
}

future! {
    /// The future of [`Mutex::lock`]. It is `Unpin`, and panics if polled after it has completed.
    Lock<'a, T: ?Sized>(Wait<&'a Mutex<T>, Attempt>) -> MutexGuard<'a, T> = MutexGuard::new
}

future! {
    /// The future of [`Mutex::lock_owned`]. It is `Unpin`, and panics if polled after it has
    /// completed.
    OwnedLock<T: ?Sized>(Wait<Arc<Mutex<T>>, Attempt>) -> OwnedMutexGuard<T> = OwnedMutexGuard::new
}
