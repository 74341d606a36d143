//! Tells the profiles, and the watches for congestion, what happens in one shard.

use alloc::sync::Arc;
use alloc::vec::Vec;

use super::ledger::Ledger;
use super::note::Note;
use super::spell::{Gauge, Spell};
use crate::diagnostics::clock::Stamp;
use crate::diagnostics::samples::{self, Outcome, Sample};

/// How many samples are delivered at once, so that busy locks seldom meet at the profiles' lock.
const BATCH: usize = 32;

pub(crate) struct Meter {
    /// `None` while no profile runs.
    pub(crate) batch: Option<Vec<Sample>>,
    pub(crate) gauges: Vec<Arc<Gauge>>,
}

impl Meter {
    pub(super) const OFF: Self = Self { batch: None, gauges: Vec::new() };

    #[inline]
    pub(crate) fn is_on(&self) -> bool {
        self.batch.is_some() || !self.gauges.is_empty()
    }

    /// Only a meter that is on needs the exact clock.
    #[inline]
    pub(crate) fn now(&self) -> Stamp {
        if self.is_on() { Stamp::now() } else { Stamp::recent() }
    }

    /// Accounts for the time up to now, and returns that. To be called before each change to the
    /// ledger. The time never goes back, as it could between the two clocks.
    #[inline]
    pub(crate) fn advance(&mut self, ledger: &mut Ledger) -> Stamp {
        let now = self.now().max(ledger.changed);
        if self.is_on() {
            self.charge(ledger, now);
        }
        ledger.changed = now;
        now
    }

    /// Every waiter's time is the doing of the holders, in equal parts. With no holder, the rest
    /// wait for the head.
    #[inline(never)]
    fn charge(&mut self, ledger: &mut Ledger, now: Stamp) {
        let kept_waiting = if self.batch.is_some() { ledger.kept_waiting() } else { 0 };
        let elapsed = ledger.changed.nanos_until(now);
        let caused = elapsed.saturating_mul(kept_waiting as u64);
        if let Some(head) = ledger.head().filter(|_| kept_waiting > 0 && !ledger.is_held()) {
            return self.push(Sample::Delay { location: head.site.location, held: 0, caused });
        }
        let readers = ledger.readers.count() as u64;
        let sole = ledger.holder.map(|holder| (holder.site, caused));
        let shares = ledger.readers.lines.iter();
        for (site, caused) in
            shares.map(|&(site, n)| (site, caused / readers * n as u64)).chain(sole)
        {
            if kept_waiting > 0 {
                self.push(Sample::Delay { location: site.location, held: elapsed, caused });
            }
            ledger.spells.iter_mut().for_each(|spell| spell.held(site, ledger.changed.age(now)));
        }
    }

    /// Takes in a wait that has just ended. `has_slept` says that a poll had left it pending.
    #[inline(never)]
    pub(crate) fn waited(
        &mut self,
        ledger: &mut Ledger,
        wait: Note,
        has_slept: bool,
        outcome: Outcome,
    ) {
        let (since, until) = (wait.since, ledger.changed);
        self.push(Sample::Wait { location: wait.site.location, since, until, outcome });
        for gauge in self.gauges.iter().filter(|_| has_slept) {
            Spell::count(&mut ledger.spells, gauge, &ledger.lock, (since, until), outcome);
        }
    }

    #[inline]
    fn push(&mut self, sample: Sample) {
        let Some(batch) = &mut self.batch else { return };
        batch.push(sample);
        if batch.len() == BATCH {
            samples::deliver(batch);
        }
    }
}
