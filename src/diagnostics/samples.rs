//! The running profiles, and the samples that they add up.
//!
//! Their lock may be taken with a shard locked, and so never the other way round.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::panic::Location;
use core::time::Duration;
use std::sync::{Mutex, MutexGuard, PoisonError};

use hdrhistogram::Histogram;

use super::clock::Stamp;

/// The histograms keep a time to within 1%.
const SIGNIFICANT_DIGITS: u8 = 2;

#[derive(Clone, Copy)]
pub(crate) enum Ending {
    Served,
    GivenUp,
}

#[derive(Clone, Copy)]
pub(super) enum Sample {
    /// A wait has ended.
    Wait { location: &'static Location<'static>, since: Stamp, until: Stamp, ending: Ending },
    /// A line has kept others waiting for a while.
    Delay { location: &'static Location<'static>, held: Duration, caused: Duration },
}

/// What one profile knows of one line.
pub(super) struct Totals {
    pub(super) location: &'static Location<'static>,
    pub(super) served: u64,
    pub(super) given_up: u64,
    pub(super) waited: Duration,
    pub(super) longest: Duration,
    /// In nanoseconds. It grows with the logarithm of the longest.
    waits: Histogram<u64>,
    pub(super) held: Duration,
    pub(super) caused: Duration,
}

impl Totals {
    fn new(location: &'static Location<'static>) -> Self {
        Self {
            location,
            served: 0,
            given_up: 0,
            waited: Duration::ZERO,
            longest: Duration::ZERO,
            waits: Histogram::new(SIGNIFICANT_DIGITS).expect("a histogram can be that precise"),
            held: Duration::ZERO,
            caused: Duration::ZERO,
        }
    }

    fn add_wait(&mut self, time: Duration, ending: Ending) {
        match ending {
            Ending::Served => self.served += 1,
            Ending::GivenUp => self.given_up += 1,
        }
        self.waited = self.waited.saturating_add(time);
        self.longest = self.longest.max(time);
        // It resizes itself, which fails only where `usize` has 16 bits.
        _ = self.waits.record(time.as_nanos() as u64);
    }

    pub(super) fn wait_at_quantile(&self, quantile: f64) -> Duration {
        Duration::from_nanos(self.waits.value_at_quantile(quantile)).min(self.longest)
    }
}

/// What one profile knows.
pub(super) struct Recording {
    pub(super) id: u64,
    started: Stamp,
    /// The file comes last in the key, as it is the slowest part to compare.
    lines: BTreeMap<(u32, u32, &'static str), Totals>,
}

impl Recording {
    pub(super) fn start(id: u64) -> Self {
        Self { id, started: Stamp::now(), lines: BTreeMap::new() }
    }

    pub(super) fn lines(&self) -> impl Iterator<Item = &Totals> {
        self.lines.values()
    }

    fn add(&mut self, sample: Sample) {
        let (Sample::Wait { location, .. } | Sample::Delay { location, .. }) = sample;
        let key = (location.line(), location.column(), location.file());
        let totals = self.lines.entry(key).or_insert_with(|| Totals::new(location));
        match sample {
            Sample::Wait { since, until, ending, .. } => {
                totals.add_wait(since.max(self.started).age(until), ending);
            }
            Sample::Delay { held, caused, .. } => {
                totals.held = totals.held.saturating_add(held);
                totals.caused = totals.caused.saturating_add(caused);
            }
        }
    }
}

pub(super) fn recordings() -> MutexGuard<'static, Vec<Recording>> {
    static ALL: Mutex<Vec<Recording>> = Mutex::new(Vec::new());
    ALL.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Empties `batch` into every running profile.
pub(super) fn deliver(batch: &mut Vec<Sample>) {
    for recording in recordings().iter_mut() {
        batch.iter().for_each(|sample| recording.add(*sample));
    }
    batch.clear();
}
