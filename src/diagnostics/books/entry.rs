//! One call that holds a lock or waits for it.

use core::panic::Location;
use core::ptr;
use std::thread::{self, ThreadId};

use crate::diagnostics::clock::Stamp;
use crate::sys::executor::{self, TaskId};

/// A line of the user's source.
pub(crate) type Place = &'static Location<'static>;

/// One line may have several addresses, but comparing them nearly always spares comparing the file.
#[inline]
pub(super) fn is_same(one: Place, other: Place) -> bool {
    ptr::eq(one, other) || one == other
}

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
pub(crate) struct Entry {
    pub(crate) location: Place,
    /// `None` on an executor whose tasks cannot be told apart.
    pub(crate) party: Option<Party>,
    pub(crate) since: Stamp,
}

#[derive(Clone, Copy)]
pub(crate) struct Wait {
    pub(crate) call: Entry,
    /// If the party had given up behind the same guard before, when its first try began.
    pub(crate) first_try: Option<Stamp>,
}

impl Wait {
    pub(crate) fn asking_since(&self) -> Stamp {
        self.first_try.unwrap_or(self.call.since)
    }
}
