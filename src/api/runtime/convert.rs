//! Lets `?` mix this crate's `TryLockError` with tokio's, for a program that has both kinds.

use crate::api::error::TryLockError;

impl From<tokio::sync::TryLockError> for TryLockError {
    fn from(_: tokio::sync::TryLockError) -> Self {
        Self(())
    }
}

impl From<TryLockError> for tokio::sync::TryLockError {
    fn from(_: TryLockError) -> Self {
        // tokio's error has no constructor.
        let mutex = tokio::sync::Mutex::const_new(());
        let _held = mutex.try_lock();
        mutex.try_lock().expect_err("the lock is held")
    }
}
