//! tokio's cooperative budget.

use tokio::task::coop::{has_budget_remaining, unconstrained};

use crate::prelude::*;

/// How many polls it takes to lock many times on a fresh budget.
async fn polls<G>(lock: impl AsyncFn() -> G) -> usize {
    yield_now().await;
    let mut work =
        Box::pin(futures::stream::iter(0..OVER_BUDGET).for_each(async |_| _ = lock().await));
    let mut polls = 1;
    while poll!(&mut work).is_pending() {
        polls += 1;
        yield_now().await;
    }
    polls
}

#[tokio::test]
async fn a_task_that_only_locks_yields_as_often_as_with_tokio() {
    let tokios = tokio::sync::Mutex::new(());
    let expected = polls(async || tokios.lock().await).await;
    assert!(expected > 1);
    for ours in mutexes() {
        assert_eq!(polls(async || ours.lock().await).await, expected);
        assert_eq!(polls(async || ours.clone().lock_owned().await).await, expected);
        assert_eq!(polls(async || ours.seat().lock().await).await, expected);
        assert_eq!(polls(async || ours.reserved_seat().lock().await).await, expected);
        assert_eq!(unconstrained(polls(async || ours.lock().await)).await, 1);
    }
}

#[tokio::test]
async fn waiting_spends_nothing_and_a_wait_without_budget_keeps_its_turn_until_it_is_cancelled() {
    let mutex = Mutex::new(());
    let (guard, mut waiter) = (mutex.try_lock().unwrap(), mutex.lock());
    (0..OVER_BUDGET).for_each(|_| _ = Task::new().queue(&mut waiter));
    assert!(has_budget_remaining());
    drop((waiter, guard));

    spend_the_budget();
    assert!(poll!(mutex.lock()).is_pending() && mutex.try_lock().is_ok());
    for mut seat in [mutex.seat(), mutex.reserved_seat()] {
        assert!(poll!(seat.lock()).is_pending() && mutex.try_lock().is_ok());
    }
    let first = Task::new().queue(mutex.lock());
    yield_now().await;
    assert!(poll!(mutex.lock()).is_pending() && poll!(first).is_ready());
}
