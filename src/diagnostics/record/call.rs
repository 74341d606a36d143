//! What a record says of one call.

use core::num::NonZeroU64;

use crate::diagnostics::clock::Stamp;
use crate::diagnostics::label::Site;
use crate::diagnostics::task::Task;

/// A call that holds a lock or waits for it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct CallRecord {
    pub(crate) site: Site,
    /// `None` on an executor whose tasks cannot be told apart.
    pub(crate) task: Option<Task>,
    pub(crate) since: Stamp,
}

#[derive(Clone, Copy)]
pub(crate) struct Waiter {
    pub(crate) call: CallRecord,
    /// If the task had given up behind the same guard before, when its first try began.
    pub(crate) first_try: Option<Stamp>,
}

impl Waiter {
    pub(crate) fn asking_since(&self) -> Stamp {
        self.first_try.unwrap_or(self.call.since)
    }
}

/// One hold of a lock. Two readings are equal only if it lasted from the first to the second.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Holder {
    pub(crate) call: CallRecord,
    pub(super) id: HoldId,
    /// Its future has the lock but has yielded for budget, so there is no guard yet.
    pub(crate) is_unpolled: bool,
}

/// Names one hold among all that a lock has ever had.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum HoldId {
    /// In the slot with this index, as long as that has this version.
    Slot { index: usize, version: usize },
    /// A reader that has no slot, by its number.
    Extra(NonZeroU64),
}

/// A call of `run_to_completion` that waits for the task that it spawned.
#[derive(Clone, Copy)]
pub(crate) struct Section {
    pub(crate) lock_id: u64,
    pub(crate) caller: CallRecord,
    pub(crate) runner: Task,
}
