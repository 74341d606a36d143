//! `lock_until_cancelled`, and tokio-util's combinator around the other waits.

use tokio_util::{future::FutureExt as _, sync::CancellationToken};

use crate::prelude::*;

/// Whether a wait gets the lock, if the release and the token come at the given steps: 0 is before
/// the call, 1 before the first poll, 2 after it, and 3 never.
fn outcome(form: &str, release: u8, cancel: u8) -> Option<bool> {
    let (mutex, token, task) = (Arc::new(Mutex::new(())), CancellationToken::new(), Task::new());
    let mut guard = mutex.try_lock().ok();
    let mut step = |now: u8| {
        guard.take_if(|_| release == now);
        (cancel == now).then(|| token.cancel());
    };
    step(0);
    let mut wait = match form {
        "borrowed" => mutex.lock_until_cancelled(&token).map(|it| it.is_some()).boxed(),
        "owned" => {
            mutex.clone().lock_until_cancelled_owned(token.clone()).map(|it| it.is_some()).boxed()
        }
        _ => token.run_until_cancelled(mutex.lock()).map(|it| it.is_some()).boxed(),
    };
    step(1);
    if let Poll::Ready(got) = task.poll(&mut wait) {
        return Some(got);
    }
    step(2);
    task.take_wake().then(|| task.finish(wait))
}

#[test]
fn the_rules_are_tokio_utils() {
    for ((release, cancel), form) in pairs(pairs(0..4, [0, 1, 2, 3]), ["borrowed", "owned"]) {
        assert_eq!(outcome(form, release, cancel), outcome("tokio-util", release, cancel));
    }
    assert_eq!([outcome("borrowed", 0, 0), outcome("borrowed", 2, 2)], [Some(false), Some(true)]);
}

#[tokio::test]
async fn a_cancelled_wait_leaves_the_queue_and_lets_its_mutex_go_even_if_it_is_kept() {
    for mutex in mutexes() {
        let (token, task) = (CancellationToken::new(), Task::new());
        let owned = || Arc::clone(&mutex).lock_until_cancelled_owned(token.clone());
        let guard = tokio::spawn(owned()).await.unwrap().unwrap();
        let mut borrowed = Task::new().queue(Box::pin(mutex.lock_until_cancelled(&token)));
        let mut kept = task.queue(task.queue(Box::pin(owned())));
        token.cancel();
        assert!(task.take_wake() && task.finish(&mut kept).is_none());
        assert!(task.finish(&mut borrowed).is_none());
        drop(guard);
        assert!(mutex.try_lock().is_ok() && Arc::strong_count(&mutex) == 1);
        finishes_once(mutex.lock_until_cancelled(&token), "LockUntilCancelled");
        finishes_once(owned(), "OwnedLockUntilCancelled");
    }
}

#[tokio::test(start_paused = true)]
async fn deadline_token_and_release_may_coincide_in_any_order() {
    let orders = ["dtr", "drt", "tdr", "trd", "rdt", "rtd"];
    // The waiter is polled after the first one, two or three of them.
    for (order, seen) in pairs(orders, [1, 2, 3]) {
        let (mutex, token, task) = (Mutex::new(()), CancellationToken::new(), Task::new());
        let mut guard = mutex.try_lock().ok();
        let mut wait = Box::pin(mutex.lock_timeout(ms(5)).with_cancellation_token(&token));
        assert!(poll!(&mut wait).is_pending());
        let behind = task.queue(mutex.lock());
        for event in order[..seen].chars() {
            match event {
                'd' => advance(ms(5)).await,
                't' => token.cancel(),
                _ => drop(guard.take()),
            }
        }
        let served = matches!(wait.await, Some(Ok(_)));
        assert_eq!(served, order[..seen].contains('r'), "{order} {seen}");
        drop(guard);
        assert!(task.take_wake());
        drop(task.finish(behind));
    }
}

#[tokio::test]
async fn owned_guards_and_seats_take_tokio_utils_combinator() {
    let (mutex, task) = (Arc::new(Mutex::new(())), Task::new());
    let (token, mut seat) = (CancellationToken::new(), mutex.seat());
    let guard = Arc::clone(&mutex).lock_owned().with_cancellation_token(&token).await.unwrap();
    let owned = task.queue(Box::pin(mutex.clone().lock_owned().with_cancellation_token(&token)));
    let seated = task.queue(Box::pin(seat.lock().with_cancellation_token(&token)));
    token.cancel();
    assert!(task.finish(owned).is_none() && task.finish(seated).is_none());
    drop(guard);
    drop(seat.lock().await);
    assert!(seat.regained_place());
}

#[tokio::test]
async fn with_no_budget_a_token_ends_the_wait_and_the_lock_wins_a_tie() {
    for held in [false, true] {
        let (mutex, token) = (Mutex::new(()), CancellationToken::new());
        let _guard = held.then(|| mutex.try_lock());
        let mut wait = Box::pin(mutex.lock_until_cancelled(&token));
        spend_the_budget();
        assert!(poll!(&mut wait).is_pending());
        token.cancel();
        let ended = starved_of_budget(wait).await;
        assert_eq!(ended.map(|guard| guard.is_some()), Some(!held));
    }
    let (mutex, token) = (Mutex::new(()), CancellationToken::new());
    let guard = mutex.lock().await;
    let wait = Task::new().queue(Box::pin(mutex.lock_until_cancelled(&token)));
    drop(guard);
    token.cancel();
    spend_the_budget();
    assert!(wait.await.is_some());
}
