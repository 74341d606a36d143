//! The reader-writer lock's waits that end at a deadline.

use core::time::Duration;

use futures_core::FusedFuture;

use super::data::RwLock;
use super::read::RwLockReadGuard;
use super::write::RwLockWriteGuard;
use crate::api::common::deadline::{Deadline, Timed};
use crate::api::common::error::LockTimeoutError;
use crate::raw::{Read, Write};

impl<T: ?Sized> RwLock<T> {
    /// Like [`read`](Self::read), but gives up after `timeout`, counted from this call. The rules
    /// are those of [`Mutex::lock_timeout`](crate::Mutex::lock_timeout).
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::RwLock;
    /// use std::time::Duration;
    ///
    /// # #[tokio::main] async fn main() {
    /// let lock = RwLock::new(());
    /// let _writer = lock.write().await;
    /// assert!(lock.read_timeout(Duration::from_millis(1)).await.is_err());
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// If the time runs out first, and [`try_read`](Self::try_read) would fail then too.
    ///
    /// # Panics
    ///
    /// At its first poll, unless that is in a tokio runtime with the timer enabled.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn read_timeout(
        &self,
        timeout: Duration,
    ) -> impl FusedFuture<Output = Result<RwLockReadGuard<'_, T>, LockTimeoutError>> {
        ReadTimeout(Timed::new(self, Deadline::after(timeout)))
    }

    /// Like [`write`](Self::write), but gives up after `timeout`, counted from this call. The
    /// readers that it held back are then let in, so a slow reader delays them only that long.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::RwLock;
    /// use std::time::Duration;
    ///
    /// # #[tokio::main] async fn main() {
    /// let lock = RwLock::new(());
    /// let _reader = lock.read().await;
    /// assert!(lock.write_timeout(Duration::from_millis(1)).await.is_err());
    /// assert!(lock.try_read().is_ok());
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// If the time runs out first.
    ///
    /// # Panics
    ///
    /// As for [`read_timeout`](Self::read_timeout).
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn write_timeout(
        &self,
        timeout: Duration,
    ) -> impl FusedFuture<Output = Result<RwLockWriteGuard<'_, T>, LockTimeoutError>> {
        WriteTimeout(Timed::new(self, Deadline::after(timeout)))
    }
}

future! {
    ReadTimeout<'a, T: ?Sized>(Timed<&'a RwLock<T>, Read>)
        -> Result<RwLockReadGuard<'a, T>, LockTimeoutError> = |raw| raw.map(RwLockReadGuard::new)
}

future! {
    WriteTimeout<'a, T: ?Sized>(Timed<&'a RwLock<T>, Write>)
        -> Result<RwLockWriteGuard<'a, T>, LockTimeoutError> = |raw| raw.map(RwLockWriteGuard::new)
}
