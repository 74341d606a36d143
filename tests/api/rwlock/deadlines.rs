//! `read_timeout` and `write_timeout`, which keep the rules of `Mutex::lock_timeout`.

use std::task::Poll;
use std::time::Duration;

use abortable_mutex::{LockTimeoutError, RwLock};
use futures::future::BoxFuture;
use futures::{FutureExt, poll};
use tokio::task::yield_now;
use tokio::time::{Instant, advance, sleep, timeout};

use super::order::Waiter;
use super::{Access, FREE, Read, SHARED, Write, conflicts, locks, room};
use crate::budget::{spend_the_budget, starved_of_budget};
use crate::task::Task;
use crate::{ms, panic_of};

impl Access {
    /// A wait that releases the lock as soon as it has it.
    fn within(
        self,
        lock: &RwLock<()>,
        time: Duration,
    ) -> BoxFuture<'_, Result<(), LockTimeoutError>> {
        match self {
            Read => lock.read_timeout(time).map(|it| it.map(drop)).boxed(),
            Write => lock.write_timeout(time).map(|it| it.map(drop)).boxed(),
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_wait_ends_at_its_deadline_and_leaves_the_queue() {
    for (lock, holder, waiter) in conflicts() {
        let (guard, start) = (holder.take(&lock), Instant::now());
        let mut kept = waiter.within(&lock, ms(10));
        sleep(ms(4)).await;
        let error = timeout(ms(1_000), &mut kept).await.unwrap().unwrap_err();
        assert_eq!(start.elapsed(), ms(10), "counted from the call");
        assert!(error.to_string().starts_with("timed out waiting for the lock"));
        drop(guard);
        assert_eq!(room(&lock), FREE);
    }
}

#[tokio::test(start_paused = true)]
async fn a_writer_that_times_out_admits_the_readers_that_it_held_back() {
    for lock in locks() {
        let (_slow, mut writer) = (Read.take(&lock), Write.within(&lock, ms(10)));
        assert!(poll!(&mut writer).is_pending());
        let readers = [Read, Read].map(|it| Waiter::new(it, &lock));
        assert!(timeout(ms(1_000), &mut writer).await.unwrap().is_err());
        drop(readers.map(Waiter::gets_in));
        assert_eq!(room(&lock), SHARED);
    }
}

#[tokio::test(start_paused = true)]
async fn a_reader_times_out_behind_a_waiting_writer_and_at_a_full_lock() {
    for lock in locks() {
        let (guard, writer) = (Read.take(&lock), Waiter::new(Write, &lock));
        assert!(timeout(ms(1_000), lock.read_timeout(ms(10))).await.unwrap().is_err());
        drop(guard);
        drop(writer.gets_in());
    }
    let full = RwLock::with_max_readers((), 1);
    let guard = full.read().await;
    assert!(timeout(ms(1_000), full.read_timeout(ms(10))).await.unwrap().is_err());
    drop(guard);
    assert_eq!(room(&full), FREE);
}

/// Outside a runtime, arming a timer panics.
#[test]
fn only_a_wait_that_is_blocked_needs_a_timer() {
    for (lock, holder, waiter) in conflicts() {
        let task = Task::new();
        for time in [Duration::ZERO, ms(10)] {
            assert!(task.finish(waiter.within(&lock, time)).is_ok());
            let _reader = Read.take(&lock);
            assert!(task.finish(Read.within(&lock, time)).is_ok());
        }
        let guard = holder.take(&lock);
        assert!(panic_of(|| task.poll(&mut waiter.within(&lock, ms(60_000)))).contains("Tokio"));
        drop(guard);
        assert_eq!(room(&lock), FREE);
    }
}

#[tokio::test]
async fn a_zero_timeout_fails_at_its_first_poll_on_the_real_clock() {
    for (lock, holder, waiter) in conflicts() {
        let _guard = holder.take(&lock);
        assert!(Task::new().finish(waiter.within(&lock, Duration::ZERO)).is_err());
        assert_eq!(room(&lock), [holder == Read, false]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_zero_timeout_takes_a_free_lock_with_no_budget_or_behind_cancelled_waits() {
    for (lock, holder, waiter) in conflicts() {
        spend_the_budget().await;
        assert!(waiter.within(&lock, Duration::ZERO).await.is_ok());
        let (task, guard) = (Task::new(), holder.take(&lock));
        let mut waits: Vec<_> = (0..crate::many(3_000)).map(|_| task.queue(lock.write())).collect();
        let last = waits.pop();
        waits.into_iter().rev().for_each(drop);
        drop((last, guard));
        assert!(waiter.within(&lock, Duration::ZERO).await.is_ok());
    }
}

#[tokio::test(start_paused = true)]
async fn no_timeout_is_too_long() {
    for (lock, holder, waiter) in conflicts() {
        let (guard, mut wait) = (holder.take(&lock), waiter.within(&lock, Duration::MAX));
        assert!(timeout(ms(1_000_000), &mut wait).await.is_err());
        drop(guard);
        assert!(wait.await.is_ok());
    }
}

#[tokio::test(start_paused = true)]
async fn the_lock_wins_if_both_have_come_even_with_no_budget() {
    for has_budget in [true, false] {
        for (lock, holder, waiter) in conflicts() {
            let (guard, mut wait) = (holder.take(&lock), waiter.within(&lock, ms(5)));
            assert!(poll!(&mut wait).is_pending());
            advance(ms(5)).await;
            drop(guard);
            if !has_budget {
                spend_the_budget().await;
            }
            assert!(wait.await.is_ok());
            yield_now().await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_deadline_ends_the_wait_in_a_task_with_no_budget() {
    for is_held in [false, true] {
        for (lock, holder, waiter) in conflicts() {
            let (_guard, mut wait) =
                (is_held.then(|| holder.take(&lock)), waiter.within(&lock, ms(5)));
            spend_the_budget().await;
            assert!(poll!(&mut wait).is_pending());
            advance(ms(5)).await;
            assert_eq!(starved_of_budget(wait).await.map(|it| it.is_ok()), Some(!is_held));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_wait_that_times_out_at_a_later_poll_needs_no_budget() {
    for (lock, holder, waiter) in conflicts() {
        yield_now().await;
        let (_guard, mut wait) = (holder.take(&lock), waiter.within(&lock, ms(5)));
        assert!(poll!(&mut wait).is_pending());
        sleep(ms(5)).await;
        spend_the_budget().await;
        assert!(matches!(poll!(&mut wait), Poll::Ready(Err(_))));
    }
}

#[tokio::test(start_paused = true)]
async fn a_loop_of_zero_timeouts_lets_other_tasks_run() {
    for is_held in [false, true] {
        for (lock, holder, waiter) in conflicts() {
            let (_guard, other) = (is_held.then(|| holder.take(&lock)), tokio::spawn(async {}));
            for _ in 0..crate::OVER_BUDGET {
                assert_eq!(waiter.within(&lock, Duration::ZERO).await.is_ok(), !is_held);
            }
            assert!(other.is_finished());
        }
    }
}
