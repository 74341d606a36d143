//! Who makes a call.

use core::fmt;
use std::thread::{self, ThreadId};

use crate::sys::executor::{self, TaskId};

/// One of tokio's tasks, or a thread that is not running one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Task {
    Tokio(TaskId),
    Thread(ThreadId),
}

impl Task {
    /// Whoever takes a guard now.
    #[inline]
    pub(crate) fn holding() -> Self {
        executor::task_id().map_or_else(Self::this_thread, Self::Tokio)
    }

    /// Whoever is held up by a wait that is being polled. `blocks` says that it parks its thread.
    ///
    /// In a runtime but not in a task, a future is most likely `block_on`'s, which has its thread
    /// to itself. Anywhere else, an unknown executor may run many on this thread.
    #[inline]
    pub(crate) fn waiting(blocks: bool) -> Option<Self> {
        match executor::task_id() {
            Some(id) => Some(Self::Tokio(id)),
            None if blocks || executor::is_in_runtime() => Some(Self::this_thread()),
            None => None,
        }
    }

    #[inline]
    fn this_thread() -> Self {
        std::thread_local!(static ID: ThreadId = thread::current().id());
        Self::Thread(ID.try_with(|id| *id).unwrap_or_else(|_| thread::current().id()))
    }
}

impl fmt::Display for Task {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tokio(id) => write!(f, "task {id}"),
            Self::Thread(id) => write!(f, "{id:?}"),
        }
    }
}
