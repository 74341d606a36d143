//! The crate's errors.

use core::error::Error;
use core::fmt;
use core::panic::Location;

/// The error of [`Mutex::try_lock`](crate::Mutex::try_lock): the lock is held or awaited.
#[derive(Debug)]
pub struct TryLockError(pub(crate) ());

impl fmt::Display for TryLockError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("operation would block")
    }
}

impl Error for TryLockError {}

/// The error of a bounded wait: the deadline came before the lock did.
///
/// It converts to an [`io::Error`](std::io::Error) of kind `TimedOut`.
#[cfg(feature = "std")]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LockTimeoutError(pub(crate) ());

#[cfg(feature = "std")]
impl fmt::Display for LockTimeoutError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("timed out waiting for the lock")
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

/// A critical section began and did not finish, so the data may be half updated.
///
/// See [`RobustMutex`](crate::RobustMutex).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interrupted {
    panicked: bool,
    location: &'static Location<'static>,
}

impl Interrupted {
    pub(crate) fn cancelled(location: &'static Location<'static>) -> Self {
        Self { panicked: false, location }
    }

    pub(crate) fn panicked(location: &'static Location<'static>) -> Self {
        Self { panicked: true, location }
    }

    /// Whether the section was dropped at one of its awaits.
    pub fn is_cancelled(&self) -> bool {
        !self.panicked
    }

    /// Whether the section panicked.
    pub fn is_panic(&self) -> bool {
        self.panicked
    }

    /// The call in the source that started the section.
    pub fn location(&self) -> &'static Location<'static> {
        self.location
    }
}

impl fmt::Display for Interrupted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let what = if self.panicked { "panicked" } else { "was cancelled" };
        write!(f, "the critical section started at {} {what}", self.location)
    }
}

impl Error for Interrupted {}
