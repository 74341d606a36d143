//! One call, as a stall or a snapshot shows it.

use core::fmt;
use core::panic::Location;
use core::time::Duration;

use super::clock::Stamp;
use super::label::Site;
use super::record::CallRecord;
use super::task::Task;
use crate::sys::Access;

/// A call that holds a lock or waits for it.
///
/// # Examples
///
/// ```
/// use abortable_mutex::diagnostics;
/// use std::time::Duration;
///
/// for stall in diagnostics::stalls(Duration::from_secs(5)) {
///     for call in stall.waiters() {
///         println!("{} has waited {:?} to {:?}", call.location(), call.age(), call.access());
///         # #[cfg(feature = "tokio")]
///         println!("its task is {:?}", call.task());
///     }
/// }
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Call {
    pub(super) site: Site,
    pub(super) task: Option<Task>,
    pub(super) age: Duration,
    pub(super) activity: Activity,
}

/// What a call was seen doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Activity {
    Holding,
    Waiting,
    Retrying,
    GaveUp,
    AwaitingSection,
    /// A queued writer, seen as what a reader waits for.
    WaitingAhead,
}

impl Call {
    pub(super) fn new(call: &CallRecord, until: Stamp, activity: Activity) -> Self {
        Self { site: call.site, task: call.task, age: call.since.age(until), activity }
    }

    /// Where the call is in the source. A lock's `Debug` takes the lock from a line of this crate.
    /// See the [example](Self#examples).
    pub fn location(&self) -> &'static Location<'static> {
        self.site.location
    }

    /// Whether the call reads, writes, or locks a mutex. See the [example](Self#examples).
    pub fn access(&self) -> Access {
        self.site.access
    }

    /// The task that took the guard or last polled the wait, if it was a tokio task. See the
    /// [example](Self#examples).
    #[cfg(feature = "tokio")]
    pub fn task(&self) -> Option<tokio::task::Id> {
        match self.task? {
            Task::Tokio(id) => Some(id),
            Task::Thread(_) => None,
        }
    }

    /// For how long the call has waited or held. See the [example](Self#examples).
    ///
    /// The holder of a mutex, and a writer, are timed from when they got the lock. A reader may be
    /// timed only from when somebody first waited for the lock or took a
    /// [snapshot](super::snapshot()), so it may be older.
    pub fn age(&self) -> Duration {
        self.age
    }
}

impl fmt::Display for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.site)?;
        if let Some(task) = self.task {
            write!(f, " in {task}")?;
        }
        match self.activity {
            Activity::GaveUp => write!(f, ", which gave up after {:.1?}", self.age),
            Activity::Holding if self.site.reads() => write!(f, ", for {:.1?} or more", self.age),
            _ => write!(f, ", for {:.1?}", self.age),
        }
    }
}
