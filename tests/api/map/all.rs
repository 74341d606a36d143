//! Taking several keys.

use std::hash::{Hash, Hasher};

use abortable_mutex::{KeyGuard, LockMap};
use futures::future::FusedFuture;

use crate::task::Task;

fn keys(guards: &[KeyGuard<u8>]) -> Vec<u8> {
    guards.iter().map(|guard| *guard.key()).collect()
}

#[test]
fn it_gives_a_guard_for_each_different_key_in_ascending_order() {
    let (map, task) = (LockMap::new(), Task::new());
    assert!(task.finish(map.lock_all([])).is_empty());
    let mut future = map.lock_all([3, 1, 3, 2, 1]);
    assert!(!future.is_terminated());
    let mut guards = task.finish(&mut future);
    assert!(future.is_terminated());
    assert_eq!((keys(&guards), map.len()), (vec![1, 2, 3], 3));
    drop(guards.remove(1));
    assert_eq!([1, 2, 3].map(|key| map.try_lock_shared(key).is_ok()), [false, true, false]);
}

#[test]
fn it_holds_only_the_smaller_keys_while_it_waits_and_keeps_its_place() {
    let (map, task) = (LockMap::new(), Task::new());
    let middle = map.try_lock_shared(2).unwrap();
    let all = task.queue(map.lock_all([3, 2, 1]));
    let later = task.queue(map.lock(2));
    let all = task.queue(all);
    assert!(map.try_lock_shared(1).is_err() && map.try_lock(3).is_ok());
    drop(middle);
    assert!(task.take_wake());
    let _later = task.queue(later);
    assert_eq!(keys(&task.finish(all)), [1, 2, 3]);
}

#[test]
fn a_cancel_releases_what_it_has_even_if_the_next_key_has_just_arrived() {
    for has_arrived in [false, true] {
        let (map, task, other) = (LockMap::new(), Task::new(), Task::new());
        let mut blocker = map.try_lock(3).ok();
        let all = task.queue(map.lock_all(1..=4));
        let behind = other.queue(map.lock(1));
        blocker.take_if(|_| has_arrived);
        drop(all);
        assert!(other.take_wake());
        drop(other.finish(behind));
        assert_eq!(map.len(), usize::from(!has_arrived));
        assert_eq!(map.try_lock(3).is_ok(), has_arrived);
    }
}

#[test]
fn it_asks_for_a_key_only_once_it_holds_the_smaller_ones() {
    let (map, task) = (LockMap::new(), Task::new());
    let _first = task.finish(map.lock_all([10, 20]));
    let _second = task.queue(map.lock_all([20, 30]));
    assert_eq!(keys(&task.finish(map.lock_all([30, 40]))), [30, 40]);
}

/// In the order given, each would get one of the two keys.
#[test]
fn opposite_orders_do_not_deadlock() {
    let (map, task) = (LockMap::new(), Task::new());
    let both = task.finish(map.lock_all([1, 2]));
    let (one, other) = (task.queue(map.lock_all([1, 2])), task.queue(map.lock_all([2, 1, 2])));
    drop(both);
    let other = task.queue(other);
    assert_eq!(keys(&task.finish(one)), [1, 2]);
    assert_eq!(keys(&task.finish(other)), [1, 2]);
    assert!(map.is_empty());
}

/// `Eq` and `Hash` ignore case, and `Ord` does not.
#[derive(Clone, Copy, Debug, PartialOrd, Ord)]
struct Name(&'static str);

impl Eq for Name {}

impl PartialEq for Name {
    fn eq(&self, other: &Self) -> bool {
        self.0.eq_ignore_ascii_case(other.0)
    }
}

impl Hash for Name {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.to_ascii_lowercase().hash(state);
    }
}

#[test]
fn an_ord_that_disagrees_with_eq_deadlocks_neither_one_call_nor_two() {
    let (map, task) = (LockMap::new(), Task::new());
    let both = task.finish(map.lock_all(["Ada", "Bob", "ada"].map(Name)));
    assert_eq!(both.len(), 2);
    // Sorted as they are passed, these two would start with different keys.
    let one = task.queue(map.lock_all(["Ada", "bob"].map(Name)));
    let other = task.queue(map.lock_all(["ada", "Bob"].map(Name)));
    drop(both);
    let other = task.queue(other);
    assert_eq!(task.finish(one).len(), 2);
    assert_eq!(task.finish(other).len(), 2);
}

#[test]
fn the_guards_can_be_indexed_and_iterated() {
    let map = LockMap::new();
    let guards = Task::new().finish(map.lock_all([2, 1]));
    assert_eq!(format!("{guards:?}"), format!("[{:?}, {:?}]", guards[0], guards[1]));
    assert!((&guards).into_iter().map(KeyGuard::key).eq(&[1, 2]));
    assert!(guards.into_iter().map(|guard| *guard.key()).eq([1, 2]));
    assert!(map.is_empty());
}
