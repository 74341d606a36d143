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
