//! The ledgers of the whole process, by the ids of their locks.

use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use crossbeam_utils::CachePadded;

use super::latch::{Latch, Latched};
use super::ledger::Ledger;
use super::line::Line;
use super::meter::Meter;
use super::note::Errand;

pub(crate) const SHARDS: u64 = 64;
/// The numbers below this are those of a lock's cards.
pub(crate) const FIRST_TICKET: u64 = 32;
/// How many ledgers or notes a reader of the books visits before it lets others have the shard.
const HELPING: usize = 128;

pub(crate) struct Shard {
    pub(crate) ledgers: Ledgers,
    pub(crate) errands: Line<Errand>,
    pub(crate) meter: Meter,
    /// The next ticket. It outlives the ledgers, as a seat may keep its ticket meanwhile.
    ticket: u64,
}

#[inline]
fn latch(id: u64) -> &'static Latch<Shard> {
    static ALL: [CachePadded<Latch<Shard>>; SHARDS as usize] =
        [const { CachePadded::new(Latch::new(Shard::new())) }; SHARDS as usize];
    &ALL[(id % SHARDS) as usize]
}

/// Locks the shard of the lock with this id.
#[inline]
pub(crate) fn shard(id: u64) -> Latched<'static, Shard> {
    latch(id).lock()
}

/// Locks each shard in turn.
pub(crate) fn shards() -> impl Iterator<Item = Latched<'static, Shard>> {
    (0..SHARDS).map(shard)
}

/// Shows every ledger to `pick`, a few at a time, and gives the results to `each` with no shard
/// locked.
pub(crate) fn scan<T>(
    mut pick: impl FnMut(&mut Ledger, &mut Meter) -> Option<T>,
    mut each: impl FnMut(T),
) {
    let mut picked = Vec::new();
    for index in 0..SHARDS {
        let mut next = Some(0);
        while let Some(start) = next {
            let mut shard = latch(index).lock_last();
            let Shard { ledgers: Ledgers { first, rest }, meter, .. } = &mut *shard;
            let mut rest = rest.range_mut(start..).map(|(_, ledger)| &mut **ledger);
            let ledgers =
                first.iter_mut().filter(|_| start == 0).chain(rest.by_ref().take(HELPING));
            picked.extend(ledgers.filter_map(|ledger| pick(ledger, meter)));
            next = rest.next().map(|ledger| ledger.lock.id);
            drop(shard);
            picked.drain(..).for_each(&mut each);
        }
    }
}

/// The same for the line that `find` finds in the shard of `id`, up to what is now its end. This
/// fails if the line is gone before that.
pub(crate) fn read_line<T: Copy>(
    id: u64,
    mut find: impl FnMut(&mut Shard) -> Option<&Line<T>>,
    mut each: impl FnMut(T),
) -> Option<()> {
    let (mut copied, mut next, mut end) = (Vec::new(), Some(0), None);
    while let Some(start) = next {
        let mut shard = latch(id).lock_last();
        let line = find(&mut shard)?;
        let end = *end.get_or_insert(line.last_ticket());
        let mut notes = line.from(start).take_while(|(ticket, _)| Some(*ticket) <= end);
        copied.reserve_exact(line.len().min(HELPING));
        copied.extend(notes.by_ref().take(HELPING).map(|&(_, note)| note));
        next = notes.next().map(|&(ticket, _)| ticket);
        drop(notes);
        drop(shard);
        copied.drain(..).for_each(&mut each);
    }
    Some(())
}

impl Shard {
    const fn new() -> Self {
        let ledgers = Ledgers { first: None, rest: BTreeMap::new() };
        Self { ledgers, errands: Line::new(), meter: Meter::OFF, ticket: FIRST_TICKET }
    }

    #[inline]
    pub(crate) fn next_ticket(&mut self) -> u64 {
        self.ticket += 1;
        self.ticket - 1
    }
}

pub(crate) struct Ledgers {
    /// Few locks have waiters at once, so this is seldom taken by another.
    first: Option<Ledger>,
    rest: BTreeMap<u64, Box<Ledger>>,
}

impl Ledgers {
    #[inline]
    pub(crate) fn get_mut(&mut self, id: u64) -> Option<&mut Ledger> {
        match &mut self.first {
            Some(ledger) if ledger.lock.id == id => Some(ledger),
            _ => self.rest.get_mut(&id).map(|ledger| &mut **ledger),
        }
    }

    /// The lock must not have a ledger yet.
    #[inline]
    pub(crate) fn insert(&mut self, ledger: Ledger) {
        match self.first {
            None => self.first = Some(ledger),
            Some(_) => _ = self.rest.insert(ledger.lock.id, Box::new(ledger)),
        }
    }

    pub(crate) fn remove(&mut self, id: u64) {
        match &self.first {
            Some(ledger) if ledger.lock.id == id => self.first = None,
            _ => _ = self.rest.remove(&id),
        }
        if self.rest.is_empty() {
            // An empty map keeps its last node.
            self.rest.clear();
        }
    }
}
