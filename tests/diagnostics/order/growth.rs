//! How work and memory grow. A search allocates for each lock that it meets, so the bytes that are
//! allocated stand for the work.

use std::collections::HashMap;
use std::sync::Arc;
use std::thread;

use abortable_mutex::diagnostics::lock_order;
use abortable_mutex::{LockMap, Mutex};
use futures::executor::block_on;

use super::{NEST, cycles, mutexes, named, names, nest};
use crate::{heap, turn};

#[test]
fn many_locks_in_one_order_raise_nothing_and_one_step_back_does() {
    let _turn = turn();
    let (order, locks) = (lock_order(), mutexes(if cfg!(miri) { 20 } else { 1_000 }));
    let mut guards = Vec::new();
    let work = || guards.extend(locks.iter().map(|lock| lock.blocking_lock()));
    assert!(heap::growth(work) < 20_000 * locks.len() as isize);
    drop(guards);
    assert!(order.inversions().is_empty());
    nest(&locks[locks.len() - 1], &locks[0]);
    assert_eq!(order.inversions().len(), 1);
}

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

/// The bytes that it takes to lock `count` mutexes in order, unlock them, and drop them in any.
pub(super) fn cost_of_a_chain(count: usize) -> usize {
    let locks: HashMap<usize, Mutex<()>> = mutexes(count).into_iter().enumerate().collect();
    heap::allocated(move || {
        let guards: Vec<_> = (0..count).map(|index| locks[&index].blocking_lock()).collect();
        drop(guards);
        drop(locks);
    })
}

/// The bytes for each request that takes a new key between two locks with so many `neighbours`.
pub(super) fn cost_of_a_key_between_hubs(neighbours: usize) -> usize {
    let [first, last] = named(["first", "last"]);
    let (before, after) = (mutexes(neighbours), mutexes(neighbours));
    before.iter().for_each(|lock| nest(lock, &first));
    after.iter().for_each(|lock| nest(&last, lock));
    let (map, requests) = (LockMap::new(), 8_000);
    let request = async |key| {
        let _first = first.lock().await;
        let _key = map.lock(key).await;
        let _last = last.lock().await;
    };
    heap::allocated(|| (0..requests).for_each(|key| block_on(request(key)))) / requests
}

#[test]
#[cfg_attr(miri, ignore = "takes thousands of locks")]
fn a_chain_takes_linear_work_in_whatever_order_it_is_dropped() {
    let _turn = turn();
    let order = lock_order();
    let [short, long] = [500, 4_000].map(cost_of_a_chain);
    assert!(long < 12 * short, "{short} and {long} bytes");
    order.assert_none();
}

#[test]
#[cfg_attr(miri, ignore = "takes thousands of locks")]
fn a_short_lived_key_costs_no_more_between_locks_with_many_neighbours() {
    let _turn = turn();
    let order = lock_order();
    let [few, many] = [10, 3_000].map(cost_of_a_key_between_hubs);
    assert!(many < 2 * few, "{few} and {many} bytes");
    order.assert_none();
}

#[test]
#[cfg_attr(miri, ignore = "takes thousands of locks")]
fn new_locks_that_repeat_an_inversion_with_an_old_one_take_no_more_memory() {
    let _turn = turn();
    let (order, [old]) = (lock_order(), named(["old"]));
    let work = |_| {
        let [new] = named(["new"]);
        nest(&old, &new);
        nest(&new, &old);
    };
    (0..200).for_each(work);
    assert!(heap::growth(|| (0..3_000).for_each(work)) < 50_000);
    assert_eq!(names(&order), ["new>old old>new"]);
}

/// The filter runs between the copy and the search.
#[test]
fn other_threads_can_lock_while_the_inversions_are_sought() {
    let _turn = turn();
    let calls = Arc::new(Mutex::new(0));
    let count = Arc::clone(&calls);
    let order = lock_order().ignoring(move |_| {
        thread::scope(|scope| _ = scope.spawn(|| *count.blocking_lock() += 1));
        false
    });
    let [a, b] = named(["a", "b"]);
    nest(&a, &b);
    nest(&b, &a);
    assert_eq!(names(&order), ["a>b b>a"]);
    assert_eq!(*calls.blocking_lock(), 2);
}
