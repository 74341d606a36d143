//! What holds for the map of locks.

use helpers::heap::growth;

/// The table shrinks with the burst, so a few keys that outlast it keep little.
pub fn the_memory_of_a_million_keys_goes_back() {
    /// Each of the table's 64 parts keeps room for two keys.
    const IDLE: isize = 64 * 4 * 16;
    let (map, mut few) = (abortable_mutex::LockMap::new(), Vec::with_capacity(10));
    let kept = growth(|| {
        let burst: Vec<_> = (0..1_000_000).map(|key| map.try_lock(key).unwrap()).collect();
        assert_eq!(map.len(), burst.len());
        few.extend(burst.into_iter().step_by(1_000_000 / 10));
    });
    assert!(kept <= IDLE + 10 * 1024, "{kept} bytes");
    assert!(kept + growth(|| few.clear()) <= IDLE);
}

/// Its part of the table keeps some room, whether the map is otherwise empty or not.
#[cfg(not(feature = "diagnostics"))]
pub fn a_key_that_comes_and_goes_allocates_only_its_entry() {
    for others in [0, 100, 10_000] {
        let map = abortable_mutex::LockMap::new();
        let _held: Vec<_> = (0..others).map(|key| map.try_lock(key).unwrap()).collect();
        let come_and_go = |_| drop(map.try_lock(others).unwrap());
        // The table may grow the first time.
        come_and_go(0);
        assert_eq!(helpers::heap::allocations(|| (0..1_000).for_each(come_and_go)), 1_000);
    }
}
