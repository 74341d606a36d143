//! How the internal mutexes are used. None is held across a waker, a subscriber or a callback.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::ops::Bound::{Included, Unbounded};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// About how many items are copied out of a map before others get its mutex again.
const BATCH: usize = 64;

/// Ignores poison, since a panic in diagnostics must not spread to every lock call.
#[inline]
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Has `copy` take items from each value of the map that `find` finds, and visits those with `mutex`
/// unlocked.
///
/// The map may change meanwhile. This stops at the key that was last at the start, so it ends even
/// if the map keeps growing.
pub(super) fn read_in_batches<T, K: Copy + Ord, V, I>(
    mutex: &Mutex<T>,
    find: impl Fn(&T) -> Option<&BTreeMap<K, V>>,
    copy: impl Fn(&V, &mut Vec<I>),
    mut visit: impl FnMut(I),
) {
    let (mut start, mut last, mut batch) = (Some(Unbounded), None, Vec::new());
    while let Some(from) = start.take() {
        let guard = lock(mutex);
        let Some(map) = find(&guard) else { return };
        let Some(end) = last.or(map.keys().next_back().copied()) else { return };
        last = Some(end);
        for (&key, value) in map.range((from, Included(end))) {
            if batch.len() >= BATCH {
                start = Some(Included(key));
                break;
            }
            copy(value, &mut batch);
        }
        drop(guard);
        batch.drain(..).for_each(&mut visit);
    }
}
