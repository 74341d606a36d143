//! What is noted of one call that holds a lock or waits for it.

use std::thread::{self, ThreadId};

use crate::diagnostics::clock::Stamp;
use crate::diagnostics::label::Site;
use crate::sys::executor::{self, TaskId};

/// Who is held up when a call waits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Party {
    Task(TaskId),
    Thread(ThreadId),
}

impl Party {
    /// Whoever takes a guard now.
    #[inline]
    pub(crate) fn holding() -> Self {
        executor::task_id().map_or_else(Self::this_thread, Self::Task)
    }

    /// Whoever is held up by a wait that is being polled. `blocks` says that it parks its thread.
    ///
    /// In a runtime but not in a task, a future is most likely `block_on`'s, which has its thread
    /// to itself. Anywhere else, an unknown executor may run many on this thread.
    #[inline]
    pub(crate) fn waiting(blocks: bool) -> Option<Self> {
        let thread = || (blocks || executor::is_in_runtime()).then(Self::this_thread);
        executor::task_id().map(Self::Task).or_else(thread)
    }

    #[inline]
    fn this_thread() -> Self {
        std::thread_local!(static ID: ThreadId = thread::current().id());
        Self::Thread(ID.try_with(|id| *id).unwrap_or_else(|_| thread::current().id()))
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Note {
    pub(crate) site: Site,
    /// `None` on an executor whose tasks cannot be told apart.
    pub(crate) party: Option<Party>,
    pub(crate) since: Stamp,
}

#[derive(Clone, Copy)]
pub(crate) struct WaitNote {
    pub(crate) call: Note,
    /// If the party had given up behind the same guard before, when its first try began.
    pub(crate) first_try: Option<Stamp>,
}

impl WaitNote {
    pub(crate) fn asking_since(&self) -> Stamp {
        self.first_try.unwrap_or(self.call.since)
    }
}

/// A call of `run_to_completion` that waits for the task that it spawned.
#[derive(Clone, Copy)]
pub(crate) struct Errand {
    pub(crate) lock: u64,
    pub(crate) caller: Note,
    pub(crate) runner: Party,
}
