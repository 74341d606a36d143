//! Executors other than tokio.

use std::sync::Arc;
use std::thread;

use abortable_mutex::diagnostics::lock_order;
use abortable_mutex::{LockMap, Mutex};
use async_executor::Executor;
use futures::channel::oneshot;
use futures::executor::block_on;
use futures::future::{BoxFuture, FutureExt};
use futures::task::SpawnExt;

use super::{named, names, nest};
use crate::{RWLOCKS, turn};

#[test]
fn the_tasks_of_another_executor_are_told_apart_by_their_wakers() {
    let _turn = turn();
    let (order, mut pool) = (lock_order(), futures::executor::LocalPool::new());
    let [a, b] = [(); 2].map(|()| Arc::new(Mutex::new(())));
    nest(&b, &a);
    let (send, done) = futures::channel::oneshot::channel();
    let (its_a, its_b) = (a.clone(), b.clone());
    let holds: BoxFuture<()> = async move { drop((its_a.lock().await, done.await)) }.boxed();
    let passes = async move { (drop(its_b.lock().await), _ = send.send(())).0 }.boxed();
    [holds, passes].into_iter().for_each(|task| pool.spawner().spawn(task).unwrap());
    pool.run();
    assert!(order.inversions().is_empty());
    pool.run_until(async { drop((a.lock().await, b.lock().await)) });
    assert_eq!(order.inversions().len(), 1);
}

#[test]
fn a_task_and_the_main_future_may_read_one_lock_on_one_thread() {
    let _turn = turn();
    for lock in RWLOCKS.map(|new| new(())) {
        let (order, executor) = (lock_order(), Executor::new());
        let (send, done) = oneshot::channel();
        let task = executor.spawn(async {
            let _reader = lock.read().await;
            done.await.unwrap();
        });
        assert!(executor.try_tick() && lock.try_write().is_err());
        drop(lock.blocking_read());
        block_on(executor.run(async {
            drop(lock.read().await);
            send.send(()).unwrap();
            task.await;
        }));
        order.assert_none();
    }
}

/// Runs a task that awaits `outer` on one thread and `inner` on a second. It drops the guards
/// there, or else on a third.
fn nest_across_threads<A: Send, B: Send>(
    outer: impl Future<Output = A> + Send,
    inner: impl Future<Output = B> + Send,
    drops_on_third: bool,
) {
    let executor = Executor::new();
    let tick_on_new_thread = || thread::scope(|scope| _ = scope.spawn(|| executor.try_tick()));
    let (go_to_second, second) = oneshot::channel();
    let (go_to_third, third) = oneshot::channel();
    let task = executor.spawn(async move {
        let _outer = outer.await;
        second.await.unwrap();
        let _inner = inner.await;
        if drops_on_third {
            third.await.unwrap();
        }
    });
    tick_on_new_thread();
    for go in [go_to_second, go_to_third] {
        _ = go.send(());
        tick_on_new_thread();
    }
    assert!(task.is_finished());
}

#[test]
fn a_task_that_moves_between_threads_keeps_its_guards() {
    let _turn = turn();
    for drops_on_third in [false, true] {
        let (order, [a, b]) = (lock_order(), named(["a", "b"]));
        nest_across_threads(a.lock(), b.lock(), drops_on_third);
        order.assert_none();
        nest_across_threads(b.lock(), a.lock(), drops_on_third);
        assert_eq!(names(&order), ["a>b b>a"]);
    }
    let (order, map) = (lock_order(), LockMap::with_key_names(char::to_string));
    nest_across_threads(map.lock('a'), map.lock('b'), false);
    nest_across_threads(map.lock('b'), map.lock('a'), false);
    assert_eq!(names(&order), ["a>b b>a"]);
}

#[test]
fn an_owned_guard_that_goes_to_another_thread_adds_no_edge() {
    let _turn = turn();
    let (order, [a, b]) = (lock_order(), named(["a", "b"]).map(Arc::new));
    nest(&b, &a);
    block_on(async {
        let guard = a.lock_owned().await;
        drop(b.lock().await);
        thread::spawn(move || drop(guard)).join().unwrap();
    });
    order.assert_none();
}
