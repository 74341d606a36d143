//! `src/sys/executor.rs` for an executor that has no budget, whatever the features.

use std::task::Context;

pub fn has_budget() -> bool {
    true
}

pub fn spend_budget(_: &mut Context<'_>) -> bool {
    true
}

pub fn wake_with_budget(_: &mut Context<'_>) {
    unreachable!("the budget never runs out");
}
