//! The map under a real executor.

use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use abortable_mutex::LockMap;
use helpers::threads::finishes;
use tokio::runtime::Builder;
use tokio::task::{JoinSet, yield_now};
use tokio::time::timeout;

use crate::{many, ms};

#[test]
fn tasks_that_loop_on_opposite_orders_both_finish() {
    finishes(|| {
        let (map, count) = (LockMap::new(), Arc::new(AtomicUsize::new(0)));
        let task = |keys: &'static [u8]| {
            let (map, count) = (map.clone(), Arc::clone(&count));
            async move {
                for _ in 0..many(5_000) {
                    let _guards = map.lock_all(keys).await;
                    let before = count.load(Relaxed);
                    yield_now().await;
                    count.store(before + 1, Relaxed);
                }
            }
        };
        let runtime = Builder::new_multi_thread().worker_threads(2).build().unwrap();
        runtime.block_on(async {
            JoinSet::from_iter([task(&[1, 2]), task(&[2, 1, 2])]).join_all().await
        });
        assert_eq!((count.load(Relaxed), map.len()), (2 * many(5_000), 0));
    });
}

#[tokio::test(start_paused = true)]
async fn a_timeout_an_abort_and_a_panic_leave_nothing() {
    let map = LockMap::new();
    let holder = tokio::spawn({
        let guard = map.lock("held").await;
        async move { (pending::<()>().await, guard) }
    });
    assert!(timeout(ms(1), map.lock("held")).await.is_err());
    assert!(timeout(ms(1), map.lock_all(["free", "held", "later"])).await.is_err());
    assert_eq!(map.len(), 1);

    let (aborted, next) = (tokio::spawn(map.lock_shared("held")), map.lock("held"));
    let panicking = tokio::spawn(async move {
        let _guard = next.await;
        panic!("on purpose");
    });
    yield_now().await;
    aborted.abort();
    assert!(aborted.await.unwrap_err().is_cancelled());
    holder.abort();
    assert!(panicking.await.unwrap_err().is_panic());
    assert!(map.is_empty());
}

#[cfg(feature = "tokio")]
#[tokio::test]
async fn a_task_that_takes_free_keys_lets_others_run() {
    let (map, keys) = (LockMap::new(), 0..crate::OVER_BUDGET);
    let other = tokio::spawn(async {});
    for key in keys.clone() {
        drop(map.lock(key).await);
    }
    assert!(other.is_finished());

    let other = tokio::spawn(async {});
    assert_eq!(map.lock_all(keys.clone()).await.len(), keys.len());
    assert!(other.is_finished());
}

#[test]
fn a_thread_waits_in_the_same_queue_as_tasks() {
    let (map, task) = (LockMap::new(), crate::task::Task::new());
    let reader = map.try_lock_shared(1).unwrap();
    std::thread::scope(|scope| {
        let thread = scope.spawn(|| map.blocking_lock(1));
        while map.try_lock_shared(1).is_ok() {
            std::thread::yield_now();
        }
        let later = task.queue(map.lock_shared(1));
        drop(reader);
        let (guard, later) = (thread.join().unwrap(), task.queue(later));
        drop(guard);
        drop(task.finish(later));
    });
    assert!(map.is_empty());
}

#[cfg(feature = "tokio")]
#[tokio::test]
async fn blocking_in_a_task_panics_and_leaves_nothing() {
    let map = LockMap::new();
    assert!(crate::panic_of(|| map.blocking_lock(1)).contains("Cannot block"));
    assert!(map.is_empty());
}
