//! How the internal mutexes are used. None is held across a waker, a subscriber or a callback.

use alloc::collections::BTreeMap;
use core::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// How many entries of a map are copied before others get its mutex again.
const BATCH: usize = 64;

/// Ignores poison, since a panic in diagnostics must not spread to every lock call.
#[inline]
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Visits a copy of each entry of the map that `find` finds, with `mutex` unlocked.
///
/// The map may change meanwhile. This stops at the key that was last at the start, so it ends even
/// if the map keeps growing.
pub(super) fn for_each_entry<T, K: Copy + Ord, V: Clone>(
    mutex: &Mutex<T>,
    find: impl Fn(&T) -> Option<&BTreeMap<K, V>>,
    mut visit: impl FnMut(K, V),
) {
    let (mut start, mut last) = (Unbounded, None);
    loop {
        let guard = lock(mutex);
        let Some(map) = find(&guard) else { return };
        let Some(end) = last.or(map.keys().next_back().copied()) else { return };
        last = Some(end);
        let mut batch = [const { None }; BATCH];
        for (copy, (&key, value)) in batch.iter_mut().zip(map.range((start, Included(end)))) {
            *copy = Some((key, value.clone()));
        }
        drop(guard);

        let is_last_batch = batch[BATCH - 1].is_none();
        for (key, value) in batch.iter_mut().map_while(Option::take) {
            start = Excluded(key);
            visit(key, value);
        }
        if is_last_batch {
            return;
        }
    }
}
