//! `src/sys/executor.rs` for an executor whose budget never runs out, whatever the features.

use std::cell::Cell;
use std::task::Context;

thread_local! {
    /// Decides in which of its two ways a wait gives way.
    pub static IS_BUDGETED: Cell<bool> = const { Cell::new(false) };
}

pub fn is_budgeted() -> bool {
    IS_BUDGETED.get()
}

pub fn has_budget() -> bool {
    true
}

pub fn spend_budget(_: &mut Context<'_>) -> bool {
    true
}

pub fn wake_with_budget(_: &mut Context<'_>) {
    unreachable!("the budget never runs out");
}
