//! Spending and measuring tokio's cooperative budget.

use std::pin::pin;
use std::task::{Context, Waker};

use tokio::task::coop::{consume_budget, has_budget_remaining};
use tokio::task::yield_now;

/// More units than a budget has. Outside tokio it never runs out.
const PLENTY: usize = 1_000;

/// Spends what is left of the task's budget, and says how much that was.
pub fn spend_the_budget() -> usize {
    let mut units = 0;
    while units < PLENTY && has_budget_remaining() {
        assert!(pin!(consume_budget()).poll(&mut Context::from_waker(Waker::noop())).is_ready());
        units += 1;
    }
    units
}

/// How many units a fresh budget has. The task has a fresh one afterwards.
pub async fn whole_budget() -> usize {
    yield_now().await;
    let units = spend_the_budget();
    yield_now().await;
    units
}

/// How many units of a fresh budget `work` spends.
pub async fn spent(work: impl FnOnce()) -> usize {
    let units = whole_budget().await;
    work();
    let left = spend_the_budget();
    yield_now().await;
    units - left
}
