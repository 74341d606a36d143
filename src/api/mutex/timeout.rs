//! The mutex's waits that end at a deadline on tokio's clock.

use alloc::sync::Arc;
use core::time::Duration;

use tokio::time::Instant;

use super::data::Mutex;
use super::guard::{MutexGuard, OwnedMutexGuard};
use crate::api::common::deadline::{Deadline, Timed};
use crate::api::common::error::LockTimeoutError;
use crate::raw::Attempt;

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
    /// At its first poll, unless that is in a tokio runtime with the timer enabled.
    ///
    /// # Cancel safety
    ///
    /// As for [`lock`](Self::lock). A wait that times out leaves the queue at once, even if you
    /// keep the future.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn lock_timeout(&self, timeout: Duration) -> LockTimeout<'_, T> {
        LockTimeout(Timed::new(self, Deadline::after(timeout)))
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
        LockTimeout(Timed::new(self, Deadline::at(deadline)))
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
        OwnedLockTimeout(Timed::new(self, Deadline::after(timeout)))
    }

    /// Like [`lock_timeout_owned`](Self::lock_timeout_owned), but gives up at `deadline`.
    ///
    /// # Errors
    ///
    /// If the deadline comes first.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn lock_timeout_at_owned(self: Arc<Self>, deadline: Instant) -> OwnedLockTimeout<T> {
        OwnedLockTimeout(Timed::new(self, Deadline::at(deadline)))
    }
}

future! {
    /// The future of [`Mutex::lock_timeout`] and [`Mutex::lock_timeout_at`]. It panics if polled
    /// after it has completed.
    LockTimeout<'a, T: ?Sized>(Timed<&'a Mutex<T>, Attempt>)
        -> Result<MutexGuard<'a, T>, LockTimeoutError> = |raw| raw.map(MutexGuard::new)
}

future! {
    /// The future of [`Mutex::lock_timeout_owned`] and [`Mutex::lock_timeout_at_owned`]. It panics
    /// if polled after it has completed.
    OwnedLockTimeout<T: ?Sized>(Timed<Arc<Mutex<T>>, Attempt>)
        -> Result<OwnedMutexGuard<T>, LockTimeoutError> = |raw| raw.map(OwnedMutexGuard::new)
}
