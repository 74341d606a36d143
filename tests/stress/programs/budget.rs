//! A wait spends a unit of tokio's budget when it gets the lock, and yields for budget at most
//! once.

use std::cell::Cell;
use std::future::poll_fn;
use std::pin::pin;
use std::time::Duration;

use abortable_mutex::{Condvar, Mutex};
use futures::stream::{FuturesUnordered, StreamExt};
use futures::{FutureExt, poll};
use helpers::budget::{spend_the_budget, spent, whole_budget};
use tokio::task::coop::unconstrained;
use tokio::task::yield_now;

use crate::polls::{beside_greed, counted};
use crate::task::Task;
use crate::ways::{self, Manner, Scene, Way};
use crate::{KINDS, Kind};

const TIMEOUT: Duration = Duration::from_millis(20);

/// Each way that is one wait and nothing more, on each kind of lock.
fn single_waits() -> impl Iterator<Item = (Way, Kind)> {
    ways::of(&[Manner::Awaits, Manner::Notified, Manner::Expires])
        .flat_map(|way| way.kinds().iter().map(move |&kind| (way, kind)))
}

#[tokio::test(start_paused = true)]
async fn a_free_lock_costs_one_unit() {
    for (way, kind) in single_waits() {
        let Scene { wait, guard, .. } = way.scene(kind).await;
        drop(guard);
        assert_eq!(spent(|| Task::new().finish(wait)).await, 1, "{kind:?}: {}", way.code);
    }
}

#[tokio::test(start_paused = true)]
async fn a_wait_costs_nothing_until_it_gets_the_lock() {
    for (way, kind) in single_waits() {
        let (Scene { mut wait, guard, .. }, task) = (way.scene(kind).await, Task::new());
        let waiting = spent(|| (0..3).for_each(|_| assert!(task.poll(&mut wait).is_pending())));
        assert_eq!(waiting.await, 0, "{kind:?}: {}", way.code);
        drop(guard);
        assert_eq!(spent(|| task.finish(wait)).await, 1, "{kind:?}: {}", way.code);
    }
}

#[tokio::test]
async fn many_new_waits_on_a_held_lock_spend_nothing_and_all_queue() {
    for mutex in KINDS.map(|kind| kind.mutex(())) {
        let (guard, task, mut waits) = (mutex.try_lock().unwrap(), Task::new(), Vec::new());
        let count = whole_budget().await + 1;
        assert_eq!(spent(|| waits.resize_with(count, || task.queue(mutex.lock()))).await, 0);
        waits.drain(..count - 1);
        task.take_wake();
        drop(guard);
        assert!(task.take_wake(), "the last wait is in the queue");
    }
}

#[tokio::test(start_paused = true)]
async fn with_no_budget_a_fifo_wait_yields_with_the_lock_and_a_barging_one_without() {
    for (way, kind) in single_waits() {
        let (Scene { world, mut wait, guard }, task) = (way.scene(kind).await, Task::new());
        drop(guard);
        spend_the_budget();
        assert!(task.poll(&mut wait).is_pending(), "{kind:?}: {}", way.code);
        let is_free = unconstrained(world.lock()).now_or_never().is_some();
        assert_eq!(is_free, kind == Kind::Barging, "{kind:?}: {}", way.code);
        yield_now().await;
        assert!(task.take_wake(), "{kind:?}: {}", way.code);
    }
}

#[tokio::test(start_paused = true)]
async fn beside_greed_a_free_lock_comes_at_the_second_poll() {
    for (way, kind) in single_waits() {
        yield_now().await;
        let Scene { wait, guard, .. } = way.scene(kind).await;
        drop(guard);
        assert_eq!(counted(beside_greed(wait)).await.1, 2, "{kind:?}: {}", way.code);
    }
}

#[tokio::test(start_paused = true)]
async fn with_no_budget_a_wait_queues_and_then_yields_once() {
    for (way, kind) in single_waits() {
        yield_now().await;
        let (Scene { wait, guard, .. }, task) = (way.scene(kind).await, Task::new());
        spend_the_budget();
        let mut wait = task.queue(wait);
        assert_eq!(task.wakes(), 0, "{kind:?}: {}", way.code);
        drop(guard);
        assert_eq!(task.wakes(), 1, "{kind:?}: {}", way.code);
        assert!(task.poll(&mut wait).is_pending(), "{kind:?}: {}", way.code);
        assert_eq!(task.wakes(), 1, "its wake is deferred");
        assert!(task.poll(&mut wait).is_ready(), "{kind:?}: {}", way.code);
    }
}

#[tokio::test(start_paused = true)]
async fn a_loop_of_any_way_yields_once_for_each_budget() {
    let units = whole_budget().await;
    for (way, kind) in single_waits().filter(|(way, _)| way.manner == Manner::Awaits) {
        let mut waits = Vec::new();
        for _ in 0..=2 * units {
            waits.push(way.scene(kind).await.wait);
        }
        yield_now().await;
        let run = futures::stream::iter(waits).for_each(|wait| wait);
        assert_eq!(counted(run).await.1, 3, "{kind:?}: {}", way.code);
    }
}

#[tokio::test(start_paused = true)]
async fn beside_greed_a_timeout_comes_at_the_second_poll() {
    for mutex in KINDS.map(|kind| kind.mutex(())) {
        let _guard = mutex.try_lock().unwrap();
        for timeout in [Duration::ZERO, TIMEOUT] {
            yield_now().await;
            let (result, polls) = counted(beside_greed(mutex.lock_timeout(timeout))).await;
            assert_eq!((result.is_err(), polls), (true, 2));
        }
    }
}

#[cfg(feature = "tokio-util")]
#[tokio::test]
async fn a_token_ends_a_wait_for_nothing_and_with_no_budget() {
    for mutex in KINDS.map(|kind| kind.mutex(())) {
        let (_guard, task) = (mutex.try_lock().unwrap(), Task::new());
        let token = tokio_util::sync::CancellationToken::new();
        let [first, second] =
            [(); 2].map(|()| task.queue(Box::pin(mutex.lock_until_cancelled(&token))));
        token.cancel();
        assert_eq!(spent(|| assert!(task.finish(first).is_none())).await, 0);
        spend_the_budget();
        assert!(task.finish(second).is_none());
    }
}

#[tokio::test(start_paused = true)]
async fn beside_greed_a_timed_condvar_wait_ends_whether_notified_or_not() {
    for (kind, notifies) in KINDS.into_iter().flat_map(|kind| [(kind, false), (kind, true)]) {
        let (mutex, condvar) = (kind.mutex(()), Condvar::new());
        let wait = condvar.wait_timeout(mutex.try_lock().unwrap(), TIMEOUT);
        let mut wait = pin!(counted(beside_greed(wait)));
        yield_now().await;
        if notifies {
            assert!(poll!(&mut wait).is_pending());
            yield_now().await;
            condvar.notify_one();
        }
        // One poll to wait, one that yields in the relock, and one to return.
        let ((_guard, result), polls) = wait.await;
        assert_eq!((result.timed_out(), polls), (!notifies, 3));
    }
}

/// A combinator answers its futures' wakes by itself, so it could pass the lock along for ever.
#[tokio::test]
async fn a_stream_of_fifo_jobs_returns_to_the_runtime_once_for_each_budget() {
    let (units, mutex, sections) = (whole_budget().await, Mutex::new(()), Cell::new(0));
    let job = || mutex.lock().map(|_guard| sections.set(sections.get() + 1));
    let guard = mutex.try_lock().unwrap();
    let mut jobs: FuturesUnordered<_> = (0..8).map(|_| job()).collect();
    assert!(poll!(jobs.next()).is_pending());
    drop(guard);
    let mut run = pin!(async {
        for _ in 0..5 * units {
            jobs.next().await;
            jobs.push(job());
        }
    });
    poll_fn(|cx| {
        let poll = run.as_mut().poll(cx);
        assert!(sections.take() <= units, "it went on with no budget");
        poll
    })
    .await;
}

/// Each wait is pending once, and yet the task goes on running.
#[tokio::test]
async fn a_task_that_asks_again_before_it_unlocks_still_lets_others_run() {
    let units = whole_budget().await;
    for kind in KINDS {
        yield_now().await;
        let (mutex, other) = (kind.mutex(()), tokio::spawn(async {}));
        let mut guard = mutex.lock().await;
        for _ in 0..units {
            let mut next = mutex.lock();
            assert!(futures::poll!(&mut next).is_pending());
            drop(guard);
            guard = next.await;
        }
        assert!(other.is_finished(), "{kind:?}");
    }
}
