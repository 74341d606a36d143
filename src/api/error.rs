//! The crate's errors.

use core::error::Error;
use core::fmt;
use core::panic::Location;

#[cfg(feature = "std")]
use crate::{observe::Clue, raw::Queue};

/// The error of [`Mutex::try_lock`](crate::Mutex::try_lock): the lock is held or awaited.
///
/// With the `tokio` feature it converts to and from `tokio::sync::TryLockError`.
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
/// It converts to an [`io::Error`](std::io::Error) of kind `TimedOut`. With the `diagnostics`
/// feature its text names the line that holds the lock. Any two are equal.
#[cfg(feature = "std")]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LockTimeoutError(Clue);

#[cfg(feature = "std")]
impl LockTimeoutError {
    /// The error of a wait that has not yet left `queue`.
    #[inline]
    pub(crate) fn new(queue: Option<&Queue>) -> Self {
        #[allow(clippy::unit_arg, reason = "a clue is empty without `diagnostics`")]
        Self(queue.map(|queue| queue.observer.clue()).unwrap_or_default())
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

/// A critical section began and did not finish, so the data may be half updated.
///
/// See [`RobustMutex`](crate::RobustMutex).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interrupted {
    ending: Ending,
    location: &'static Location<'static>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    Cancelled,
    Panicked,
    /// A guard was dropped, and cannot tell a cancel from an early return.
    Unfinished,
}

impl Interrupted {
    pub(crate) fn new(ending: Ending, location: &'static Location<'static>) -> Self {
        Self { ending, location }
    }

    /// Whether the section was dropped at one of its awaits, or its guard was dropped unfinished.
    pub fn is_cancelled(&self) -> bool {
        !self.is_panic()
    }

    /// Whether the section panicked.
    pub fn is_panic(&self) -> bool {
        self.ending == Ending::Panicked
    }

    /// The call in the source that started the section.
    pub fn location(&self) -> &'static Location<'static> {
        self.location
    }
}

impl fmt::Display for Interrupted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let what = match self.ending {
            Ending::Cancelled => "was cancelled",
            Ending::Panicked => "panicked",
            Ending::Unfinished => "was cancelled, or ended without `finish`",
        };
        write!(f, "the critical section started at {} {what}", self.location)
    }
}

impl Error for Interrupted {}
