//! The ledgers of the whole process, by the ids of their mutexes.

use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crossbeam_utils::CachePadded;

use super::entry::{Entry, Party};
use super::ledger::Ledger;
use super::meter::Meter;

const SHARDS: u64 = 64;

pub(crate) struct Shard {
    pub(crate) ledgers: Ledgers,
    /// By ticket.
    pub(crate) sections: BTreeMap<u64, Section>,
    pub(crate) meter: Meter,
    /// The last ticket given. It outlives the ledgers, as a seat may keep its ticket meanwhile.
    ticket: u64,
}

/// A call of `run_to_completion` that waits for the task that it spawned.
#[derive(Clone, Copy)]
pub(crate) struct Section {
    pub(crate) mutex: u64,
    pub(crate) caller: Entry,
    pub(crate) runner: Party,
}

/// Locks the shard of the mutex with this id.
#[inline]
pub(crate) fn shard(id: u64) -> MutexGuard<'static, Shard> {
    static ALL: [CachePadded<Mutex<Shard>>; SHARDS as usize] =
        [const { CachePadded::new(Mutex::new(Shard::new())) }; SHARDS as usize];
    ALL[(id % SHARDS) as usize].lock().unwrap_or_else(PoisonError::into_inner)
}

/// Locks each shard in turn.
pub(crate) fn shards() -> impl Iterator<Item = MutexGuard<'static, Shard>> {
    (0..SHARDS).map(shard)
}

impl Shard {
    const fn new() -> Self {
        let ledgers = Ledgers { first: None, rest: BTreeMap::new() };
        Self { ledgers, sections: BTreeMap::new(), meter: Meter::OFF, ticket: 0 }
    }

    #[inline]
    pub(crate) fn next_ticket(&mut self) -> u64 {
        self.ticket += 1;
        self.ticket
    }

    /// Brings the running profiles up to date with this shard, and keeps its meter on.
    pub(crate) fn settle(&mut self) {
        let Ledgers { first, rest } = &mut self.ledgers;
        let rest = rest.values_mut().map(|ledger| &mut **ledger);
        self.meter.settle(first.iter_mut().map(|(_, ledger)| ledger).chain(rest));
    }
}

pub(crate) struct Ledgers {
    /// Few mutexes have waiters at once, so this is seldom taken by another.
    first: Option<(u64, Ledger)>,
    rest: BTreeMap<u64, Box<Ledger>>,
}

impl Ledgers {
    pub(crate) fn iter(&self) -> impl Iterator<Item = (u64, &Ledger)> {
        let rest = self.rest.iter().map(|(id, ledger)| (*id, &**ledger));
        self.first.iter().map(|(id, ledger)| (*id, ledger)).chain(rest)
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, id: u64) -> Option<&mut Ledger> {
        match &mut self.first {
            Some((first, ledger)) if *first == id => Some(ledger),
            _ => self.rest.get_mut(&id).map(|ledger| &mut **ledger),
        }
    }

    /// The mutex must not have a ledger yet.
    #[inline]
    pub(crate) fn insert(&mut self, id: u64, ledger: Ledger) {
        match self.first {
            None => self.first = Some((id, ledger)),
            Some(_) => _ = self.rest.insert(id, Box::new(ledger)),
        }
    }

    pub(crate) fn remove(&mut self, id: u64) {
        match self.first {
            Some((first, _)) if first == id => self.first = None,
            _ => _ = self.rest.remove(&id),
        }
    }
}
