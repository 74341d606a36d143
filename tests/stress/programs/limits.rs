//! What the crate does not promise. The docs warn of each, and these keep them honest.

use std::sync::Arc;

use futures::executor::LocalPool;
use futures::task::SpawnExt;
use futures::{FutureExt, join};

use crate::polls::yield_once;
use crate::task::Task;
use crate::{KINDS, Kind};

/// Whether two tasks finish, which each take two locks again and again and drop them apart.
fn two_locks_finish(kind: Kind, joins: bool) -> bool {
    let (locks, mut pool) = (Arc::new([(); 2].map(|()| kind.mutex(()))), LocalPool::new());
    let tasks = [locks.clone(), locks].map(|locks| {
        let task = async move {
            let [a, b] = &*locks;
            for _ in 0..20 {
                let (a, b) = if joins {
                    join!(a.lock(), b.lock())
                } else {
                    (a.lock().await, b.lock().await)
                };
                yield_once().await;
                drop(a);
                yield_once().await;
                drop(b);
            }
        };
        pool.spawner().spawn_with_handle(task).unwrap()
    });
    pool.run_until_stalled();
    tasks.into_iter().all(|task| task.now_or_never().is_some())
}

#[test]
fn joining_two_barging_locks_can_deadlock_and_taking_them_in_turn_does_not() {
    assert!(!two_locks_finish(Kind::Barging, true));
    assert!(two_locks_finish(Kind::Barging, false));
    assert!(two_locks_finish(Kind::Fifo, true));
}

/// On two threads, one task can poll both of its branches between those of the other.
#[test]
fn joining_two_locks_of_any_kind_can_deadlock() {
    for kind in KINDS {
        let ([a, b], task) = ([(); 2].map(|()| kind.rwlock(())), Task::new());
        let _first_has_a = task.finish(a.write());
        let (second_wants_a, _second_has_b) = (task.queue(a.write()), task.finish(b.write()));
        let first_wants_b = task.queue(b.write());
        let _stuck = (task.queue(first_wants_b), task.queue(second_wants_a));
        assert_eq!(task.wakes(), 0);
    }
}

#[test]
fn a_kept_write_whose_readers_have_left_blocks_everyone_until_it_is_dropped() {
    for lock in KINDS.map(|kind| kind.rwlock(())) {
        let (reader, kept) = (lock.try_read().unwrap(), Task::new().queue(lock.write()));
        drop(reader);
        assert!(lock.try_read().is_err() && lock.try_write().is_err());
        drop(kept);
        assert!(lock.try_write().is_ok());
    }
}

#[test]
fn a_barging_writer_can_pass_each_queued_reader() {
    let (lock, task) = (Kind::Barging.rwlock(()), Task::new());
    let guard = lock.try_write().unwrap();
    let readers: Vec<_> = (0..20).map(|_| task.queue(lock.read())).collect();
    drop(guard);
    for reader in readers {
        drop(task.finish(lock.write()));
        assert_eq!((task.wakes(), task.take_wake()), (1, true));
        drop(task.finish(reader));
    }
}

#[cfg(feature = "tokio")]
#[test]
fn a_dropped_condvar_wait_can_wake_one_that_began_after_every_notification() {
    let (mutex, condvar) = (Kind::Fifo.mutex(()), abortable_mutex::Condvar::new());
    let wait = |task: &Task| task.queue(Box::pin(condvar.wait(mutex.try_lock().unwrap())));
    let (early, task) = (wait(&Task::new()), Task::new());
    condvar.notify_one();
    condvar.notify_all();
    let late = wait(&task);
    assert!(!task.take_wake());
    drop(early);
    assert!(task.take_wake());
    drop(task.finish(late));
}

#[cfg(feature = "tokio")]
#[test]
fn a_notified_waiter_has_no_claim_on_the_data() {
    const ROUNDS: usize = 50;
    for kind in KINDS {
        let (pool, returned) = (kind.mutex(vec![()]), abortable_mutex::Condvar::new());
        let rounds = std::cell::Cell::new(0);
        let take = async || returned.wait_while(pool.lock().await, |it| it.is_empty()).await.pop();
        let looper = async {
            while rounds.get() < ROUNDS {
                let item = take().await;
                yield_once().await;
                rounds.set(rounds.get() + 1);
                pool.lock().await.extend(item);
                returned.notify_one();
            }
        };
        let waiter = async {
            let item = take().await;
            pool.lock().await.extend(item);
            returned.notify_one();
            rounds.get()
        };
        assert_eq!(futures::executor::block_on(async { join!(looper, waiter) }).1, ROUNDS);
    }
}

#[test]
fn cancelling_a_waiter_that_ten_cancels_have_woken_wakes_its_successor() {
    for (kind, dead) in KINDS.into_iter().flat_map(|kind| [(kind, 9), (kind, 10)]) {
        let (mutex, [others, middle, last]) = (kind.mutex(()), [(); 3].map(|()| Task::new()));
        let guard = mutex.try_lock().unwrap();
        let ahead: Vec<_> = (0..dead).map(|_| others.queue(mutex.lock())).collect();
        let (waiter, successor) = (middle.queue(mutex.lock()), last.queue(mutex.lock()));
        ahead.into_iter().rev().for_each(drop);
        assert_eq!([middle.take_wake(), last.take_wake()], [dead == 10, false]);
        drop(waiter);
        assert_eq!(last.take_wake(), dead == 10);
        drop(guard);
        drop(last.finish(successor));
    }
}

/// Whether the guide's retry loop is served among 16 rivals, if its heartbeat `locks` or not.
async fn a_loop_with_a_heartbeat_is_served(kind: Kind, locks: bool) -> bool {
    use tokio::time::{Duration, interval, sleep, timeout};

    let (mutex, mut rivals) = (Arc::new(kind.mutex(())), tokio::task::JoinSet::new());
    for mutex in std::iter::repeat_n(Arc::clone(&mutex), 16) {
        rivals.spawn(async move {
            loop {
                let _guard = mutex.lock().await;
                sleep(Duration::from_millis(5)).await;
            }
        });
    }
    sleep(Duration::from_millis(1)).await;
    let (mut ticks, mut seat) = (interval(Duration::from_millis(3)), mutex.reserved_seat());
    let retries = async {
        loop {
            tokio::select! {
                biased;
                _ = seat.lock() => break,
                _ = ticks.tick() => if locks { drop(mutex.lock().await) },
            }
        }
    };
    timeout(helpers::ms(if cfg!(miri) { 200 } else { 2_000 }), retries).await.is_ok()
}

#[tokio::test(start_paused = true)]
async fn a_heartbeat_that_takes_the_same_lock_costs_a_seat_its_turn() {
    for kind in KINDS {
        assert!(a_loop_with_a_heartbeat_is_served(kind, false).await, "{kind:?}");
    }
    assert!(!a_loop_with_a_heartbeat_is_served(Kind::Fifo, true).await);
}
