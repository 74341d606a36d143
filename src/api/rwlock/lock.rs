//! Waiting for the lock, trying it, and blocking for it.

use alloc::sync::Arc;
use core::fmt;

use futures_core::FusedFuture;

use super::data::RwLock;
use super::read::{OwnedRwLockReadGuard, RwLockReadGuard};
use super::write::{OwnedRwLockWriteGuard, RwLockWriteGuard};
#[cfg(feature = "std")]
use crate::api::common::blocking::block;
use crate::api::common::error::TryLockError;
use crate::observe::Caller;
use crate::raw::{RawGuard, Read, Wait, Write};

impl<T: ?Sized> RwLock<T> {
    /// Waits until no writer holds the lock or is ahead in the queue, and returns a guard that can
    /// read the data.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::RwLock;
    /// # #[tokio::main] async fn main() {
    /// let lock = RwLock::new(1);
    /// assert_eq!(*lock.read().await, 1);
    /// # }
    /// ```
    ///
    /// # Deadlocks
    ///
    /// Do not call this while the same task already reads the lock. If a writer has asked in
    /// between, the second read waits for that writer, and the writer waits for the first read.
    ///
    /// # Cancel safety
    ///
    /// As for [`Mutex::lock`](crate::Mutex::lock): dropping the future leaves the queue, and passes
    /// the lock on if it had just arrived.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn read(&self) -> impl FusedFuture<Output = RwLockReadGuard<'_, T>> + Unpin {
        Reading(Wait::new(self, Caller::here()))
    }

    /// Waits until nobody else holds the lock, and returns a guard that can change the data.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::RwLock;
    /// # #[tokio::main] async fn main() {
    /// let lock = RwLock::new(1);
    /// *lock.write().await += 1;
    /// assert_eq!(*lock.read().await, 2);
    /// # }
    /// ```
    ///
    /// # Cancel safety
    ///
    /// As for [`read`](Self::read). The readers that only this call held back are let in.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn write(&self) -> impl FusedFuture<Output = RwLockWriteGuard<'_, T>> + Unpin {
        Writing(Wait::new(self, Caller::here()))
    }

    /// Like [`read`](Self::read), but the future and the guard own an `Arc` and borrow nothing.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::RwLock;
    /// # use std::sync::Arc;
    /// # #[tokio::main] async fn main() {
    /// let guard = Arc::new(RwLock::new(7)).read_owned().await;
    /// assert_eq!(tokio::spawn(async move { *guard }).await.unwrap(), 7);
    /// # }
    /// ```
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn read_owned(
        self: Arc<Self>,
    ) -> impl FusedFuture<Output = OwnedRwLockReadGuard<T>> + Unpin {
        OwnedReading(Wait::new(self, Caller::here()))
    }

    /// Like [`write`](Self::write), but the future and the guard own an `Arc` and borrow nothing.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::RwLock;
    /// # use std::sync::Arc;
    /// # #[tokio::main] async fn main() {
    /// let lock = Arc::new(RwLock::new(1));
    /// let mut guard = Arc::clone(&lock).write_owned().await;
    /// tokio::spawn(async move { *guard += 1 });
    /// assert_eq!(*lock.read().await, 2);
    /// # }
    /// ```
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn write_owned(
        self: Arc<Self>,
    ) -> impl FusedFuture<Output = OwnedRwLockWriteGuard<T>> + Unpin {
        OwnedWriting(Wait::new(self, Caller::here()))
    }

    /// Takes the lock to read, if that needs no wait.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::RwLock;
    /// let lock = RwLock::new(1);
    /// let _reader = lock.try_read().unwrap();
    /// assert!(lock.try_read().is_ok() && lock.try_write().is_err());
    /// ```
    ///
    /// # Errors
    ///
    /// If a writer holds the lock or is waiting for it, or the lock has all the readers that it
    /// allows. On a [barging](Self::barging) lock, a writer counts only once its turn has come. An
    /// unlock or a cancel that another thread has not yet finished counts too.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn try_read(&self) -> Result<RwLockReadGuard<'_, T>, TryLockError> {
        RawGuard::try_take(self, Caller::here()).map(RwLockReadGuard::new).ok_or(TryLockError(()))
    }

    /// Takes the lock to write, if that needs no wait.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::RwLock;
    /// let lock = RwLock::new(1);
    /// let _writer = lock.try_write().unwrap();
    /// assert!(lock.try_read().is_err() && lock.try_write().is_err());
    /// ```
    ///
    /// # Errors
    ///
    /// If anybody holds the lock or is waiting for it. On a [barging](Self::barging) lock, a waiter
    /// counts only once the next turn is its own. An unlock or a cancel that another thread has not
    /// yet finished counts too.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn try_write(&self) -> Result<RwLockWriteGuard<'_, T>, TryLockError> {
        RawGuard::try_take(self, Caller::here()).map(RwLockWriteGuard::new).ok_or(TryLockError(()))
    }

    /// Like [`try_read`](Self::try_read), but the guard owns an `Arc` and borrows nothing.
    ///
    /// # Errors
    ///
    /// As for [`try_read`](Self::try_read).
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn try_read_owned(self: Arc<Self>) -> Result<OwnedRwLockReadGuard<T>, TryLockError> {
        RawGuard::try_take(self, Caller::here())
            .map(OwnedRwLockReadGuard::new)
            .ok_or(TryLockError(()))
    }

    /// Like [`try_write`](Self::try_write), but the guard owns an `Arc` and borrows nothing.
    ///
    /// # Errors
    ///
    /// As for [`try_write`](Self::try_write).
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn try_write_owned(self: Arc<Self>) -> Result<OwnedRwLockWriteGuard<T>, TryLockError> {
        RawGuard::try_take(self, Caller::here())
            .map(OwnedRwLockWriteGuard::new)
            .ok_or(TryLockError(()))
    }

    /// Blocks the thread until it can read. Plain threads wait in the same queue as tasks.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::RwLock;
    /// let lock = RwLock::new(0);
    /// std::thread::scope(|scope| {
    ///     scope.spawn(|| *lock.blocking_write() += 1);
    /// });
    /// assert_eq!(*lock.blocking_read(), 1);
    /// ```
    ///
    /// # Panics
    ///
    /// As for [`Mutex::blocking_lock`](crate::Mutex::blocking_lock): with the `tokio` feature, if
    /// called from async code that tokio is running.
    #[cfg(feature = "std")]
    #[track_caller]
    pub fn blocking_read(&self) -> RwLockReadGuard<'_, T> {
        RwLockReadGuard::new(block(self))
    }

    /// Blocks the thread until it can write.
    ///
    /// # Panics
    ///
    /// As for [`blocking_read`](Self::blocking_read), which has an example.
    #[cfg(feature = "std")]
    #[track_caller]
    pub fn blocking_write(&self) -> RwLockWriteGuard<'_, T> {
        RwLockWriteGuard::new(block(self))
    }

    /// Like [`blocking_read`](Self::blocking_read), but the guard owns an `Arc` and borrows
    /// nothing.
    ///
    /// # Panics
    ///
    /// In the same cases.
    #[cfg(feature = "std")]
    #[track_caller]
    pub fn blocking_read_owned(self: Arc<Self>) -> OwnedRwLockReadGuard<T> {
        OwnedRwLockReadGuard::new(block(self))
    }

    /// Like [`blocking_write`](Self::blocking_write), but the guard owns an `Arc` and borrows
    /// nothing.
    ///
    /// # Panics
    ///
    /// In the same cases.
    #[cfg(feature = "std")]
    #[track_caller]
    pub fn blocking_write_owned(self: Arc<Self>) -> OwnedRwLockWriteGuard<T> {
        OwnedRwLockWriteGuard::new(block(self))
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for RwLock<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = f.debug_struct("RwLock");
        match RawGuard::try_take(self, Caller::formatting()).map(RwLockReadGuard::new) {
            Some(guard) => out.field("data", &guard).finish(),
            None => out.field("data", &format_args!("<locked>")).finish(),
        }
    }
}

// As with tokio's lock, users cannot name these.

future!(Reading<'a, T: ?Sized>(Wait<&'a RwLock<T>, Read>) -> RwLockReadGuard<'a, T> = RwLockReadGuard::new);
future!(Writing<'a, T: ?Sized>(Wait<&'a RwLock<T>, Write>) -> RwLockWriteGuard<'a, T> = RwLockWriteGuard::new);
future! {
    OwnedReading<T: ?Sized>(Wait<Arc<RwLock<T>>, Read>) -> OwnedRwLockReadGuard<T> = OwnedRwLockReadGuard::new
}
future! {
    OwnedWriting<T: ?Sized>(Wait<Arc<RwLock<T>>, Write>) -> OwnedRwLockWriteGuard<T> = OwnedRwLockWriteGuard::new
}
