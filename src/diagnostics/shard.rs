//! The ledgers of the whole process, by the ids of their mutexes.

use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crossbeam_utils::CachePadded;

use super::ledger::Ledger;

const SHARDS: u64 = 64;

pub(super) struct Shard {
    /// Few mutexes have waiters at once, so this is seldom taken by another.
    first: Option<(u64, Ledger)>,
    rest: BTreeMap<u64, Box<Ledger>>,
    /// The last ticket given. It outlives the ledgers, as a seat may keep its ticket meanwhile.
    pub(super) ticket: u64,
}

/// Locks the shard of the mutex with this id.
#[inline]
pub(super) fn shard(id: u64) -> MutexGuard<'static, Shard> {
    const EMPTY: Shard = Shard { first: None, rest: BTreeMap::new(), ticket: 0 };
    static ALL: [CachePadded<Mutex<Shard>>; SHARDS as usize] =
        [const { CachePadded::new(Mutex::new(EMPTY)) }; SHARDS as usize];
    ALL[(id % SHARDS) as usize].lock().unwrap_or_else(PoisonError::into_inner)
}

/// Locks each shard in turn.
pub(super) fn shards() -> impl Iterator<Item = MutexGuard<'static, Shard>> {
    (0..SHARDS).map(shard)
}

impl Shard {
    pub(super) fn ledgers(&self) -> impl Iterator<Item = (u64, &Ledger)> {
        let rest = self.rest.iter().map(|(id, ledger)| (*id, &**ledger));
        self.first.iter().map(|(id, ledger)| (*id, ledger)).chain(rest)
    }

    #[inline]
    pub(super) fn get_mut(&mut self, id: u64) -> Option<&mut Ledger> {
        match &mut self.first {
            Some((first, ledger)) if *first == id => Some(ledger),
            _ => self.rest.get_mut(&id).map(|ledger| &mut **ledger),
        }
    }

    #[inline]
    pub(super) fn get_or_insert_with(
        &mut self,
        id: u64,
        new: impl FnOnce() -> Ledger,
    ) -> &mut Ledger {
        let is_first = match self.first {
            Some((first, _)) => first == id,
            None => !self.rest.contains_key(&id),
        };
        match is_first {
            true => &mut self.first.get_or_insert_with(|| (id, new())).1,
            false => self.rest.entry(id).or_insert_with(|| Box::new(new())),
        }
    }

    pub(super) fn remove(&mut self, id: u64) {
        if self.first.take_if(|(first, _)| *first == id).is_none() {
            self.rest.remove(&id);
        }
    }
}
