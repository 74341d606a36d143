//! A time in which every wait that ends on one lock is long.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::time::Duration;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::diagnostics::clock::Stamp;
use crate::diagnostics::label::{Identity, Site};
use crate::diagnostics::samples::Outcome;

/// The terms of one watch for congestion, and the reports that its thread has yet to deliver.
pub(crate) struct Gauge {
    pub(crate) longer_than: Duration,
    pub(crate) lasting: Duration,
    pub(crate) outbox: Mutex<Vec<(Identity, Figures)>>,
}

impl Gauge {
    /// This may be taken with a shard locked, and so never the other way round.
    pub(crate) fn outbox(&self) -> MutexGuard<'_, Vec<(Identity, Figures)>> {
        self.outbox.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Figures {
    pub(crate) duration: Duration,
    pub(crate) served: u64,
    pub(crate) given_up: u64,
    pub(crate) waited: Duration,
    pub(crate) shortest: Duration,
    pub(crate) longest: Duration,
    pub(crate) held: Vec<(Site, Duration)>,
}

/// It starts as the first of those waits ends.
pub(super) struct Spell {
    gauge: Arc<Gauge>,
    latest_end: Stamp,
    /// Its length, with no gap between two waits counted as more than half of what it needs. So a
    /// process that was stopped for a while does not find a spell complete when it goes on.
    credit: Duration,
    /// `None` once it has been reported.
    figures: Option<Figures>,
}

impl Spell {
    /// Takes in a wait that has just ended, for the spell that `gauge` has among `spells`.
    pub(super) fn count(
        spells: &mut Vec<Self>,
        gauge: &Arc<Gauge>,
        lock: &Identity,
        (since, now): (Stamp, Stamp),
        outcome: Outcome,
    ) {
        let own = spells.iter().position(|spell| spell.is_of(gauge));
        let wait = since.age(now);
        if wait <= gauge.longer_than {
            return drop(own.map(|index| spells.swap_remove(index)));
        }
        let index = own.unwrap_or_else(|| {
            let (gauge, credit) = (Arc::clone(gauge), Duration::ZERO);
            let figures = Some(Figures { shortest: wait, ..Figures::default() });
            spells.push(Self { gauge, latest_end: now, credit, figures });
            spells.len() - 1
        });
        let Self { latest_end, credit, figures: unreported, .. } = &mut spells[index];
        let Some(figures) = unreported else { return };
        let gap = core::mem::replace(latest_end, now).age(now);
        *credit += gap.min(gauge.lasting - gauge.lasting / 2);
        figures.duration += gap;
        figures.waited += wait;
        (figures.shortest, figures.longest) =
            (figures.shortest.min(wait), figures.longest.max(wait));
        match outcome {
            Outcome::Served => figures.served += 1,
            Outcome::GivenUp => figures.given_up += 1,
        }
        if *credit >= gauge.lasting {
            gauge.outbox().extend(unreported.take().map(|figures| (lock.clone(), figures)));
        }
    }

    pub(super) fn is_of(&self, gauge: &Arc<Gauge>) -> bool {
        Arc::ptr_eq(&self.gauge, gauge)
    }

    pub(super) fn held(&mut self, site: Site, time: Duration) {
        let Some(Figures { held, .. }) = &mut self.figures else { return };
        match held.iter_mut().find(|(other, _)| other.is(site)) {
            Some((_, total)) => *total += time,
            None => held.push((site, time)),
        }
    }
}
