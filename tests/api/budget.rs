//! tokio's cooperative budget.

use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;

use abortable_mutex::Mutex;
use futures::poll;
use tokio::task::coop::{consume_budget, has_budget_remaining, unconstrained};
use tokio::task::yield_now;

use crate::{CONSTRUCTORS, OVER_BUDGET};

pub async fn spend_the_budget() {
    while has_budget_remaining() {
        consume_budget().await;
    }
}

/// How many polls it takes to run `work` on a fresh budget.
async fn polls(work: impl Future) -> usize {
    yield_now().await;
    let (mut work, mut polls) = (pin!(work), 0);
    poll_fn(|cx| {
        polls += 1;
        work.as_mut().poll(cx).map(|_| polls)
    })
    .await
}

macro_rules! often {
    ($lock:expr) => {
        async {
            for _ in 0..OVER_BUDGET {
                drop($lock.await);
            }
        }
    };
}

#[tokio::test]
async fn a_task_that_only_locks_yields_as_often_as_with_tokio() {
    let tokios = tokio::sync::Mutex::new(());
    let expected = polls(often!(tokios.lock())).await;
    assert!(expected > 1);
    for ours in CONSTRUCTORS.map(|new| std::sync::Arc::new(new(()))) {
        assert_eq!(polls(often!(ours.lock())).await, expected);
        assert_eq!(polls(often!(ours.clone().lock_owned())).await, expected);
        assert_eq!(polls(often!(ours.seat().lock())).await, expected);
        assert_eq!(polls(often!(ours.reserved_seat().lock())).await, expected);
        assert_eq!(polls(unconstrained(often!(ours.lock()))).await, 1);
    }
}

#[tokio::test]
async fn waiting_spends_nothing() {
    let mutex = Mutex::new(());
    let _guard = mutex.try_lock().unwrap();
    let mut waiter = mutex.lock();
    for _ in 0..OVER_BUDGET {
        assert!(poll!(&mut waiter).is_pending());
    }
    assert!(has_budget_remaining());
}

#[tokio::test]
async fn a_future_without_budget_keeps_its_turn() {
    let mutex = Mutex::new(());
    spend_the_budget().await;
    let mut first = mutex.lock();
    assert!(poll!(&mut first).is_pending());
    yield_now().await;
    assert!(poll!(mutex.lock()).is_pending());
    assert!(matches!(poll!(first), Poll::Ready(_)));
}

#[tokio::test]
async fn a_wait_that_is_cancelled_without_budget_releases_the_lock() {
    let mutex = Mutex::new(());
    spend_the_budget().await;
    assert!(poll!(mutex.lock()).is_pending());
    assert!(mutex.try_lock().is_ok());
    for mut seat in [mutex.seat(), mutex.reserved_seat()] {
        assert!(poll!(seat.lock()).is_pending());
        assert!(mutex.try_lock().is_ok());
    }
}

/// Runs `wait` second in a biased `select!`, whose first branch spends the whole budget each time.
/// `None` if it has not ended after many polls.
pub async fn starved_of_budget<F: Future>(wait: F) -> Option<F::Output> {
    let hog = async {
        for _ in 0..100 * OVER_BUDGET {
            consume_budget().await;
        }
    };
    tokio::select! {
        biased;
        () = hog => None,
        output = wait => Some(output),
    }
}
