//! The running watches for congestion, and the streaks of long waits that they look for.
//!
//! Their mutexes may be taken with a record locked, and so never the other way round.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::time::Duration;
use std::sync::{Mutex, MutexGuard};

use crossbeam_utils::atomic::AtomicCell;

use super::samples::Outcome;
use crate::diagnostics::clock::Stamp;
use crate::diagnostics::label::{Identity, Site};
use crate::diagnostics::sync::lock;

const NO_WATCH: u64 = u64::MAX;
/// The least `longer_than` of the watches, in nanoseconds. It keeps short waits off their mutex.
static SHORTEST_LONG_WAIT: AtomicCell<u64> = AtomicCell::new(NO_WATCH);

/// `None` while no watch runs.
#[inline]
pub(super) fn shortest_long_wait() -> Option<Duration> {
    match SHORTEST_LONG_WAIT.load() {
        NO_WATCH => None,
        nanos => Some(Duration::from_nanos(nanos)),
    }
}

pub(super) fn watches() -> MutexGuard<'static, Vec<Arc<CongestionWatch>>> {
    static ALL: Mutex<Vec<Arc<CongestionWatch>>> = Mutex::new(Vec::new());
    lock(&ALL)
}

fn change_watches(change: impl FnOnce(&mut Vec<Arc<CongestionWatch>>)) {
    let mut watches = watches();
    change(&mut watches);
    watches.shrink_to_fit();
    let nanos = watches.iter().filter_map(|watch| watch.longer_than.as_nanos().try_into().ok());
    SHORTEST_LONG_WAIT.store(nanos.min().unwrap_or(NO_WATCH));
}

/// The terms of one watch, and the reports that its thread has yet to deliver.
pub(crate) struct CongestionWatch {
    pub(super) longer_than: Duration,
    lasting: Duration,
    reports: Mutex<Vec<(Identity, Figures)>>,
}

impl CongestionWatch {
    pub(crate) fn start(longer_than: Duration, lasting: Duration) -> Arc<Self> {
        let watch = Arc::new(Self { longer_than, lasting, reports: Mutex::default() });
        change_watches(|watches| watches.push(Arc::clone(&watch)));
        watch
    }

    pub(crate) fn stop(self: &Arc<Self>) {
        change_watches(|watches| watches.retain(|watch| !Arc::ptr_eq(watch, self)));
    }

    pub(crate) fn reports(&self) -> MutexGuard<'_, Vec<(Identity, Figures)>> {
        lock(&self.reports)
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

/// A time in which no wait for one lock is served quickly. It starts as the first long wait ends.
pub(super) struct Streak {
    pub(super) watch: Arc<CongestionWatch>,
    latest_end: Stamp,
    /// Its length, with no gap between two waits counted as more than half of what it needs. So a
    /// process that was stopped for a while does not find a streak complete when it goes on.
    credit: Duration,
    /// `None` once it has been reported.
    figures: Option<Figures>,
}

impl Streak {
    pub(super) fn new(watch: Arc<CongestionWatch>, first_wait: Duration, now: Stamp) -> Self {
        let figures = Figures { shortest: first_wait, ..Figures::default() };
        Self { watch, latest_end: now, credit: Duration::ZERO, figures: Some(figures) }
    }

    /// Takes in a long wait that has just ended. Returns the figures if it is time to report them.
    pub(super) fn add_wait(
        &mut self,
        wait: Duration,
        now: Stamp,
        outcome: Outcome,
    ) -> Option<Figures> {
        let figures = self.figures.as_mut()?;
        let (gap, lasting) = (self.latest_end.age(now), self.watch.lasting);
        self.latest_end = now;
        self.credit += gap.min(lasting - lasting / 2);
        figures.duration += gap;
        figures.waited += wait;
        figures.shortest = figures.shortest.min(wait);
        figures.longest = figures.longest.max(wait);
        match outcome {
            Outcome::Served => figures.served += 1,
            Outcome::GivenUp => figures.given_up += 1,
        }
        if self.credit >= lasting { self.figures.take() } else { None }
    }

    pub(super) fn add_held_time(&mut self, site: Site, time: Duration) {
        let Some(Figures { held, .. }) = &mut self.figures else { return };
        match held.iter_mut().find(|(other, _)| other.is(site)) {
            Some((_, total)) => *total += time,
            None => held.push((site, time)),
        }
    }
}
