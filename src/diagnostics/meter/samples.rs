//! The running profiles, and the samples that they add up.
//!
//! Their mutex may be taken with a record locked, and so never the other way round.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::ptr;
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard};

use hdrhistogram::Histogram;

use crate::diagnostics::clock::Stamp;
use crate::diagnostics::label::Source;
use crate::diagnostics::sync::lock;

/// The histograms keep a time to within 1%.
const SIGNIFICANT_DIGITS: u8 = 2;

/// Whoever changes this then locks each contended record, so no stronger ordering is needed.
static IS_PROFILING: AtomicBool = AtomicBool::new(false);

#[inline]
pub(super) fn is_profiling() -> bool {
    IS_PROFILING.load(Relaxed)
}

pub(crate) fn set_profiling(is_on: bool) {
    IS_PROFILING.store(is_on, Relaxed);
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Outcome {
    Served,
    GivenUp,
}

#[derive(Clone, Copy)]
pub(super) enum Sample {
    /// A wait has ended.
    Wait { location: Source, since: Stamp, until: Stamp, outcome: Outcome },
    /// A line has kept others waiting for a while. The times are in nanoseconds.
    Delay { location: Source, held: u64, caused: u64 },
}

impl Sample {
    fn location(&self) -> Source {
        let (Self::Wait { location, .. } | Self::Delay { location, .. }) = self;
        location
    }
}

/// What one profile knows of one line. The times are in nanoseconds. Their sums need the width,
/// since ten thousand waiters would fill 64 bits in three weeks.
pub(crate) struct Totals {
    pub(crate) location: Source,
    pub(crate) served: u64,
    pub(crate) given_up: u64,
    pub(crate) waited: u128,
    pub(crate) longest: u64,
    /// It grows with the logarithm of the longest.
    waits: Histogram<u64>,
    pub(crate) held: u128,
    pub(crate) caused: u128,
}

impl Totals {
    fn new(location: Source) -> Self {
        let waits = Histogram::new(SIGNIFICANT_DIGITS).expect("a histogram can be that precise");
        Self { location, served: 0, given_up: 0, waited: 0, longest: 0, waits, held: 0, caused: 0 }
    }

    /// Adds a sample, leaving out any part of a wait that came before `started`.
    fn add(&mut self, sample: &Sample, started: Stamp) {
        match *sample {
            Sample::Wait { since, until, outcome, .. } => {
                match outcome {
                    Outcome::Served => self.served += 1,
                    Outcome::GivenUp => self.given_up += 1,
                }
                let time = since.max(started).nanos_until(until);
                self.waited += u128::from(time);
                self.longest = self.longest.max(time);
                // It resizes itself, which fails only where `usize` has 16 bits.
                _ = self.waits.record(time);
            }
            Sample::Delay { held, caused, .. } => {
                self.held += u128::from(held);
                self.caused += u128::from(caused);
            }
        }
    }

    pub(crate) fn wait_at_quantile(&self, quantile: f64) -> u64 {
        self.waits.value_at_quantile(quantile).min(self.longest)
    }
}

/// What one profile knows.
pub(crate) struct Recording {
    pub(crate) id: u64,
    started: Stamp,
    /// The file comes last in the key, as it is the slowest part to compare.
    lines: BTreeMap<(u32, u32, &'static str), Totals>,
}

impl Recording {
    pub(crate) fn start(id: u64) -> Self {
        Self { id, started: Stamp::now(), lines: BTreeMap::new() }
    }

    pub(crate) fn lines(&self) -> impl Iterator<Item = &Totals> {
        self.lines.values()
    }

    fn add(&mut self, batch: &[Sample]) {
        for run in batch.chunk_by(|one, next| ptr::eq(one.location(), next.location())) {
            let location = run[0].location();
            let key = (location.line(), location.column(), location.file());
            let totals = self.lines.entry(key).or_insert_with(|| Totals::new(location));
            run.iter().for_each(|sample| totals.add(sample, self.started));
        }
    }
}

pub(crate) fn recordings() -> MutexGuard<'static, Vec<Recording>> {
    static ALL: Mutex<Vec<Recording>> = Mutex::new(Vec::new());
    lock(&ALL)
}

/// Empties `batch` into every running profile.
pub(super) fn deliver(batch: &mut Vec<Sample>) {
    recordings().iter_mut().for_each(|recording| recording.add(batch));
    batch.clear();
}
