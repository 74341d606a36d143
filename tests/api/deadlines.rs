//! `lock_timeout`, `lock_timeout_at`, and tokio's `timeout` around the other waits.

use std::sync::Arc;
use std::time::Duration;

use abortable_mutex::Mutex;
use futures::poll;
use tokio::runtime::Builder;
use tokio::time::{Instant, advance, sleep, sleep_until, timeout};

use crate::ms;
use crate::task::Task;

#[tokio::test(start_paused = true)]
async fn a_wait_ends_at_its_deadline_and_leaves_the_queue() {
    let (mutex, start) = (Mutex::new(()), Instant::now());
    let guard = mutex.lock().await;
    let mut kept = Box::pin(mutex.lock_timeout(ms(10)));
    sleep(ms(4)).await;
    assert!(kept.as_mut().await.is_err());
    assert_eq!(start.elapsed(), ms(10), "counted from the call");
    assert!(mutex.lock_timeout_at(start + ms(25)).await.is_err());
    assert_eq!(start.elapsed(), ms(25));
    assert!(mutex.lock_timeout_at(start).await.is_err());
    drop(guard);
    assert!(mutex.try_lock().is_ok());
}

#[test]
fn a_free_lock_needs_no_timer() {
    // Outside a runtime, arming one would panic.
    let mutex = Mutex::new(());
    crate::types::finishes_once(mutex.lock_timeout(Duration::ZERO), "LockTimeout");
}

#[test]
fn a_wait_that_panicked_for_want_of_a_timer_keeps_its_deadline() {
    let mutex = Mutex::new(());
    let (_guard, mut wait) = (mutex.try_lock().unwrap(), Box::pin(mutex.lock_timeout(ms(1))));
    crate::panic_of(|| Task::new().poll(&mut wait));
    let runtime = Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    assert!(matches!(runtime.block_on(async { timeout(ms(60_000), wait).await }), Ok(Err(_))));
}

#[tokio::test(start_paused = true)]
async fn a_zero_timeout_takes_a_free_lock() {
    let mutex = Mutex::new(());
    crate::budget::spend_the_budget().await;
    assert!(mutex.lock_timeout(Duration::ZERO).await.is_ok());
    crate::cancelled::leave_cancelled_waits(&mutex, crate::many(10_000));
    assert!(mutex.lock_timeout(Duration::ZERO).await.is_ok());
}

#[tokio::test(start_paused = true)]
async fn no_timeout_is_too_long() {
    let (mutex, mut last) = (Mutex::new(()), Instant::now());
    for step in (0..94).rev().map(|bit| 1_u128 << bit) {
        let step = Duration::new((step / 1_000_000_000) as u64, (step % 1_000_000_000) as u32);
        last = last.checked_add(step).unwrap_or(last);
    }
    for wait in [mutex.lock_timeout(Duration::MAX), mutex.lock_timeout_at(last)] {
        let (guard, mut wait) = (mutex.lock().await, Box::pin(wait));
        assert!(timeout(ms(1_000_000), &mut wait).await.is_err());
        drop(guard);
        assert!(wait.await.is_ok());
    }
}

#[tokio::test(start_paused = true)]
async fn the_lock_wins_if_both_have_come() {
    let mutex = Mutex::new(());
    let guard = mutex.lock().await;
    let mut wait = Box::pin(mutex.lock_timeout(ms(5)));
    assert!(poll!(&mut wait).is_pending());
    advance(ms(5)).await;
    drop(guard);
    assert!(wait.await.is_ok());
}

#[tokio::test(start_paused = true)]
async fn a_release_at_the_deadline_strands_nobody() {
    let mut outcomes = Vec::new();
    for release_first in [true, false] {
        let (mutex, at) = (Mutex::new(()), Instant::now() + ms(5));
        let guard = mutex.lock().await;
        let release = async {
            sleep_until(at).await;
            drop(guard);
        };
        let bounded = async { mutex.lock_timeout_at(at).await.is_ok() };
        let behind = async { drop(mutex.lock().await) };
        outcomes.push(match release_first {
            true => futures::join!(release, bounded, behind).1,
            false => futures::join!(bounded, release, behind).0,
        });
        assert!(mutex.try_lock().is_ok());
    }
    assert_eq!(outcomes, [true, false]);
}

#[tokio::test(start_paused = true)]
async fn owned_guards_and_seats_take_tokios_timeout() {
    let mutex = Arc::new(Mutex::new(()));
    let mut seat = Arc::clone(&mutex).reserved_seat_owned();
    let guard = timeout(ms(1), Arc::clone(&mutex).lock_owned()).await.unwrap();
    assert!(timeout(ms(1), Arc::clone(&mutex).lock_owned()).await.is_err());
    assert!(timeout(ms(1), seat.lock()).await.is_err());
    drop(guard);
    assert!(mutex.try_lock().is_ok());
    assert!(timeout(ms(1), seat.lock()).await.is_ok());
}

#[tokio::test(start_paused = true)]
async fn a_deadline_ends_the_wait_in_a_task_with_no_budget() {
    for held in [false, true] {
        let mutex = Mutex::new(());
        let _guard = held.then(|| mutex.try_lock());
        let mut wait = Box::pin(mutex.lock_timeout(ms(5)));
        crate::budget::spend_the_budget().await;
        assert!(poll!(&mut wait).is_pending());
        advance(ms(5)).await;
        let ended = crate::budget::starved_of_budget(wait).await;
        assert_eq!(ended.map(|result| result.is_ok()), Some(!held));
    }
}

#[tokio::test(start_paused = true)]
async fn a_loop_of_bounded_waits_lets_other_tasks_run() {
    for held in [false, true] {
        let mutex = Mutex::new(());
        let _guard = held.then(|| mutex.try_lock());
        let other = tokio::spawn(async {});
        for _ in 0..crate::OVER_BUDGET {
            assert_eq!(mutex.lock_timeout(Duration::ZERO).await.is_ok(), !held);
        }
        assert!(other.is_finished());
    }
}

#[tokio::test(start_paused = true)]
async fn the_owned_forms_keep_the_same_rules_and_can_be_spawned() {
    for mutex in crate::CONSTRUCTORS.map(|new| Arc::new(new(()))) {
        let (start, owned) = (Instant::now(), || Arc::clone(&mutex));
        let guard =
            tokio::spawn(owned().lock_timeout_owned(Duration::ZERO)).await.unwrap().unwrap();
        let mut kept = Box::pin(owned().lock_timeout_owned(ms(10)));
        sleep(ms(4)).await;
        assert!(kept.as_mut().await.is_err());
        assert_eq!((start.elapsed(), Arc::strong_count(&mutex)), (ms(10), 2));
        let until = tokio::spawn(owned().lock_timeout_at_owned(start + ms(25)));
        assert!(until.await.unwrap().is_err());
        assert_eq!(start.elapsed(), ms(25));

        let mut tied = Box::pin(owned().lock_timeout_owned(ms(5)));
        assert!(poll!(&mut tied).is_pending());
        advance(ms(5)).await;
        drop(guard);
        assert!(tied.await.is_ok());
        crate::types::finishes_once(owned().lock_timeout_owned(Duration::MAX), "OwnedLockTimeout");
    }
}

#[tokio::test(start_paused = true)]
async fn a_wait_that_has_yielded_past_its_deadline_does_not_yield_again() {
    let mutex = Mutex::new(());
    let (guard, mut wait) = (mutex.try_lock(), Box::pin(mutex.lock_timeout(Duration::ZERO)));
    crate::budget::spend_the_budget().await;
    assert!(poll!(&mut wait).is_pending());
    drop(guard);
    assert!(matches!(poll!(&mut wait), std::task::Poll::Ready(Ok(_))));
}

#[tokio::test(start_paused = true)]
async fn a_wait_that_times_out_at_a_later_poll_needs_no_budget() {
    let mutex = Mutex::new(());
    let (_guard, mut wait) = (mutex.try_lock(), Box::pin(mutex.lock_timeout(ms(5))));
    assert!(poll!(&mut wait).is_pending());
    sleep(ms(5)).await;
    crate::budget::spend_the_budget().await;
    assert!(matches!(poll!(&mut wait), std::task::Poll::Ready(Err(_))));
}
