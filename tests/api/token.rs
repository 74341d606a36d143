//! `lock_until_cancelled`, and tokio-util's combinator around the other waits.

use std::sync::Arc;

use abortable_mutex::Mutex;
use futures::future::BoxFuture;
use futures::poll;
use tokio::time::advance;
use tokio_util::future::FutureExt;
use tokio_util::sync::CancellationToken;

use crate::ms;
use crate::task::Task;

#[derive(Clone, Copy, PartialEq)]
enum When {
    BeforeTheCall,
    BeforeTheFirstPoll,
    AfterTheFirstPoll,
    Never,
}

#[derive(Clone, Copy)]
enum Form {
    Borrowed,
    Owned,
    TokioUtils,
}

/// Whether a wait gets the lock, if the release and the token come at the given times.
fn outcome(form: Form, release: When, cancel: When) -> Option<bool> {
    let (mutex, token, task) = (Arc::new(Mutex::new(())), CancellationToken::new(), Task::new());
    let mut guard = mutex.try_lock().ok();
    let mut now = |now: When| {
        guard.take_if(|_| release == now);
        (cancel == now).then(|| token.cancel());
    };
    now(When::BeforeTheCall);
    let mut wait = match form {
        Form::Borrowed => is_served(mutex.lock_until_cancelled(&token)),
        Form::Owned => is_served(Arc::clone(&mutex).lock_until_cancelled_owned(token.clone())),
        Form::TokioUtils => is_served(token.run_until_cancelled(mutex.lock())),
    };
    now(When::BeforeTheFirstPoll);
    let mut poll = task.poll(&mut wait);
    if poll.is_pending() {
        now(When::AfterTheFirstPoll);
        if !task.take_wake() {
            return None;
        }
        poll = task.poll(&mut wait);
    }
    let std::task::Poll::Ready(got) = poll else { panic!("woken for nothing") };
    Some(got)
}

fn is_served<'a, G>(wait: impl Future<Output = Option<G>> + Send + 'a) -> BoxFuture<'a, bool> {
    Box::pin(async { wait.await.is_some() })
}

#[test]
fn the_rules_are_tokio_utils() {
    use When::*;
    let times = [BeforeTheCall, BeforeTheFirstPoll, AfterTheFirstPoll, Never];
    for (release, cancel) in times.into_iter().flat_map(|release| times.map(|at| (release, at))) {
        let expected = outcome(Form::TokioUtils, release, cancel);
        assert_eq!(outcome(Form::Borrowed, release, cancel), expected);
        assert_eq!(outcome(Form::Owned, release, cancel), expected);
    }
    assert_eq!(outcome(Form::Borrowed, BeforeTheCall, BeforeTheCall), Some(false));
    assert_eq!(outcome(Form::Borrowed, AfterTheFirstPoll, AfterTheFirstPoll), Some(true));
}

#[test]
fn a_cancelled_wait_leaves_the_queue_even_if_it_is_kept() {
    let (mutex, token, task) = (Mutex::new(()), CancellationToken::new(), Task::new());
    let guard = mutex.try_lock().unwrap();
    let mut wait = task.queue(Box::pin(mutex.lock_until_cancelled(&token)));
    token.cancel();
    assert!(task.finish(&mut wait).is_none());
    drop(guard);
    assert!(mutex.try_lock().is_ok());
    crate::types::finishes_once(mutex.lock_until_cancelled(&token), "LockUntilCancelled");
}

#[tokio::test]
async fn the_lock_wins_a_tie_even_without_budget() {
    let (mutex, token) = (Mutex::new(()), CancellationToken::new());
    let guard = mutex.lock().await;
    let mut wait = Box::pin(mutex.lock_until_cancelled(&token));
    assert!(poll!(&mut wait).is_pending());
    drop(guard);
    token.cancel();
    crate::budget::spend_the_budget().await;
    assert!(wait.await.is_some());
}

#[tokio::test(start_paused = true)]
async fn deadline_token_and_release_may_coincide_in_any_order() {
    let orders = ["dtr", "drt", "tdr", "trd", "rdt", "rtd"];
    // The waiter is polled after the first one, two or three of them.
    for (order, seen) in orders.into_iter().flat_map(|order| [1, 2, 3].map(|seen| (order, seen))) {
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
async fn a_token_ends_the_wait_in_a_task_with_no_budget() {
    for held in [false, true] {
        let (mutex, token) = (Mutex::new(()), CancellationToken::new());
        let _guard = held.then(|| mutex.try_lock());
        let mut wait = Box::pin(mutex.lock_until_cancelled(&token));
        crate::budget::spend_the_budget().await;
        assert!(poll!(&mut wait).is_pending());
        token.cancel();
        let ended = crate::budget::starved_of_budget(wait).await;
        assert_eq!(ended.map(|guard| guard.is_some()), Some(!held));
    }
}

#[tokio::test]
async fn the_owned_form_can_be_spawned_and_lets_its_mutex_go() {
    for mutex in crate::CONSTRUCTORS.map(|new| Arc::new(new(()))) {
        let token = CancellationToken::new();
        let wait = || Arc::clone(&mutex).lock_until_cancelled_owned(token.clone());
        let guard = tokio::spawn(wait()).await.unwrap().unwrap();
        let (task, mut kept) = (Task::new(), Box::pin(wait()));
        (0..2).for_each(|_| assert!(task.poll(&mut kept).is_pending()));
        token.cancel();
        assert!(task.take_wake() && task.finish(&mut kept).is_none());
        drop(guard);
        assert_eq!(Arc::strong_count(&mutex), 1);
        crate::types::finishes_once(wait(), "OwnedLockUntilCancelled");
    }
}
