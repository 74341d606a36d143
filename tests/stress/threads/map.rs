//! The map. A key's entry is removed and made anew between holders, and has to order them anyway.

use std::cell::UnsafeCell;

use abortable_mutex::{KeyGuard, LockMap};

use crate::{Case, queue, retry, sorted};

/// It is on the heap, so that using it after its entry has gone is a use after free.
type Key = Box<usize>;

/// A log for each of two keys. A second lock round them would hide a missing ordering.
#[derive(Default)]
struct Logs([UnsafeCell<String>; 2]);

// SAFETY: a log is touched only under its key.
unsafe impl Sync for Logs {}

impl Logs {
    /// The guard has to hold its key alone.
    fn sign(&self, guard: KeyGuard<Key>, name: char) {
        // SAFETY: each scene has one map, and gives no shared guard to this function.
        unsafe { (*self.0[**guard.key()].get()).push(name) }
    }

    fn read(&self, guard: KeyGuard<Key>) -> String {
        // SAFETY: the guard keeps writers out.
        unsafe { (*self.0[**guard.key()].get()).clone() }
    }

    /// The log of that key, in a map that has to be empty.
    #[track_caller]
    fn left(&self, map: &LockMap<Key>, number: usize) -> String {
        assert!(map.is_empty(), "an entry is left");
        self.read(map.try_lock(key(number)).unwrap())
    }
}

fn key(number: usize) -> Key {
    Box::new(number)
}

fn cases() -> impl Iterator<Item = (Case, LockMap<Key>, Logs)> {
    Case::all().filter(|case| case.is_fifo).map(|case| (case, LockMap::new(), Logs::default()))
}

#[test]
fn threads_find_or_make_the_entry_while_others_remove_it() {
    for (case, map, logs) in cases() {
        let twice = |name| {
            for _ in 0..2 {
                logs.sign(case.wait(map.lock(key(0))), name);
                assert!(logs.read(case.wait(map.lock_shared(key(0)))).contains(name), "{case:?}");
            }
        };
        race!(twice('a'), twice('b'), twice('c'));
        assert_eq!(sorted(&logs.left(&map, 0)), "aabbcc", "{case:?}");
    }
}

#[test]
fn the_last_users_leave_at_once_while_a_newcomer_tries() {
    for (case, map, logs) in cases() {
        let [first, second] = [(); 2].map(|()| map.try_lock_shared(key(0)).unwrap());
        let cancelled = queue(map.lock(key(0)));
        race!(
            assert_eq!(logs.read(first), ""),
            assert_eq!(logs.read(second), ""),
            drop(cancelled),
            logs.sign(retry(|| map.try_lock(key(0)).ok()), 'a'),
        );
        assert_eq!(logs.left(&map, 0), "a", "{case:?}");
    }
}

#[test]
fn two_keys_are_taken_in_opposite_orders_while_a_third_call_cancels() {
    for (case, map, logs) in cases() {
        let guard = map.try_lock(key(1)).unwrap();
        let cancelled = queue(map.lock_all([0, 1].map(key)));
        let both = |keys: [usize; 2], name| {
            for guard in case.wait(map.lock_all(keys.map(key))) {
                logs.sign(guard, name);
            }
        };
        race!(logs.sign(guard, 'a'), drop(cancelled), both([0, 1], 'b'), both([1, 0], 'c'));
        let order = logs.left(&map, 0);
        assert_eq!(sorted(&order), "bc", "{case:?}");
        assert_eq!(logs.left(&map, 1), format!("a{order}"), "{case:?}");
    }
}

#[test]
fn the_map_is_dropped_while_its_key_changes_hands() {
    for (case, map, logs) in cases() {
        let guard = map.try_lock(key(0)).unwrap();
        let (cancelled, served) = (queue(map.lock(key(0))), queue(map.lock_shared(key(0))));
        race!(
            drop(map),
            logs.sign(guard, 'a'),
            drop(cancelled),
            assert_eq!(logs.read(case.wait(served)), "a", "{case:?}"),
        );
    }
}

#[test]
fn a_blocking_call_shares_the_queue_with_a_future() {
    for (case, map, logs) in cases() {
        let (guard, future) = (map.blocking_lock(key(0)), queue(map.lock(key(0))));
        race!(
            logs.sign(guard, 'a'),
            logs.sign(case.wait(future), 'b'),
            logs.sign(map.blocking_lock(key(0)), 'c'),
        );
        assert_eq!(logs.left(&map, 0), "abc", "{case:?}");
    }
}
