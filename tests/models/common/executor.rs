//! `src/sys/executor.rs` with the budget that a check sets, whatever the features.

use std::cell::Cell;
use std::task::Context;

use crate::tally::note;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Budget {
    /// The executor has none, so a wait joins the queue to give way.
    #[default]
    Absent,
    /// The task has some left, so a wait stays outside to give way.
    Left,
    Spent,
}

thread_local! {
    /// That of the task that is being polled.
    pub static BUDGET: Cell<Budget> = const { Cell::new(Budget::Absent) };
}

/// The core asks this only of a newcomer that has met the limit on overtakes.
pub fn is_budgeted() -> bool {
    note("overtakes stop a newcomer");
    BUDGET.get() != Budget::Absent
}

pub fn has_budget() -> bool {
    BUDGET.get() != Budget::Spent
}

pub fn spend_budget(_: &mut Context<'_>) -> bool {
    has_budget()
}

/// tokio defers this wake until the poll has ended. No check polls again before then.
pub fn wake_with_budget(cx: &mut Context<'_>) {
    assert!(!has_budget(), "tokio would spend a unit, and wake nobody");
    note("budget spent");
    cx.waker().wake_by_ref();
}
