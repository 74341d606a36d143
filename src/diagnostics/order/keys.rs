//! Lets the order of a map's key outlast its lock, which goes as soon as nobody uses the key.
//!
//! Such a lock *rests* instead of being forgotten, and the key's next lock takes over its id.

use alloc::collections::{BTreeMap, VecDeque};

/// How many keys rest. The one that was used longest ago is forgotten first.
const RESTING: usize = 1_024;

/// A key is known by its hash, for which each map has a seed of its own.
pub(super) struct Keys {
    /// The hash of each key that is in use, by the id of its lock.
    in_use: BTreeMap<u64, u64>,
    /// Pairs of a hash and an id.
    resting: VecDeque<(u64, u64)>,
}

impl Keys {
    pub(super) const fn new() -> Self {
        Self { in_use: BTreeMap::new(), resting: VecDeque::new() }
    }

    /// Returns the id for a key's new lock, which is `fresh` unless the key was resting.
    pub(super) fn wake(&mut self, hash: u64, fresh: u64) -> u64 {
        let index = self.resting.iter().rposition(|&(other, _)| other == hash);
        let id = index.and_then(|index| self.resting.remove(index)).map_or(fresh, |(_, id)| id);
        self.in_use.insert(id, hash);
        id
    }

    /// Takes in a lock of any kind that has been dropped, and returns the one to forget, if any.
    pub(super) fn dropped(&mut self, id: u64, was_nested: bool) -> Option<u64> {
        let Some(hash) = self.in_use.remove(&id).filter(|_| was_nested) else { return Some(id) };
        let oldest = (self.resting.len() == RESTING).then(|| self.resting.pop_front());
        self.resting.push_back((hash, id));
        oldest.flatten().map(|(_, id)| id)
    }
}
