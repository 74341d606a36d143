//! Who makes a lock call, and on which runtime.

use core::task::Waker;
use std::thread::{self, ThreadId};

use crate::sys::executor::{self, TaskId};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Task {
    Tokio(TaskId),
    /// A task of another executor, by the address of its waker's data. Such tasks share threads,
    /// and move between them.
    Waker(usize),
    Thread(ThreadId),
}

impl Task {
    /// Whoever is running, as far as that can be told without a waker.
    pub(super) fn current() -> Self {
        match executor::task_id() {
            Some(id) => Self::Tokio(id),
            None => Self::Thread(thread::current().id()),
        }
    }

    /// Whoever polls a future with `waker`.
    pub(super) fn polling(waker: &Waker) -> Self {
        // The future of tokio's `block_on` has its thread to itself, and a waker with no data is
        // the same for everybody.
        if executor::task_id().is_some() || executor::is_in_runtime() || waker.data().is_null() {
            Self::current()
        } else {
            Self::Waker(waker.data().addr())
        }
    }
}

#[cfg(feature = "tokio")]
pub(super) type RuntimeId = tokio::runtime::Id;
#[cfg(not(feature = "tokio"))]
pub(super) type RuntimeId = core::convert::Infallible;

pub(super) fn current_runtime() -> Option<RuntimeId> {
    #[cfg(feature = "tokio")]
    return tokio::runtime::Handle::try_current().ok().map(|handle| handle.id());
    #[cfg(not(feature = "tokio"))]
    None
}
