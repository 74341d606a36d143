//! The record of lock order.

mod environment;
mod executors;
mod growth;
mod keys;
mod options;
mod random;
mod report;
#[cfg(feature = "tokio")]
mod tasks;

use std::sync::Arc;
use std::task::{Context, Waker};

use abortable_mutex::diagnostics::{Access, Edge, Inversion, LockOrder, lock_order};
use abortable_mutex::{Mutex, RobustMutex};
use futures::executor::block_on;

use crate::{CONSTRUCTORS, RWLOCKS, at, ms, turn};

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

fn named<const N: usize>(names: [&str; N]) -> [Mutex<()>; N] {
    names.map(|name| Mutex::new(()).named(name))
}

/// The edges of each inversion, as `held>asked` in alphabetical order.
fn names(order: &LockOrder) -> Vec<String> {
    let edges = |inversion: &Inversion| {
        let name =
            |edge: &Edge| [edge.name(), edge.asked_name()].map(|it| it.unwrap_or("?")).join(">");
        let mut names: Vec<String> = inversion.edges().iter().map(name).collect();
        names.sort();
        names.join(" ")
    };
    order.inversions().iter().map(edges).collect()
}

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
            assert!(names.eq((0..length).map(Ok)));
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
    assert_eq!(cycles(&order)[1..], [[NEST, [one; 2], [other; 2]]]);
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
        assert_eq!(cycles(&order), [[[holds, asks], [both, both]]]);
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
fn a_wait_that_outlasts_the_guard_adds_no_edge_and_hides_no_other_wait_at_its_line() {
    let _turn = turn();
    for (waits, inversions) in [(1, 0), (2, 1)] {
        let (order, [a, b]) = (lock_order(), [(); 2].map(Mutex::new));
        nest(&b, &a);
        let (guard, _busy) = (a.try_lock().unwrap(), b.try_lock().unwrap());
        let mut futures: Vec<_> = (0..waits).map(|_| Box::pin(b.lock())).collect();
        for future in &mut futures {
            assert!(future.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
        }
        futures.truncate(1);
        drop(guard);
        drop(futures);
        assert_eq!(order.inversions().len(), inversions);
    }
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
