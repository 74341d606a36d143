//! Tokio's tasks, and the branches within one.

use std::sync::Arc;

use abortable_mutex::diagnostics::lock_order;
use abortable_mutex::{Mutex, RwLock};
use futures::future::join_all;
use futures::{FutureExt, StreamExt, stream};
use tokio::runtime::Builder;
use tokio::time::sleep;

use crate::{CONSTRUCTORS, ms, turn};

type Shared = Arc<Mutex<()>>;

/// Runs `work` as a task on two locks, and then on the same two the other way round. Returns how
/// many inversions that makes, which has to be the same on each runtime and kind of mutex.
fn both_ways<F: Future<Output = ()> + Send + 'static>(work: impl Fn(Shared, Shared) -> F) -> usize {
    let builders = [Builder::new_current_thread(), Builder::new_multi_thread()];
    let runtimes = builders.map(|mut it| it.worker_threads(2).enable_time().build().unwrap());
    let count = |(runtime, new): (&tokio::runtime::Runtime, fn(()) -> Mutex<()>)| {
        let (order, [a, b]) = (lock_order(), [(); 2].map(|()| Arc::new(new(()))));
        runtime.block_on(runtime.spawn(work(a.clone(), b.clone()))).unwrap();
        runtime.block_on(runtime.spawn(work(b, a))).unwrap();
        order.inversions().len()
    };
    let setups = runtimes.iter().flat_map(|runtime| CONSTRUCTORS.map(|new| (runtime, new)));
    let counts: Vec<usize> = setups.map(count).collect();
    assert!(counts.iter().all(|count| *count == counts[0]), "{counts:?}");
    counts[0]
}

async fn hold(mutex: &Mutex<()>, millis: u64) {
    let _guard = mutex.lock().await;
    sleep(ms(millis)).await;
}

#[test]
fn each_way_to_nest_is_found_though_the_tasks_never_meet() {
    let _turn = turn();
    let counts = [
        both_ways(|a, b| async move {
            let _a = a.lock().await;
            sleep(ms(1)).await;
            hold(&b, 1).await;
        }),
        both_ways(|a, b| async move {
            let (a, b) = (a.lock_owned().await, b.lock_owned().await);
            sleep(ms(1)).await;
            drop(b);
            drop(a);
        }),
        // Hand over hand.
        both_ways(|a, b| async move {
            let a = a.lock().await;
            let _b = b.lock().await;
            drop(a);
            sleep(ms(1)).await;
        }),
        both_ways(|a, b| async move {
            let (a, b) = (a.lock().await, b.lock_timeout(ms(100_000)).await);
            drop(a);
            drop(b);
        }),
        both_ways(|a, b| async move { _ = (a.lock().await, Box::pin(b.lock()).await) }),
        both_ways(|a, b| async move {
            let _a = a.lock().await;
            Box::pin(hold(&b, 1)).await;
        }),
        both_ways(|a, b| async move { _ = join_all([a.lock(), b.lock()]).await }),
        both_ways(|a, b| async move {
            let mut guards = Vec::new();
            for mutex in [a, b] {
                guards.push(mutex.lock_owned().await);
            }
        }),
        both_ways(|a, b| async move {
            let (mut a, mut b) = (a.seat(), b.reserved_seat());
            drop((a.lock().await, b.lock().await));
        }),
        both_ways(|a, b| async move {
            let (_a, _b) = tokio::join!(biased; a.lock(), b.lock_timeout(ms(100_000)));
        }),
        both_ways(|a, b| async move {
            let _a = a.lock().await;
            stream::iter(0..3).for_each_concurrent(None, |_| hold(&b, 1)).await;
        }),
    ];
    assert_eq!(counts, [1; 11]);
}

#[test]
fn a_guard_that_moves_and_branches_that_run_side_by_side_raise_nothing() {
    let _turn = turn();
    let counts = [
        both_ways(|a, b| async move {
            let (a, (send, done)) = (a.lock_owned().await, tokio::sync::oneshot::channel());
            let task = tokio::spawn(async move { drop((done.await, a)) });
            drop(b.lock().await);
            _ = (send.send(()), task.await);
        }),
        both_ways(|a, b| async move {
            let (a, (send, done)) = (a.lock_owned().await, std::sync::mpsc::channel());
            let thread = tokio::task::spawn_blocking(move || drop((done.recv(), a)));
            drop(b.lock().await);
            _ = (send.send(()), thread.await);
        }),
        both_ways(|a, b| async move {
            let (send, done) = tokio::sync::oneshot::channel();
            let section = a.run_to_completion(async move |_a| _ = done.await);
            _ = tokio::join!(biased; section, async { (drop(b.lock().await), send.send(())) });
        }),
        both_ways(
            |a, b| async move { _ = tokio::join!(async { drop(a.lock().await) }, hold(&b, 1)) },
        ),
        both_ways(|a, b| async move { _ = futures::join!(hold(&a, 1), hold(&b, 1)) }),
        both_ways(|a, b| async move { _ = tokio::join!(hold(&a, 1), hold(&b, 1)) }),
        both_ways(|a, b| async move { _ = tokio::join!(hold(&a, 9), hold(&b, 1)) }),
        both_ways(
            |a, b| async move { _ = join_all([hold(&a, 1), hold(&b, 2), hold(&a, 1)]).await },
        ),
        both_ways(|a, b| async move {
            let jobs = futures::stream::FuturesUnordered::from_iter([hold(&a, 9), hold(&b, 1)]);
            jobs.count().await;
        }),
    ];
    assert_eq!(counts, [0; 9]);
}

#[test]
#[cfg(debug_assertions)]
fn nor_do_branches_of_the_same_shape_in_a_debug_build() {
    let _turn = turn();
    let count = both_ways(|a, b| async move {
        let one = async {
            let _a = a.lock().await;
            sleep(ms(1)).await;
        };
        let other = async {
            let _b = b.lock().await;
            sleep(ms(1)).await;
        };
        tokio::join!(one, other);
    });
    assert_eq!(count, 0);
}

#[tokio::test(start_paused = true)]
async fn a_guard_on_its_way_to_another_task_raises_nothing_meanwhile() {
    let _turn = turn();
    let (order, [a, b]) = (lock_order(), [(); 2].map(|()| Arc::new(Mutex::new(()))));
    drop((b.lock().await, a.lock().await));
    let guard = a.lock_owned().await;
    let task = tokio::spawn(async move { drop((sleep(ms(1)).await, guard)) });
    drop(b.lock().await);
    assert!(order.inversions().is_empty());
    task.await.unwrap();
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_section_that_runs_to_completion_holds_its_lock_from_its_first_poll() {
    let _turn = turn();
    for _ in 0..if cfg!(miri) { 2 } else { 500 } {
        let (order, [a, b]) = (lock_order(), [(); 2].map(|()| Arc::new(Mutex::new(()))));
        drop((b.lock().await, a.lock().await));
        a.run_to_completion(async move |_a| drop(b.lock().await)).await.unwrap();
        assert_eq!(order.inversions().len(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_second_read_through_one_helper_is_found_and_so_is_one_after_a_condvar() {
    async fn read(lock: &RwLock<()>) -> impl Sized {
        lock.read().await
    }
    let _turn = turn();
    let (order, lock) = (lock_order(), RwLock::new(()));
    let inner = async |buffer: [u8; 500]| {
        let _second = read(&lock).await;
        std::hint::black_box((sleep(ms(1)).await, buffer));
    };
    {
        let _first = read(&lock).await;
        inner([0; 500]).await;
    }
    assert_eq!(order.inversions().len(), 1);

    // The wait takes the mutex again while the read is held.
    let (mutex, condvar) = (Mutex::new(()), abortable_mutex::Condvar::new());
    let (guard, _reader) = (mutex.lock().await, lock.read().await);
    drop(condvar.wait_timeout(guard, ms(1)).await);
    let [inversion] = order.inversions().try_into().unwrap();
    assert_eq!(inversion.edges().len(), 3);
}

/// The guide owns up to this.
#[tokio::test(start_paused = true)]
async fn branches_are_told_apart_only_if_they_run_the_same_code() {
    let _turn = turn();
    let (order, lock) = (lock_order(), RwLock::new(()));
    let read = async |millis| {
        let _reader = lock.read().await;
        sleep(ms(millis)).await;
    };
    for [first, second, third] in [[1, 2, 3], [3, 2, 1], [1, 1, 1], [2, 3, 1]] {
        tokio::join!(read(first), read(second), read(third));
    }
    assert!(order.inversions().is_empty());
    tokio::join!(read(1), async { drop(lock.read().await) });
    assert_eq!(order.inversions().len(), 1);
}

/// The guide owns up to these three.
#[tokio::test(start_paused = true)]
async fn separate_futures_and_a_wait_for_ones_own_lock_are_missed() {
    let _turn = turn();
    let (order, lock) = (lock_order(), RwLock::new(()));
    let inner = || async { drop(lock.read().await) }.boxed();
    let outer = async {
        let _first = lock.read().await;
        stream::iter([inner()]).buffer_unordered(1).count().await;
    };
    stream::iter([outer.boxed()]).buffer_unordered(1).count().await;

    let _writer = lock.write().await;
    assert!(lock.write_timeout(ms(1)).await.is_err());
    order.assert_none();

    for (count, inversions) in [(31, 0), (30, 1)] {
        let locks: Vec<_> = (0..count).map(Mutex::new).collect();
        drop(join_all(locks.iter().map(Mutex::lock)).await);
        drop(join_all(locks.iter().rev().map(Mutex::lock)).await);
        assert_eq!(order.inversions().len(), inversions);
    }
}
