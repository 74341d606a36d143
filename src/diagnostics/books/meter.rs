//! Turns what happens in one shard into samples, while a profile runs.

use alloc::vec::Vec;
use core::mem;

use super::entry::Entry;
use super::ledger::Ledger;
use crate::diagnostics::clock::Stamp;
use crate::diagnostics::samples::{self, Ending, Sample};

/// How many samples are delivered at once, so that busy mutexes seldom meet at the profiles' lock.
const BATCH: usize = 32;

pub(crate) struct Meter {
    /// `None` while no profile runs.
    batch: Option<Vec<Sample>>,
}

impl Meter {
    pub(crate) const OFF: Self = Self { batch: None };

    /// Only a profile needs the exact clock.
    #[inline]
    pub(crate) fn now(&self) -> Stamp {
        if self.batch.is_some() { Stamp::now() } else { Stamp::recent() }
    }

    /// Accounts for the time up to `now`. To be called before each change to the ledger.
    #[inline]
    pub(crate) fn advance(&mut self, ledger: &mut Ledger, now: Stamp) {
        if self.batch.is_some() {
            self.charge(ledger, now);
        }
    }

    /// Every waiter's time is the holder's doing. With no holder, the rest wait for the head.
    #[inline(never)]
    fn charge(&mut self, ledger: &mut Ledger, now: Stamp) {
        let elapsed = mem::replace(&mut ledger.metered, now).nanos_until(now);
        let (location, held, kept_waiting) = match (&ledger.holder, ledger.queued()) {
            (_, 0) | (None, 1) => return,
            (Some(holder), queued) => (holder.location, elapsed, queued),
            (None, queued) => {
                let Some(head) = ledger.head() else { return };
                (head.location, 0, queued - 1)
            }
        };
        let caused = elapsed.saturating_mul(kept_waiting as u64);
        self.push(Sample::Delay { location, held, caused });
    }

    #[inline]
    pub(crate) fn waited(&mut self, wait: &Entry, until: Stamp, ending: Ending) {
        if self.batch.is_some() {
            self.push(Sample::Wait { location: wait.location, since: wait.since, until, ending });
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

    /// Delivers everything up to this moment, and leaves the meter on.
    pub(super) fn settle<'a>(&mut self, ledgers: impl Iterator<Item = &'a mut Ledger>) {
        let now = Stamp::now();
        for ledger in ledgers {
            self.advance(ledger, now);
            ledger.metered = now;
        }
        samples::deliver(self.batch.get_or_insert_default());
    }
}
