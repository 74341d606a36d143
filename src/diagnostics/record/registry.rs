//! A table of the whole process, in which the tools find what to read.

use alloc::collections::BTreeMap;
use std::sync::Mutex;

use crossbeam_utils::CachePadded;

use crate::diagnostics::sync::{lock, read_in_batches};

const SHARDS: usize = 32;

/// A map by id. Its mutexes may be taken with a record locked, and so never the other way round.
pub(crate) struct Registry<T>([CachePadded<Mutex<BTreeMap<u64, T>>>; SHARDS]);

impl<T: Clone> Registry<T> {
    pub(super) const fn new() -> Self {
        Self([const { CachePadded::new(Mutex::new(BTreeMap::new())) }; SHARDS])
    }

    fn shard(&self, id: u64) -> &Mutex<BTreeMap<u64, T>> {
        &self.0[id as usize % SHARDS]
    }

    pub(crate) fn insert(&self, id: u64, value: T) {
        lock(self.shard(id)).insert(id, value);
    }

    pub(crate) fn remove(&self, id: u64) {
        let mut shard = lock(self.shard(id));
        shard.remove(&id);
        if shard.is_empty() {
            // An empty map keeps its last node.
            shard.clear();
        }
    }

    pub(crate) fn get(&self, id: u64) -> Option<T> {
        lock(self.shard(id)).get(&id).cloned()
    }

    /// Visits a copy of each value, with no mutex held.
    pub(crate) fn for_each(&self, mut visit: impl FnMut(T)) {
        for shard in &self.0 {
            read_in_batches(shard, |map| Some(map), |it, batch| batch.push(it.clone()), &mut visit);
        }
    }
}
