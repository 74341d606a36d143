//! The error that tells of a change which did not finish.

use core::error::Error;
use core::fmt;
use core::panic::Location;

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
/// # use abortable_mutex::{InspectGuard, RobustMutex};
/// # #[tokio::main] async fn main() {
/// let mutex = RobustMutex::new(0);
/// let guard = mutex.inspect().await.unwrap();
/// let (guard, line) = (InspectGuard::begin(guard), line!());
/// drop(guard); // The guard is dropped without `finish`.
///
/// let error = mutex.inspect().await.unwrap_err();
/// assert!(!error.is_cancelled() && !error.is_panic());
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

    /// Returns `true` if the change is known to have been cancelled, because the future that ran
    /// its closure was dropped.
    ///
    /// It is `false` after a panic or an error. It is also `false` for a guard that was dropped
    /// without [`finish`](crate::RobustGuard::finish), as in the [example above](#examples), since
    /// a guard cannot tell a cancel from a `?`.
    pub fn is_cancelled(&self) -> bool {
        self.ending == Ending::Cancelled
    }

    /// Returns `true` if the change was stopped by a panic. See the [example above](#examples).
    ///
    /// Without the `std` feature, a guard cannot tell that it is being dropped by a panic, so this
    /// is `true` only for a panic in a closure.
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
