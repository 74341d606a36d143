//! When a wait on a barging mutex yields to a waiter that has not run.

use std::sync::Arc;

use abortable_mutex::Mutex;
use futures::executor::LocalPool;
use futures::task::SpawnExt;

use crate::cancelled::leave_cancelled_waits;
use crate::polls::{PLENTY, counted};
use crate::task::Task;
use crate::ways::{self, Manner, Scene};
use crate::{Kind, OVERTAKES, SEATS};

/// Leaves the lock free, with a head that has been woken and is not polled.
fn woken_head<T>(mutex: &Mutex<T>) -> abortable_mutex::Lock<'_, T> {
    let _guard = mutex.try_lock().unwrap();
    Task::new().queue(mutex.lock())
}

/// How many successive new waits get the lock at their first poll, up to `3 * OVERTAKES`.
fn rush<T>(mutex: &Mutex<T>) -> usize {
    (0..3 * OVERTAKES).take_while(|_| Task::new().poll(&mut mutex.lock()).is_ready()).count()
}

/// Locks again and again with no other await, until the data is true. Returns the polls that each
/// wait took, leaving out the one that found it so.
async fn relock_until_set(mutex: Arc<Mutex<bool>>) -> Vec<usize> {
    let mut all_polls = Vec::new();
    while all_polls.len() < PLENTY {
        match counted(mutex.lock()).await {
            (is_set, _) if *is_set => break,
            (_, polls) => all_polls.push(polls),
        }
    }
    all_polls
}

#[test]
fn a_relocker_lets_a_waiter_run_on_an_executor_with_no_budget() {
    let (mutex, mut pool) = (Arc::new(Mutex::barging(false)), LocalPool::new());
    let (guard, lock) = (mutex.try_lock().unwrap(), mutex.clone().lock_owned());
    pool.spawner().spawn(async { *lock.await = true }).unwrap();
    pool.run_until_stalled();
    let all_polls = pool.run_until(async {
        drop(guard);
        relock_until_set(mutex.clone()).await
    });
    assert_eq!(all_polls, [1; OVERTAKES]);
}

/// tokio keeps a task that was just woken for the waker's own worker, so idle ones are no help.
#[cfg(feature = "tokio")]
#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn a_relocker_lets_a_timed_waiter_run_among_idle_workers() {
    let mutex = Arc::new(Mutex::barging(false));
    let (guard, shared) = (mutex.clone().try_lock_owned().unwrap(), mutex.clone());
    let (tell, queued) = futures::channel::oneshot::channel();
    let waiter = tokio::spawn(async move {
        let wait = async { *shared.lock_timeout(crate::HOUR).await.unwrap() = true };
        futures::join!(wait, async { tell.send(()).unwrap() });
    });
    queued.await.unwrap();
    let relocker = tokio::spawn(async {
        drop(guard);
        relock_until_set(mutex).await
    });
    let rushed = relocker.await.unwrap().into_iter().filter(|&polls| polls == 1).count();
    assert!(rushed <= OVERTAKES, "{rushed} sections passed without a yield");
    waiter.await.unwrap();
}

#[tokio::test]
async fn each_way_yields_once_exactly_at_the_limit_on_overtakes() {
    each_way_gives_way(true).await;
    let tasks = tokio::task::LocalSet::new();
    tasks.run_until(tasks.spawn_local(each_way_gives_way(!cfg!(feature = "tokio")))).await.unwrap();
}

/// In a task with a budget, a wait that gives way stays outside the queue. Elsewhere it `joins`.
async fn each_way_gives_way(joins: bool) {
    let ways = ways::of(&[Manner::Awaits, Manner::Notified, Manner::Expires]);
    for way in ways.filter(|way| way.kinds().contains(&Kind::Barging)) {
        for overtakes in [OVERTAKES - 1, OVERTAKES] {
            tokio::task::yield_now().await;
            let (Scene { world, mut wait, guard }, task) =
                (way.scene(Kind::Barging).await, Task::new());
            let head = Task::new().queue(world.lock());
            drop(guard);
            (0..overtakes).for_each(|_| drop(Task::new().finish(world.lock())));
            if overtakes == OVERTAKES {
                assert!(task.poll(&mut wait).is_pending(), "{}", way.code);
                assert_eq!(task.wakes(), 1, "{}", way.code);
                drop(Task::new().finish(head));
                assert_eq!(task.wakes(), 1 + usize::from(joins), "{}", way.code);
            }
            assert!(task.poll(&mut wait).is_ready(), "{}", way.code);
        }
    }
}

#[test]
fn every_new_wait_yields_until_the_head_runs_and_then_the_count_starts_again() {
    let (mutex, task) = (Mutex::barging(()), Task::new());
    let guard = mutex.try_lock().unwrap();
    let [head, next] = [(); 2].map(|()| task.queue(mutex.lock()));
    drop(guard);
    for head in [head, next] {
        assert_eq!(rush(&mutex), OVERTAKES);
        (0..3 * OVERTAKES).for_each(|_| drop(task.finish(task.queue(mutex.lock()))));
        drop(task.finish(head));
    }
    assert_eq!(rush(&mutex), 3 * OVERTAKES);
}

#[test]
fn two_relockers_each_yield_and_a_head_that_is_never_polled_blocks_neither() {
    const EACH: usize = 3 * OVERTAKES;
    let (mutex, mut pool) = (Arc::new(Mutex::barging(String::new())), LocalPool::new());
    let head = woken_head(&mutex);
    for (name, mutex) in ['a', 'b'].map(|name| (name, mutex.clone())) {
        let relock = async move {
            for _ in 0..EACH {
                counted(mutex.lock()).await.0.push(name);
            }
        };
        pool.spawner().spawn(relock).unwrap();
    }
    pool.run_until_stalled();
    let turns = ["a".repeat(OVERTAKES), "ab".repeat(EACH - OVERTAKES), "b".repeat(OVERTAKES)];
    assert_eq!(*Task::new().finish(head), turns.concat());
}

#[test]
fn nothing_yields_to_cancelled_waits() {
    for dead in [1, 100] {
        let mutex = Mutex::barging(());
        leave_cancelled_waits(&mutex, dead);
        assert_eq!(rush(&mutex), 3 * OVERTAKES);
    }
}

#[test]
fn nothing_yields_once_the_overtaken_head_is_cancelled() {
    let mutex = Mutex::barging(());
    let head = woken_head(&mutex);
    assert_eq!(rush(&mutex), OVERTAKES);
    drop(head);
    assert_eq!(rush(&mutex), 3 * OVERTAKES);
}

#[test]
fn nothing_yields_to_absent_seats() {
    for kind in SEATS {
        let mutex = Mutex::barging(());
        let (guard, mut seats) = (mutex.try_lock().unwrap(), [(); 3].map(|()| kind(&mutex)));
        drop(seats.each_mut().map(|seat| Task::new().queue(seat.lock())));
        drop(guard);
        assert_eq!(rush(&mutex), 3 * OVERTAKES);
    }
}

#[test]
fn a_waiter_behind_an_absent_seat_is_given_way_to() {
    for kind in SEATS {
        let (mutex, task) = (Mutex::barging(()), Task::new());
        let (guard, mut seat) = (mutex.try_lock().unwrap(), kind(&mutex));
        let (attempt, _waiter) = (task.queue(seat.lock()), task.queue(mutex.lock()));
        drop((attempt, guard));
        assert_eq!(rush(&mutex), OVERTAKES);
    }
}

#[test]
fn each_mutex_has_a_count_of_its_own() {
    let [overtaken, contended, idle] = [(); 3].map(Mutex::barging);
    let _heads = [&overtaken, &contended].map(woken_head);
    assert_eq!(rush(&overtaken), OVERTAKES);
    assert_eq!([rush(&idle), rush(&Mutex::new(()))], [3 * OVERTAKES; 2]);
    assert_eq!([rush(&contended), rush(&overtaken)], [OVERTAKES, 0]);
}

#[test]
fn calls_that_cannot_yield_count_as_overtakes_and_never_give_way() {
    let calls: &[fn(&Arc<Mutex<()>>)] = &[
        |mutex| drop(mutex.try_lock().unwrap()),
        |mutex| drop(mutex.clone().try_lock_owned().unwrap()),
        #[cfg(feature = "std")]
        |mutex| drop(mutex.blocking_lock()),
        #[cfg(feature = "std")]
        |mutex| drop(mutex.clone().blocking_lock_owned()),
        #[cfg(feature = "std")]
        |mutex| drop(mutex.blocking_lock_timeout(std::time::Duration::ZERO).unwrap()),
    ];
    for call in calls {
        for count in [1, OVERTAKES - 1, OVERTAKES, 3 * OVERTAKES] {
            let mutex = Arc::new(Mutex::barging(()));
            let _head = woken_head(&mutex);
            (0..count).for_each(|_| call(&mutex));
            assert_eq!(rush(&mutex), OVERTAKES.saturating_sub(count));
        }
    }
}

#[cfg(feature = "tokio")]
#[tokio::test(start_paused = true)]
async fn a_zero_timeout_gives_way_and_still_takes_a_free_lock() {
    let mutex = Mutex::barging(());
    let _head = woken_head(&mutex);
    assert_eq!(rush(&mutex), OVERTAKES);
    let (result, polls) = counted(mutex.lock_timeout(std::time::Duration::ZERO)).await;
    assert_eq!((result.is_ok(), polls), (true, 2));
}

#[test]
fn a_wait_that_gave_way_is_given_way_to_in_turn_on_an_executor_with_no_budget() {
    let (mutex, mut pool) = (Arc::new(Mutex::barging(false)), LocalPool::new());
    let guard = mutex.try_lock().unwrap();
    let head = pool.spawner().spawn_with_handle(relock_until_set(mutex.clone())).unwrap();
    pool.run_until_stalled();
    drop(guard);
    let all_polls = pool.run_until(async {
        for _ in 0..OVERTAKES {
            drop(mutex.lock().await);
        }
        *mutex.lock().await = true;
        head.await
    });
    assert_eq!(all_polls.len(), 1 + OVERTAKES);
}

#[test]
fn a_wait_that_has_queued_gives_way_too() {
    for kind in SEATS {
        let (mutex, task) = (Mutex::barging(()), Task::new());
        let mut guard = mutex.try_lock().unwrap();
        let _head = Task::new().queue(mutex.lock());
        let mut seat = kind(&mutex);
        for overtakes in 0..3 * OVERTAKES {
            let mut next = task.queue(seat.lock());
            drop(guard);
            if overtakes >= OVERTAKES {
                assert!(task.poll(&mut next).is_pending() && task.take_wake());
            }
            guard = task.finish(next);
        }
    }
}

#[test]
fn waits_that_leave_an_open_gate_do_not_start_the_count_again() {
    let (mutex, task) = (Mutex::barging(()), Task::new());
    let (guard, mut seat) = (mutex.try_lock().unwrap(), mutex.seat());
    let (head, attempt) = (task.queue(mutex.lock()), task.queue(seat.lock()));
    let _waiter = task.queue(mutex.lock());
    drop((attempt, guard));
    assert_eq!(rush(&mutex), OVERTAKES);
    drop(head);
    assert!(task.poll(&mut seat.lock()).is_pending());
    assert_eq!(rush(&mutex), 0);
}

#[test]
fn in_a_task_with_a_budget_nothing_yields_to_dead_nodes_or_absent_seats_either() {
    let tests = async {
        nothing_yields_to_cancelled_waits();
        nothing_yields_to_absent_seats();
    };
    // They take more locks than a budget has units for.
    let tests = tokio::task::coop::unconstrained(tests);
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    runtime.block_on(runtime.spawn(tests)).unwrap();
}
