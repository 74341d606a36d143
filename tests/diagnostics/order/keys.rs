//! The keys of a map.

use std::hash::{Hash, Hasher};
use std::ops::Range;
use std::thread;

use abortable_mutex::diagnostics::lock_order;
use abortable_mutex::{KeyGuard, LockMap, Mutex, RwLock};
use futures::executor::block_on;
use helpers::many;

use super::names;
use crate::{heap, turn};

#[test]
fn the_record_of_order_knows_a_key_from_one_use_to_the_next() {
    let _turn = turn();
    for is_in_use in [false, true] {
        let (order, map) = (lock_order(), LockMap::new());
        let _never_polled = is_in_use.then(|| map.lock_all([1, 2]));
        for keys in [[2, 1], [1, 2]] {
            drop(block_on(map.lock_all(keys)));
        }
        assert!(order.inversions().is_empty());
        drop((block_on(map.lock(2)), block_on(map.lock(1))));
        assert_eq!(order.inversions().len(), 1);
    }
}

/// Takes `mutex` under the key, or the key under `mutex`.
fn nest(map: &LockMap<usize>, key: usize, mutex: &Mutex<()>, is_key_first: bool) {
    let _outer = (!is_key_first).then(|| block_on(mutex.lock()));
    let _key = block_on(map.lock(key));
    let _inner = is_key_first.then(|| block_on(mutex.lock()));
}

#[test]
fn a_key_and_a_mutex_are_an_inversion_only_for_the_same_key_of_the_same_map() {
    let _turn = turn();
    let (order, [map, other], mutex) = (lock_order(), [(); 2].map(|()| LockMap::new()), ().into());
    nest(&map, 1, &mutex, true);
    nest(&map, 2, &mutex, false);
    nest(&other, 1, &mutex, false);
    assert!(order.inversions().is_empty());
    nest(&map, 1, &mutex, false);
    assert_eq!(order.inversions().len(), 1);
}

#[test]
#[cfg_attr(miri, ignore = "takes thousands of keys")]
fn it_remembers_the_last_1024_keys_that_were_nested() {
    let _turn = turn();
    for (others, inversions) in [(1_023, 1), (1_024, 0)] {
        let (order, map, mutex) = (lock_order(), LockMap::new(), Mutex::new(()));
        (0..=others).for_each(|key| nest(&map, key, &mutex, true));
        (2_000..4_000).for_each(|key| drop(block_on(map.lock(key))));
        nest(&map, 0, &mutex, false);
        assert_eq!(order.inversions().len(), inversions);
        let more = |keys: Range<usize>| keys.for_each(|key| nest(&map, key, &mutex, true));
        more(4_000..8_000);
        assert!(heap::growth(|| more(8_000..18_000)) < 200_000);
    }
}

#[test]
fn a_key_keeps_its_order_while_threads_make_and_drop_its_lock() {
    let _turn = turn();
    let (order, map) = (lock_order(), LockMap::with_key_names(|_| "key".to_owned()));
    let [cache, log] = super::named(["cache", "log"]);
    nest(&map, 1, &cache, true);
    thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| (0..many(10_000)).for_each(|_| nest(&map, 1, &log, true)));
        }
    });
    nest(&map, 1, &cache, false);
    assert_eq!(names(&order), ["cache>key key>cache"]);
}

/// All are equal. Its destructor runs after it has left the map, and before its lock is dropped.
struct Key(Option<Box<dyn FnOnce() + Send + Sync>>);

impl PartialEq for Key {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Key {}

impl Hash for Key {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

impl Drop for Key {
    fn drop(&mut self) {
        if let Some(action) = self.0.take() {
            action();
        }
    }
}

#[test]
fn a_key_keeps_its_order_if_its_next_lock_comes_before_the_last_has_gone() {
    let _turn = turn();
    let (order, map, cache) = (lock_order(), LockMap::new(), Mutex::new(()));
    let (send, next_guard) = std::sync::mpsc::channel::<KeyGuard<Key>>();
    let same_map = map.clone();
    let take_again = move || send.send(same_map.try_lock(Key(None)).unwrap()).unwrap();
    let key = Key(Some(Box::new(take_again)));
    block_on(async {
        let _key = map.lock(key).await;
        drop(cache.lock().await);
    });
    drop(next_guard.try_recv().unwrap());
    block_on(async { drop((cache.lock().await, map.lock(Key(None)).await)) });
    assert_eq!(order.inversions().len(), 1);
}

#[test]
fn keys_that_count_as_one_make_an_inversion_though_they_differ() {
    let _turn = turn();
    let (apart, as_one) = (lock_order(), lock_order().keys_as_one());
    let (users, other) = (LockMap::with_key_names(|key: &&str| key.to_string()), LockMap::new());
    let config = RwLock::new(()).named("config");
    block_on(async {
        drop((users.lock("ada").await, config.read().await));
        drop((config.write().await, other.lock("ada").await));
        as_one.assert_none();
        drop((config.write().await, users.lock("bob").await));
    });
    apart.assert_none();
    for order in [as_one, apart.keys_as_one()] {
        assert_eq!(names(&order), ["?>config config>?"]);
        assert!(order.inversions()[0].to_string().contains("asked for a key of a map at"));
    }
}

#[test]
fn keys_that_count_as_one_only_afterwards_make_one_edge_too() {
    let _turn = turn();
    let (order, map, [cache]) = (lock_order(), LockMap::new(), super::named(["cache"]));
    (0..4).for_each(|key| nest(&map, key, &cache, key < 2));
    assert_eq!(names(&order.keys_as_one()), ["?>cache cache>?"]);
}

#[test]
#[cfg_attr(miri, ignore = "takes thousands of keys")]
fn keys_that_count_as_one_are_never_forgotten_and_take_no_memory() {
    let _turn = turn();
    let (order, map) = (lock_order().keys_as_one(), LockMap::new());
    let [cache, log] = super::named(["cache", "log"]);
    nest(&map, 0, &cache, true);
    (1..1_000).for_each(|key| nest(&map, key, &log, true));
    assert!(heap::growth(|| (1_000..4_000).for_each(|key| nest(&map, key, &log, true))) < 100_000);
    nest(&map, 5_000, &cache, false);
    assert_eq!(names(&order), ["?>cache cache>?"]);
}

#[test]
fn two_keys_that_count_as_one_may_nest_but_one_may_not_be_shared_twice() {
    let _turn = turn();
    let (early, late, map) = (lock_order().keys_as_one(), lock_order(), LockMap::new());
    block_on(async {
        drop((map.lock(1).await, map.lock(2).await));
        drop((map.lock_shared(2).await, map.lock_shared(1).await));
    });
    assert_eq!(late.inversions().len(), 1);
    let orders = [early, late.keys_as_one()];
    orders.iter().for_each(|order| order.assert_none());
    block_on(async { drop((map.lock_shared(1).await, map.lock_shared(1).await)) });
    assert!(orders.iter().all(|order| order.inversions()[0].to_string().contains(" twice")));
}

#[cfg(feature = "tokio")]
#[tokio::test(start_paused = true)]
async fn tasks_that_have_deadlocked_on_keys_are_found_before_and_after_they_are_aborted() {
    let _turn = turn();
    let (order, map) = (lock_order(), LockMap::with_key_names(u32::to_string));
    let mut tasks = tokio::task::JoinSet::new();
    for key in 0..3 {
        let map = map.clone();
        tasks.spawn(async move {
            let _own = map.lock(key).await;
            tokio::time::sleep(crate::ms(1)).await;
            let _next = map.lock((key + 1) % 3).await;
        });
    }
    assert!(tokio::time::timeout(crate::ms(100), tasks.join_next()).await.is_err());
    assert_eq!(names(&order), ["0>1 1>2 2>0"]);
    tasks.shutdown().await;
    assert_eq!(names(&order), ["0>1 1>2 2>0"]);
}
