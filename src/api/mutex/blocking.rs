//! The mutex's waits for plain threads.

use alloc::sync::Arc;
use core::time::Duration;
use std::time::Instant;

use super::data::Mutex;
use super::guard::{MutexGuard, OwnedMutexGuard};
use crate::api::common::blocking::{block, block_until};
use crate::api::common::error::LockTimeoutError;

impl<T: ?Sized> Mutex<T> {
    /// Blocks the thread until it has the lock. Use it to share a mutex between tasks and plain
    /// threads, which wait in the same queue.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// let mutex = Mutex::new(0);
    /// std::thread::scope(|scope| {
    ///     scope.spawn(|| *mutex.blocking_lock() += 1);
    ///     scope.spawn(|| *mutex.blocking_lock() += 1);
    /// });
    /// assert_eq!(mutex.into_inner(), 2);
    /// ```
    ///
    /// After a call that had to wait, the thread's next [`park`](std::thread::park) may return at once.
    ///
    /// # Panics
    ///
    /// With the `tokio` feature, if called from async code that tokio is running. Call it inside
    /// `spawn_blocking` or `block_in_place` instead.
    #[track_caller]
    pub fn blocking_lock(&self) -> MutexGuard<'_, T> {
        MutexGuard::new(block(self))
    }

    /// Like [`blocking_lock`](Self::blocking_lock), but the guard owns an `Arc` and borrows
    /// nothing.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// # use std::sync::Arc;
    /// let guard = Arc::new(Mutex::new(7)).blocking_lock_owned();
    /// assert_eq!(std::thread::spawn(move || *guard).join().unwrap(), 7);
    /// ```
    #[track_caller]
    pub fn blocking_lock_owned(self: Arc<Self>) -> OwnedMutexGuard<T> {
        OwnedMutexGuard::new(block(self))
    }

    /// Like [`blocking_lock`](Self::blocking_lock), but gives up after `timeout` on the system's
    /// clock.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// # use std::time::Duration;
    /// let mutex = Mutex::new(());
    /// let _guard = mutex.blocking_lock_timeout(Duration::ZERO).unwrap();
    /// assert!(mutex.blocking_lock_timeout(Duration::from_millis(1)).is_err());
    /// ```
    ///
    /// # Errors
    ///
    /// If the time runs out first. A free lock is taken even with a zero timeout, and a timeout
    /// that is too long for the clock means no limit.
    #[track_caller]
    pub fn blocking_lock_timeout(
        &self,
        timeout: Duration,
    ) -> Result<MutexGuard<'_, T>, LockTimeoutError> {
        block_until(self, Instant::now().checked_add(timeout)).map(MutexGuard::new)
    }
}
