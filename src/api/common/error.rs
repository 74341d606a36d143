//! The errors of a call that does not get its lock.

use core::error::Error;
use core::fmt;

#[cfg(feature = "std")]
use crate::observe::Clue;

/// The error from [`Mutex::try_lock`](crate::Mutex::try_lock) and the other `try_` calls, when the
/// lock cannot be taken without waiting.
///
/// Either somebody holds the lock, or it is the turn of a task that was already waiting.
///
/// With the `tokio` feature, this converts to and from `tokio::sync::TryLockError`, so `?` works
/// in a function that returns either.
///
/// # Examples
///
/// ```
/// # use abortable_mutex::Mutex;
/// let mutex = Mutex::new(());
/// let _guard = mutex.try_lock().unwrap();
/// assert_eq!(mutex.try_lock().unwrap_err().to_string(), "operation would block");
/// ```
#[derive(Debug)]
pub struct TryLockError(pub(crate) ());

impl fmt::Display for TryLockError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("operation would block")
    }
}

impl Error for TryLockError {}

#[cfg(feature = "tokio")]
impl From<tokio::sync::TryLockError> for TryLockError {
    fn from(_: tokio::sync::TryLockError) -> Self {
        Self(())
    }
}

#[cfg(feature = "tokio")]
impl From<TryLockError> for tokio::sync::TryLockError {
    fn from(_: TryLockError) -> Self {
        // tokio's error has no constructor.
        let mutex = tokio::sync::Mutex::const_new(());
        let _held = mutex.try_lock();
        mutex.try_lock().expect_err("the lock is held")
    }
}

/// The error from a wait with a time limit, when the time runs out before the lock is free.
///
/// It converts to an [`io::Error`](std::io::Error) of kind `TimedOut`, so `?` works in a function
/// that returns `io::Result`.
///
/// # Examples
///
/// ```
/// # use abortable_mutex::Mutex;
/// use std::{io, time::Duration};
///
/// let mutex = Mutex::new(());
/// let _guard = mutex.blocking_lock();
/// let error = mutex.blocking_lock_timeout(Duration::from_millis(1)).unwrap_err();
/// assert_eq!(io::Error::from(error).kind(), io::ErrorKind::TimedOut);
/// ```
///
/// With the `diagnostics` feature, the message also gives the file and line where the current
/// holder took the lock, and the lock's [name](crate::Mutex::named) or the line that made it. The
/// message is for people, and may gain words in any release. Any two of these errors compare equal,
/// even if their messages differ.
#[cfg(feature = "std")]
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LockTimeoutError(pub(crate) Clue);

#[cfg(feature = "std")]
impl fmt::Display for LockTimeoutError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "timed out waiting for the lock{}", self.0)
    }
}

#[cfg(feature = "std")]
impl Error for LockTimeoutError {}

#[cfg(feature = "std")]
impl From<LockTimeoutError> for std::io::Error {
    fn from(error: LockTimeoutError) -> Self {
        Self::new(std::io::ErrorKind::TimedOut, error)
    }
}
