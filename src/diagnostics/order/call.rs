//! A lock call: who makes it, on which lock and on which runtime.

use alloc::sync::Arc;
use core::task::Waker;

use super::branches::Position;
use super::ids::{CallId, Key, LockId};
use crate::diagnostics::label::{Identity, Site};
use crate::diagnostics::task::Task;

/// A call that waits, or the guard that it got.
#[derive(Clone)]
pub(super) struct Call {
    pub(super) id: CallId,
    pub(super) lock: LockId,
    pub(super) key: Option<Key>,
    pub(super) identity: Identity,
    pub(super) site: Site,
    pub(super) caller: Caller,
    /// Who was running, as told without a waker.
    pub(super) ran_as: Task,
    /// Its pending edges share this, and so learn how it ends.
    pub(super) position: Arc<Position>,
    /// It has a guard that owns an `Arc`.
    pub(super) is_owned: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Caller {
    Task(Task),
    /// A task of another executor, by the address of its waker's data. Such tasks share threads,
    /// and move between them.
    Waker(usize),
}

impl Caller {
    /// Whoever polls a future with `waker`. `blocks` says that it parks its thread.
    pub(super) fn polling(waker: &Waker, blocks: bool) -> Self {
        match Task::waiting(blocks) {
            Some(task) => Self::Task(task),
            // A waker with no data is the same for everybody.
            None if waker.data().is_null() => Self::Task(Task::holding()),
            None => Self::Waker(waker.data().addr()),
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
