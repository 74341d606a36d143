//! A key is in the map exactly while a future or a guard has it.

use std::mem::forget;
use std::rc::Rc;

use abortable_mutex::LockMap;

use crate::panic_of;
use crate::task::Task;

#[test]
fn a_waiter_that_is_woken_and_dropped_leaves_the_map_empty() {
    let (map, task) = (LockMap::new(), Task::new());
    let guard = task.finish(map.lock(1));
    let waiter = task.queue(map.lock(1));
    drop(guard);
    assert!(task.take_wake() && map.try_lock_shared(1).is_err());
    assert_eq!(map.len(), 1);
    drop(waiter);
    assert!(map.is_empty());
}

#[test]
fn one_who_has_found_the_entry_and_one_who_comes_after_the_unlock_meet_at_one_lock() {
    let (map, task) = (LockMap::new(), Task::new());
    let guard = task.finish(map.lock(1));
    let found = map.lock(1);
    drop(guard);
    let newcomer = map.try_lock(1).expect("the future has not joined the queue");
    let found = task.queue(found);
    drop(newcomer);
    drop(task.finish(found));
    assert!(map.is_empty());
}

#[test]
fn a_future_that_is_never_polled_holds_nothing_and_leaves_nothing() {
    let map = LockMap::new();
    let futures = (map.lock(1), map.lock_shared(2), map.lock_all([2, 3]));
    assert!((1..=3).all(|key| map.try_lock(key).is_ok()));
    assert_eq!(map.len(), 3);
    drop(futures);
    assert!(map.is_empty());
}

#[test]
fn a_future_that_has_finished_keeps_nothing() {
    let (map, task) = (LockMap::new(), Task::new());
    let (mut one, mut all) = (map.lock(1), map.lock_all([2, 3]));
    drop((task.finish(&mut one), task.finish(&mut all)));
    assert!(map.is_empty());
    assert_eq!(panic_of(|| task.poll(&mut one)), "lock future polled after it completed");
    assert_eq!(panic_of(|| task.poll(&mut all)), "lock future polled after it completed");
}

#[test]
fn a_failed_try_leaves_the_holder_its_entry_and_adds_nothing() {
    let map = LockMap::new();
    let guard = map.try_lock(1).unwrap();
    for _ in 0..2 {
        assert!(map.try_lock(1).is_err() && map.try_lock_shared(1).is_err());
        assert!(map.len() == 1 && !map.is_empty());
    }
    drop(guard);
    assert!(map.is_empty());
}

#[test]
#[cfg_attr(miri, ignore = "leaks on purpose")]
fn what_is_forgotten_keeps_its_own_key_and_no_other() {
    let (map, task) = (LockMap::new(), Task::new());
    forget(map.lock("never polled"));
    forget(map.try_lock("held"));
    let guard = map.try_lock("awaited");
    forget(task.queue(map.lock("awaited")));
    drop(guard);
    assert!(map.try_lock("never polled").is_ok() && map.try_lock("other").is_ok());
    assert!(map.try_lock("held").is_err() && map.try_lock("awaited").is_err());
    assert_eq!(map.len(), 3);
}

#[test]
fn futures_and_guards_outlive_the_map_and_the_last_drops_the_key() {
    let (map, task, key) = (LockMap::new(), Task::new(), Rc::new(7));
    let guard = task.finish(map.lock(Rc::clone(&key)));
    let (reader, all) = (map.lock_shared(Rc::new(7)), map.lock_all([Rc::new(7)]));
    drop(map);
    let (reader, all) = (task.queue(reader), task.queue(all));
    drop(guard);
    let reader = task.finish(reader);
    assert!(Rc::ptr_eq(reader.key(), &key));
    let all = task.queue(all);
    drop(reader);
    let all = task.finish(all);
    assert_eq!(Rc::strong_count(&key), 2);
    drop(all);
    assert_eq!(Rc::strong_count(&key), 1);
}

#[test]
fn clones_share_their_locks_and_other_maps_do_not() {
    let (map, other) = (LockMap::new(), LockMap::default());
    let _guard = map.clone().try_lock(1).unwrap();
    assert!(map.try_lock(1).is_err() && other.try_lock(1).is_ok());
    assert_eq!((map.len(), other.len()), (1, 0));
}
