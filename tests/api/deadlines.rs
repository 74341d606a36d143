//! `lock_timeout`, `lock_timeout_at`, and tokio's `timeout` around the other waits.

use tokio::time::sleep_until;

use crate::prelude::*;

#[tokio::test(start_paused = true)]
async fn a_wait_ends_at_its_deadline_and_leaves_the_queue_but_the_lock_wins_a_tie() {
    for (new, is_owned) in pairs(CONSTRUCTORS, [false, true]) {
        let (mutex, start) = (Arc::new(new(())), Instant::now());
        let within = |time| match is_owned {
            true => mutex.clone().lock_timeout_owned(time).map(|it| it.is_ok()).boxed(),
            false => mutex.lock_timeout(time).map(|it| it.is_ok()).boxed(),
        };
        let until = async |at| match is_owned {
            true => tokio::spawn(mutex.clone().lock_timeout_at_owned(at)).await.unwrap().is_ok(),
            false => mutex.lock_timeout_at(at).await.is_ok(),
        };
        let guard = tokio::spawn(mutex.clone().lock_timeout_owned(ms(0))).await.unwrap().unwrap();
        let mut kept = Box::pin(mutex.clone().lock_timeout_owned(ms(10)));
        let mut borrowed = Box::pin(mutex.lock_timeout(ms(10)));
        sleep(ms(4)).await;
        assert!(if is_owned {
            kept.as_mut().await.is_err()
        } else {
            borrowed.as_mut().await.is_err()
        });
        assert_eq!(start.elapsed(), ms(10), "counted from the call");
        assert_eq!(Arc::strong_count(&mutex), if is_owned { 2 } else { 3 });
        assert!(!until(start + ms(25)).await && start.elapsed() == ms(25));
        assert!(!until(start).await);

        let tied = Task::new().queue(within(ms(5)));
        advance(ms(5)).await;
        drop(guard);
        assert!(tied.await && mutex.try_lock().is_ok());
    }
}

#[test]
fn a_free_lock_needs_no_timer_and_a_wait_that_panicked_for_want_of_one_keeps_its_deadline() {
    for mutex in mutexes() {
        finishes_once(mutex.lock_timeout(Duration::ZERO), "LockTimeout");
        finishes_once(mutex.clone().lock_timeout_owned(Duration::MAX), "OwnedLockTimeout");
        let (_guard, mut wait) = (mutex.try_lock().unwrap(), Box::pin(mutex.lock_timeout(ms(1))));
        panic_of(|| Task::new().poll(&mut wait));
        let ended = paused_runtime().block_on(async { timeout(ms(60_000), wait).await });
        assert!(matches!(ended, Ok(Err(_))));
    }
}

#[tokio::test]
async fn a_deadline_that_has_passed_fails_at_the_first_poll_on_the_real_clock() {
    let task = Task::new();
    for mutex in mutexes() {
        let _guard = mutex.lock().await;
        assert!(task.finish(Box::pin(mutex.lock_timeout(Duration::ZERO))).is_err());
        assert!(task.finish(Box::pin(mutex.lock_timeout_at(Instant::now()))).is_err());
        assert!(task.finish(Box::pin(mutex.clone().lock_timeout_owned(Duration::ZERO))).is_err());
    }
}

#[tokio::test(start_paused = true)]
async fn a_zero_timeout_takes_a_free_lock() {
    let mutex = Mutex::new(());
    spend_the_budget().await;
    assert!(mutex.lock_timeout(Duration::ZERO).await.is_ok());
    leave_cancelled_waits(&mutex, many(10_000));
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
async fn a_loop_of_bounded_waits_lets_others_run_and_a_deadline_ends_a_wait_with_no_budget() {
    for held in [false, true] {
        let mutex = Mutex::new(());
        let (_guard, other) = (held.then(|| mutex.try_lock()), tokio::spawn(async {}));
        for _ in 0..OVER_BUDGET {
            assert_eq!(mutex.lock_timeout(Duration::ZERO).await.is_ok(), !held);
        }
        assert!(other.is_finished());

        let mut wait = Box::pin(mutex.lock_timeout(ms(5)));
        spend_the_budget().await;
        assert!(poll!(&mut wait).is_pending());
        advance(ms(5)).await;
        let ended = starved_of_budget(wait).await;
        assert_eq!(ended.map(|result| result.is_ok()), Some(!held));
    }
}

#[tokio::test(start_paused = true)]
async fn past_its_deadline_a_wait_needs_no_budget_at_a_later_poll() {
    let mutex = Mutex::new(());
    let (guard, mut wait) =
        (mutex.try_lock(), Task::new().queue(Box::pin(mutex.lock_timeout(ms(5)))));
    sleep(ms(5)).await;
    spend_the_budget().await;
    assert!(matches!(poll!(&mut wait), Poll::Ready(Err(_))));
    let yielded = Task::new().queue(Box::pin(mutex.lock_timeout(Duration::ZERO)));
    drop(guard);
    assert!(matches!(poll!(yielded), Poll::Ready(Ok(_))));
}
