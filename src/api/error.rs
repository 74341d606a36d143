//! The crate's errors.

use core::error::Error;
use core::fmt;
use core::panic::Location;

#[cfg(feature = "std")]
use crate::observe::{Clue, Observer};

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
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LockTimeoutError(Clue);

#[cfg(feature = "std")]
impl LockTimeoutError {
    /// The error of a wait that has not yet left the lock that `observer` watches.
    #[inline]
    pub(crate) fn new(observer: Option<&Observer>) -> Self {
        #[allow(clippy::unit_arg, reason = "a clue is empty without `diagnostics`")]
        Self(observer.map(Observer::clue).unwrap_or_default())
    }
}

#[cfg(feature = "std")]
impl fmt::Display for LockTimeoutError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("timed out waiting for the lock")?;
        #[cfg(feature = "diagnostics")]
        self.0.fmt(f)?;
        Ok(())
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

/// The error from a [`RobustMutex`](crate::RobustMutex) whose data may have been left half changed.
///
/// An earlier holder of the lock began a change and did not finish it. This error describes that
/// holder, not the call that received the error. Later callers get the same error until one of
/// them [repairs](crate::RobustMutex::repair) the mutex.
///
/// With the `std` feature it converts to an [`io::Error`](std::io::Error) of kind `Other`. The kind
/// is not `Interrupted`, because callers retry that one at once, and this error would not go away.
///
/// # Examples
///
/// ```
/// # use abortable_mutex::RobustMutex;
/// # #[tokio::main] async fn main() {
/// let mutex = RobustMutex::new(0);
/// let (guard, line) = (mutex.lock().await, line!());
/// drop(guard); // The guard is dropped without `finish`.
///
/// let error = mutex.inspect().await.unwrap_err();
/// assert!(error.is_cancelled() && !error.is_panic());
/// assert_eq!(error.location().line(), line);
/// # }
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interrupted {
    ending: Ending,
    location: &'static Location<'static>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    Cancelled,
    Panicked,
    /// The closure of `run_fallible` returned an error.
    Failed,
    /// A guard was dropped, and cannot tell a cancel from an early return.
    Unfinished,
}

impl Interrupted {
    pub(crate) fn new(ending: Ending, location: &'static Location<'static>) -> Self {
        Self { ending, location }
    }

    /// Returns `true` if the change stopped for any reason other than a panic.
    ///
    /// Its future was dropped at an `.await`, or its guard was dropped without
    /// [`finish`](crate::RobustGuard::finish), or it returned an error to
    /// [`run_fallible`](crate::RobustMutex::run_fallible). A guard cannot tell a cancellation from
    /// an early return, so both count. See the [example above](#examples).
    pub fn is_cancelled(&self) -> bool {
        !self.is_panic()
    }

    /// Returns `true` if the change was stopped by a panic. See the [example above](#examples).
    ///
    /// Without the `std` feature, a guard cannot tell that it is being dropped by a panic, and
    /// reports a cancellation. A panic in a closure is always reported as one.
    pub fn is_panic(&self) -> bool {
        self.ending == Ending::Panicked
    }

    /// Returns the file, line and column of the call that began the unfinished change. See the
    /// [example above](#examples).
    pub fn location(&self) -> &'static Location<'static> {
        self.location
    }
}

impl fmt::Display for Interrupted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let what = match self.ending {
            Ending::Cancelled => "was cancelled",
            Ending::Panicked => "panicked",
            Ending::Failed => "returned an error",
            Ending::Unfinished => "was cancelled, or ended without `finish`",
        };
        write!(f, "the critical section started at {} {what}", self.location)
    }
}

impl Error for Interrupted {}

#[cfg(feature = "std")]
impl From<Interrupted> for std::io::Error {
    fn from(error: Interrupted) -> Self {
        Self::other(error)
    }
}
