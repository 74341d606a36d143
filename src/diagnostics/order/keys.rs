//! Lets the order of a map's key outlast its lock, which goes as soon as nobody uses the key.
//!
//! A key goes by the id of its first lock for as long as it is remembered.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use super::ids::{Key, LockId};

/// How many keys are remembered while they are not in use.
const MAX_IDLE: usize = 1_024;

#[derive(Default)]
pub(super) struct Keys {
    entries: BTreeMap<Key, Entry>,
    /// The keys that are not in use, by when they were last.
    idle: BTreeMap<u64, Key>,
    clock: u64,
}

struct Entry {
    id: LockId,
    /// There can be several, since a lock is dropped only after it has left its map.
    locks: Vec<LockId>,
    idle_since: Option<u64>,
}

impl Keys {
    /// Notes that `lock` stands for `key`, and returns the id that the key goes by.
    pub(super) fn used(&mut self, key: Key, lock: LockId) -> LockId {
        let new_entry = Entry { id: lock, locks: Vec::new(), idle_since: None };
        let entry = self.entries.entry(key).or_insert(new_entry);
        if let Some(time) = entry.idle_since.take() {
            self.idle.remove(&time);
        }
        if !entry.locks.contains(&lock) {
            entry.locks.push(lock);
        }
        entry.id
    }

    /// Notes that a lock of `key` has been dropped. If that makes it forget a key, it returns the
    /// id that the key went by.
    pub(super) fn dropped(
        &mut self,
        key: Key,
        lock: LockId,
        has_edges: impl FnOnce(LockId) -> bool,
    ) -> Option<LockId> {
        let entry = self.entries.get_mut(&key)?;
        let index = entry.locks.iter().position(|&other| other == lock)?;
        entry.locks.swap_remove(index);
        if !entry.locks.is_empty() {
            return None;
        }
        if !has_edges(entry.id) {
            return self.forget(key);
        }
        self.clock += 1;
        entry.idle_since = Some(self.clock);
        self.idle.insert(self.clock, key);
        if self.idle.len() <= MAX_IDLE {
            return None;
        }
        let (_, oldest) = self.idle.pop_first()?;
        self.forget(oldest)
    }

    fn forget(&mut self, key: Key) -> Option<LockId> {
        self.entries.remove(&key).map(|entry| entry.id)
    }
}
