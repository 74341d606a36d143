//! The keys of a map.

use std::ops::Range;

use abortable_mutex::diagnostics::lock_order;
use abortable_mutex::{LockMap, Mutex};
use futures::executor::block_on;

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
