//! The record of lock order.

mod keys;

use std::sync::Arc;

use abortable_mutex::diagnostics::{Access, Inversion, LockOrder, lock_order};
use abortable_mutex::{Mutex, RobustMutex};
use futures::executor::block_on;
use futures::future::{BoxFuture, FutureExt};

use crate::{CONSTRUCTORS, RWLOCKS, at, heap, ms, turn};

/// The lines of each inversion, as pairs of the one that held and the one that asked.
fn cycles(order: &LockOrder) -> Vec<Vec<[u32; 2]>> {
    let edges = |inversion: &Inversion| {
        let (text, edges) = (inversion.to_string(), inversion.edges().iter());
        let edges: Vec<_> = edges.map(|it| [it.held_at(), it.asked_at()]).collect();
        assert!(edges.as_flattened().iter().all(|at| text.contains(&at.to_string())), "{text}");
        edges.iter().map(|edge| edge.map(|at| at.line())).collect()
    };
    order.inversions().iter().map(edges).collect()
}

fn nest(outer: &Mutex<()>, inner: &Mutex<()>) {
    let _outer = outer.blocking_lock();
    let _inner = inner.blocking_lock();
}
const NEST: [u32; 2] = [line!() - 3, line!() - 2];

fn mutexes(count: usize) -> Vec<Mutex<()>> {
    (0..count).map(|index| CONSTRUCTORS[index % 2](()).named(index)).collect()
}

#[test]
fn a_cycle_of_any_length_is_found_and_outlives_its_locks() {
    let _turn = turn();
    for length in [2, 3, 7, if cfg!(miri) { 10 } else { 5_000 }] {
        let (order, mut locks) = (lock_order(), mutexes(length));
        locks.windows(2).for_each(|pair| nest(&pair[0], &pair[1]));
        assert!(order.inversions().is_empty());
        nest(&locks[length - 1], &locks[0]);
        fastrand::shuffle(&mut locks);
        for _ in 0..2 {
            assert_eq!(cycles(&order), [vec![NEST; length]]);
            let inversion = &order.inversions()[0];
            let names = inversion.edges().iter().map(|edge| edge.name().unwrap().parse::<usize>());
            assert!(names.eq((0..length).map(Ok)) && inversion.to_string().lines().count() < 20);
            locks.clear();
        }
    }
}

#[test]
fn the_same_lines_are_listed_once_and_other_lines_apart() {
    let _turn = turn();
    let (order, locks) = (lock_order(), mutexes(if cfg!(miri) { 4 } else { 50 }));
    for _ in 0..20 * locks.len() {
        let [one, other] = [(); 2].map(|()| fastrand::usize(..locks.len()));
        (one != other).then(|| nest(&locks[one], &locks[other]));
    }
    assert_eq!(order.inversions().len(), 1);
    let [a, b] = [(); 2].map(Mutex::new);
    nest(&a, &b);
    let ((), one) = at!(drop((b.blocking_lock(), a.blocking_lock())));
    let ((), other) = at!(drop((b.blocking_lock(), a.blocking_lock())));
    assert_eq!(cycles(&order)[1..], [[NEST, [one; 2]], [NEST, [other; 2]]]);
}

#[test]
fn random_orders_agree_with_a_plain_search() {
    const LOCKS: usize = 6;
    let _turn = turn();
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..if cfg!(miri) { 3 } else { 300 } {
        let (order, mut locks) = (lock_order(), mutexes(LOCKS));
        let mut leads = [[false; LOCKS]; LOCKS];
        for _ in 0..random.usize(..10) {
            let (from, step) = (random.usize(..LOCKS), random.usize(1..LOCKS));
            nest(&locks[from], &locks[(from + step) % LOCKS]);
            leads[from][(from + step) % LOCKS] = true;
        }
        let mut reaches = leads;
        for step in 0..LOCKS.pow(3) {
            let (via, from, to) = (step / LOCKS / LOCKS, step / LOCKS % LOCKS, step % LOCKS);
            reaches[from][to] |= reaches[from][via] && reaches[via][to];
        }
        random.shuffle(&mut locks);
        locks.truncate(random.usize(..=LOCKS));
        let found = order.inversions();
        assert_eq!(found.len(), usize::from((0..LOCKS).any(|lock| reaches[lock][lock])));
        for edges in found.iter().map(Inversion::edges) {
            let lock =
                |at: usize| edges[at % edges.len()].name().unwrap().parse::<usize>().unwrap();
            assert!((0..edges.len()).all(|at| leads[lock(at)][lock(at + 1)]));
        }
    }
}

#[test]
fn many_locks_in_one_order_raise_nothing_and_one_step_back_does() {
    let _turn = turn();
    let (order, locks) = (lock_order(), mutexes(if cfg!(miri) { 20 } else { 1_000 }));
    let mut guards = Vec::new();
    let work = || guards.extend(locks.iter().map(|lock| lock.blocking_lock()));
    assert!(heap::growth(work) < 10_000 * locks.len() as isize);
    drop(guards);
    assert!(order.inversions().is_empty());
    nest(&locks[locks.len() - 1], &locks[0]);
    assert_eq!(order.inversions().len(), 1);
}

#[test]
fn a_first_guard_counts_however_many_tries_follow_it() {
    let _turn = turn();
    let (order, [a, b], others) = (lock_order(), [(); 2].map(Mutex::new), mutexes(100));
    nest(&b, &a);
    let _guards = (a.blocking_lock(), others.iter().map(Mutex::try_lock).collect::<Vec<_>>());
    drop(b.blocking_lock());
    assert_eq!(order.inversions().len(), 1);
}

/// A search allocates for each lock that it meets.
#[test]
fn dropping_a_lock_searches_no_long_way_and_a_burst_of_locks_leaves_little() {
    let _turn = turn();
    let (_order, [outer, index]) = (lock_order(), [(); 2].map(Mutex::new));
    let requests = |count| {
        for row in &mutexes(count) {
            let passing = Mutex::new(());
            let _guards = (outer.blocking_lock(), passing.blocking_lock());
            nest(&index, row);
        }
    };
    let few = if cfg!(miri) { 5 } else { 500 };
    let [short, long] = [few, 8 * few].map(|count| heap::allocated(|| requests(count)));
    assert!(long < 12 * short, "{short} and {long} bytes");
    assert!(heap::growth(|| requests(32 * few)) < 10_000);
}

#[test]
fn a_cycle_may_mix_the_kinds_of_lock() {
    let _turn = turn();
    for new in RWLOCKS {
        let (order, (mutex, made)) = (lock_order(), at!(Mutex::new(())));
        let (lock, robust) = (new(()).named("routes"), RobustMutex::new(()));
        let ((), one) = at!(drop((mutex.blocking_lock(), lock.blocking_write())));
        let ((), two) = at!(drop((lock.blocking_read(), robust.blocking_inspect())));
        let ((), three) = at!(drop((robust.try_inspect(), mutex.blocking_lock())));
        drop(robust);
        let (found, expected) = (cycles(&order), [[[one; 2], [two; 2], [three; 2]]]);
        assert_eq!(found, expected);
        let [inversion] = order.inversions().try_into().unwrap();
        let [first, second, _] = inversion.edges() else { panic!("{inversion}") };
        assert_eq!((first.made_at().line(), second.name()), (made, Some("routes")));
        assert_eq!([first.asked_access(), second.held_access()], [Access::Write, Access::Read]);
    }
}

#[test]
fn a_second_read_is_an_inversion_even_while_both_are_held_or_after_a_downgrade() {
    let _turn = turn();
    for lock in RWLOCKS.map(|new| new(())) {
        let order = lock_order();
        let (first, holds) = at!(lock.blocking_read());
        drop(lock.try_read());
        std::thread::scope(|scope| _ = scope.spawn(|| drop(lock.blocking_read())));
        assert!(order.inversions().is_empty());
        let (second, asks) = at!(lock.blocking_read());
        assert_eq!(cycles(&order), [[[holds, asks]]]);
        assert!(order.inversions()[0].to_string().contains(" twice"));
        drop((first, second));
        let ((), both) = at!(drop((lock.blocking_write().downgrade(), lock.blocking_read())));
        assert_eq!(cycles(&order), [[[holds, asks]], [[both, both]]]);
    }
}

#[test]
fn a_try_adds_no_edge_but_a_wait_that_times_out_does() {
    let _turn = turn();
    let (order, [a, b]) = (lock_order(), [(); 2].map(Mutex::new));
    nest(&a, &b);
    let (_b, holds) = at!(b.blocking_lock());
    let _a = a.try_lock();
    assert!(order.inversions().is_empty());
    let (_, asks) = at!(a.blocking_lock_timeout(ms(1)).unwrap_err());
    assert_eq!(cycles(&order), [[NEST, [holds, asks]]]);
}

#[test]
fn a_lock_is_forgotten_when_dropped_but_not_before_its_last_nesting_is_settled() {
    let _turn = turn();
    let (order, [a, b, gone]) = (lock_order(), [(); 3].map(|()| Arc::new(Mutex::new(()))));
    nest(&a, &gone);
    nest(&gone, &b);
    drop(gone);
    nest(&b, &a);
    assert!(order.inversions().is_empty());
    block_on(async {
        let _a = a.lock_owned().await;
        let _b = b.lock_owned().await;
    });
    assert_eq!(order.inversions().len(), 1);
}

#[test]
fn a_lock_may_be_dropped_while_a_guard_elsewhere_on_its_cycle_is_held() {
    let _turn = turn();
    let (order, [a, b, c]) = (lock_order(), [(); 3].map(Mutex::new));
    nest(&b, &c);
    nest(&c, &a);
    let guard = a.blocking_lock();
    drop(b.blocking_lock());
    drop(c);
    drop(guard);
    assert_eq!(order.inversions().len(), 1);
}

#[test]
fn memory_follows_the_live_locks_and_goes_with_the_handle() {
    let _turn = turn();
    let [outer, inner] = [(); 2].map(Mutex::new);
    nest(&outer, &inner);
    let whole = heap::growth(|| {
        let (order, _outer) = (lock_order(), outer.blocking_lock());
        let work = |_| {
            let [a, b] = [(); 2].map(Mutex::new);
            [(&a, &b), (&b, &a), (&a, &inner)]
                .into_iter()
                .for_each(|(one, other)| nest(one, other));
        };
        (0..200).for_each(work);
        assert!(heap::growth(|| (0..if cfg!(miri) { 5 } else { 3_000 }).for_each(work)) < 50_000);
        assert_eq!(cycles(&order), [[NEST; 2]]);
    });
    assert_eq!(whole, 0);
}

#[test]
fn each_handle_counts_from_its_own_start() {
    let _turn = turn();
    let (early, [a, b]) = (lock_order(), [(); 2].map(Mutex::new));
    nest(&a, &b);
    let late = lock_order();
    nest(&b, &a);
    assert_eq!([&early, &late].map(|order| order.inversions().len()), [1, 0]);
    drop(early);
    nest(&a, &b);
    assert_eq!(late.inversions().len(), 1);
}

#[test]
fn the_tasks_of_another_executor_are_told_apart_by_their_wakers() {
    use futures::task::SpawnExt;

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

#[cfg(feature = "tokio")]
mod tasks {
    use abortable_mutex::RwLock;
    use futures::future::join_all;
    use futures::{StreamExt, stream};
    use tokio::runtime::Builder;
    use tokio::time::sleep;

    use super::*;

    type Shared = Arc<Mutex<()>>;

    /// Runs `work` as a task on two locks, and then on the same two the other way round. Returns how
    /// many inversions that makes, which has to be the same on each runtime and kind of mutex.
    fn both_ways<F: Future<Output = ()> + Send + 'static>(
        work: impl Fn(Shared, Shared) -> F,
    ) -> usize {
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
            both_ways(|a, b| async move {
                _ = tokio::join!(async { drop(a.lock().await) }, hold(&b, 1))
            }),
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
        assert_eq!(order.inversions().len(), 2);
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
}
