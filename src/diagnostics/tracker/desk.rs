//! One lock's part of its shard, while that is locked.

use super::Tracker;
use super::cards::Name;
use crate::diagnostics::books::{Latched, Ledger, Meter, Note, ReadNote, Shard, shard};

pub(super) struct Desk<'a> {
    tracker: &'a Tracker,
    pub(super) id: u64,
    pub(super) shard: Latched<'static, Shard>,
}

impl<'a> Desk<'a> {
    #[inline(always)]
    pub(super) fn new(tracker: &'a Tracker) -> Self {
        let id = tracker.id();
        Self { tracker, id, shard: shard(id) }
    }

    /// Makes the ledger if there is none.
    #[inline(never)]
    pub(super) fn open(&mut self) {
        if self.shard.ledgers.get_mut(self.id).is_none() {
            let ledger = Ledger::new(self.tracker.identity(), self.shard.meter.now());
            self.shard.ledgers.insert(ledger);
        }
    }

    /// Has the ledger know every holder.
    #[inline(always)]
    pub(super) fn watch(&mut self) {
        if !self.shard.ledgers.get_mut(self.id).is_some_and(|ledger| ledger.is_watching) {
            self.start_watching();
        }
    }

    #[inline(never)]
    fn start_watching(&mut self) {
        let ticket = self.shard.next_ticket();
        let Shard { ledgers, meter, .. } = &mut *self.shard;
        match ledgers.get_mut(self.id) {
            Some(ledger) => _ = meter.advance(ledger),
            None => self.open(),
        }
        let Some(ledger) = self.shard.ledgers.get_mut(self.id) else { return };
        ledger.start_watching(ticket);
        // SAFETY: the shard is locked.
        unsafe { self.tracker.cards.watch(|card, name| enter(ledger, card, name, false)) };
    }

    /// Changes the ledger if there is one, and puts it away if that leaves it blank. The clock is
    /// read with the shard locked, so that a profile sees the changes in the order of their times.
    #[inline(always)]
    pub(super) fn amend(&mut self, change: impl FnOnce(&mut Ledger, &mut Meter)) {
        let Shard { ledgers, meter, .. } = &mut *self.shard;
        let Some(ledger) = ledgers.get_mut(self.id) else { return };
        meter.advance(ledger);
        change(ledger, meter);
        if ledger.is_blank() {
            self.put_away();
        }
    }

    #[inline(never)]
    fn put_away(&mut self) {
        let Some(ledger) = self.shard.ledgers.get_mut(self.id) else { return };
        if ledger.is_watching {
            // SAFETY: the shard is locked.
            unsafe { self.tracker.cards.unwatch() };
        }
        ledger.stop_watching();
        if !ledger.is_held() {
            self.shard.ledgers.remove(self.id);
        }
    }
}

/// Enters a holder under `key`, which is the number of its card or its ticket.
#[inline(always)]
pub(super) fn enter(ledger: &mut Ledger, key: u64, (site, party): Name, has_waited: bool) {
    if site.reads() {
        let call = Note { site, party: Some(party), since: ledger.changed };
        ledger.reader_came(key, ReadNote { call, is_unpolled: false }, has_waited);
    } else {
        ledger.acquired(site, party);
    }
}
