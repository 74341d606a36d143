//! Keys, wakers and naming functions that panic, lie, or use the map.
//!
//! `len` takes each internal lock, so code that can call it is under none of them.

use std::cell::Cell;
use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::pin::Pin;
use std::rc::Rc;
use std::sync::{Arc, Mutex, OnceLock};
use std::task::Context;

use abortable_mutex::LockMap;
use futures::executor::block_on;
use helpers::threads::finishes;

use crate::hook::{Event, hooked_waker};
use crate::task::Task;
use crate::{many, panic_of};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Call {
    Hash,
    Eq,
    Cmp,
    Drop,
}

/// A number that tells its hook of each call.
struct Key(u8, Box<dyn Fn(Call)>);

fn plain(number: u8) -> Key {
    Key(number, Box::new(drop))
}

fn panicking(number: u8, at: Call) -> Key {
    Key(number, Box::new(move |call| assert!(call != at, "on purpose")))
}

fn when_dropped(number: u8, hook: impl Fn() + 'static) -> Key {
    Key(number, Box::new(move |call| _ = (call == Call::Drop).then(&hook)))
}

impl Key {
    fn number(&self, call: Call) -> u8 {
        self.1(call);
        self.0
    }
}

impl Hash for Key {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.number(Call::Hash).hash(hasher);
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.number(Call::Eq) == other.number(Call::Eq)
    }
}

impl Eq for Key {}

impl PartialOrd for Key {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Key {
    fn cmp(&self, other: &Self) -> Ordering {
        self.number(Call::Cmp).cmp(&other.number(Call::Cmp))
    }
}

impl Drop for Key {
    fn drop(&mut self) {
        self.1(Call::Drop);
    }
}

/// Each call that takes a key, with its result dropped.
const CALLS: [fn(&LockMap<Key>, Key); 5] = [
    |map, key| drop(map.lock(key)),
    |map, key| drop(map.lock_shared(key)),
    |map, key| drop(map.try_lock(key)),
    |map, key| drop(map.try_lock_shared(key)),
    |map, key| drop(map.lock_all([plain(9), key, plain(0)])),
];

#[test]
fn a_key_that_panics_changes_nothing() {
    let usual =
        CALLS.iter().flat_map(|&call| [Call::Hash, Call::Eq, Call::Drop].map(|at| (call, at)));
    for (call, at) in usual.chain([(CALLS[4], Call::Cmp)]) {
        let (map, task) = (LockMap::new(), Task::new());
        let guard = map.try_lock(plain(1)).unwrap();
        // It is the map's own copy of a key that is sorted.
        let key = panicking(if at == Call::Cmp { 2 } else { 1 }, at);
        assert_eq!(panic_of(|| call(&map, key)), "on purpose", "{at:?}");
        assert_eq!(map.len(), 1, "{at:?}");
        let waiter = task.queue(map.lock(plain(1)));
        drop(guard);
        drop(task.finish(waiter));
        assert!(map.is_empty(), "{at:?}");
    }
}

#[test]
fn the_kept_key_may_panic_as_its_entry_goes() {
    for call in CALLS {
        let map = LockMap::new();
        assert_eq!(panic_of(|| call(&map, panicking(1, Call::Drop))), "on purpose");
        assert!(map.is_empty() && map.try_lock(plain(1)).is_ok());
    }
}

#[test]
fn a_release_calls_nothing_of_the_key_but_its_destructor() {
    let (map, calls) = (LockMap::new(), Rc::new(Mutex::new(Vec::new())));
    let log = Rc::clone(&calls);
    drop(map.try_lock(Key(1, Box::new(move |call| log.lock().unwrap().push(call)))));
    assert_eq!(*calls.lock().unwrap(), [Call::Hash, Call::Drop]);
}

#[test]
fn keys_whose_hash_and_eq_are_random_leave_nothing_behind() {
    struct Fickle;

    impl Hash for Fickle {
        fn hash<H: Hasher>(&self, hasher: &mut H) {
            fastrand::u8(..8).hash(hasher);
        }
    }

    impl PartialEq for Fickle {
        fn eq(&self, _: &Self) -> bool {
            fastrand::u8(..8) == 0
        }
    }

    impl Eq for Fickle {}

    fastrand::seed(1);
    let map = LockMap::new();
    let mut guards: Vec<_> = (0..many(2_000)).map(|_| map.try_lock_shared(Fickle)).collect();
    assert!(guards.iter().all(Result::is_ok) && map.len() > 8);
    fastrand::shuffle(&mut guards);
    drop(guards);
    assert!(map.is_empty());
}

/// The map drops a key at once if it has an equal one, and otherwise with the entry.
#[test]
fn a_destructor_may_lock_another_key_or_its_own() {
    finishes(|| {
        for (call, is_in_use) in CALLS.iter().flat_map(|call| [(call, false), (call, true)]) {
            let (map, drops) = (LockMap::new(), Rc::new(Cell::new(0)));
            let guard = is_in_use.then(|| map.try_lock_shared(plain(1)));
            let (inner, count) = (map.clone(), Rc::clone(&drops));
            let key = when_dropped(1, move || {
                let _guards =
                    [block_on(inner.lock(plain(2))), block_on(inner.lock_shared(plain(1)))];
                assert!(inner.len() >= 2);
                count.set(count.get() + 1);
            });
            call(&map, key);
            drop(guard);
            assert_eq!((drops.get(), map.len()), (1, 0));
        }
    });
}

#[test]
fn a_cancelled_lock_all_releases_every_key_before_it_drops_any() {
    let (map, task, was_free) = (LockMap::new(), Task::new(), Rc::new(Cell::new(false)));
    let _blocker = map.try_lock(plain(3));
    let (inner, seen) = (map.clone(), Rc::clone(&was_free));
    let first = when_dropped(1, move || seen.set(inner.try_lock(plain(2)).is_ok()));
    drop(task.queue(map.lock_all([first, plain(2), plain(3)])));
    assert!(was_free.get());
}

#[test]
fn a_waker_may_use_the_map() {
    finishes(|| {
        let (map, events) = (LockMap::new(), Arc::new(Mutex::new(Vec::new())));
        let (inner, log) = (map.clone(), Arc::clone(&events));
        let waker = hooked_waker(move |event| {
            assert!(inner.try_lock(1).is_err() && inner.try_lock(2).is_ok() && inner.len() == 1);
            log.lock().unwrap().push(event);
        });
        let guard = map.try_lock(1);
        let mut waiters = [map.lock(1), map.lock(1)];
        for waiter in &mut waiters {
            assert!(Pin::new(waiter).poll(&mut Context::from_waker(&waker)).is_pending());
        }
        let [cancelled, served] = waiters;
        drop((cancelled, guard, waker, served));
        use Event::*;
        assert_eq!(*events.lock().unwrap(), [Clone, Clone, Drop, Wake, Drop]);
        assert!(map.is_empty());
    });
}

#[test]
fn a_waker_that_panics_in_a_release_leaks_no_entry() {
    let (map, task) = (LockMap::new(), Task::new());
    let waker = hooked_waker(|event| assert!(event != Event::Wake, "on purpose"));
    let guards = task.finish(map.lock_all([1, 2]));
    let mut waiter = map.lock(1);
    assert!(Pin::new(&mut waiter).poll(&mut Context::from_waker(&waker)).is_pending());
    assert_eq!(panic_of(|| drop(guards)), "on purpose");
    drop(task.finish(waiter));
    assert!(map.is_empty());
}

#[test]
fn a_naming_function_runs_only_with_diagnostics_and_may_use_the_map_or_panic() {
    static MAP: OnceLock<LockMap<u8>> = OnceLock::new();
    finishes(|| {
        let name = |&key: &u8| {
            assert!(MAP.get().unwrap().is_empty() && key != 0, "on purpose");
            key.to_string()
        };
        let map = MAP.get_or_init(|| LockMap::with_key_names(name));
        if cfg!(feature = "diagnostics") {
            assert_eq!(panic_of(|| map.try_lock(0)), "on purpose");
        } else {
            assert!(map.try_lock(0).is_ok());
        }
        assert!(map.try_lock(1).is_ok() && map.is_empty());
    });
}
