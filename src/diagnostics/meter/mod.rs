//! What a contended lock measures while a profile or a watch for congestion runs.

mod samples;
mod streak;

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::time::Duration;

use self::samples::Sample;
pub(super) use self::samples::{Outcome, Recording, Totals, recordings, set_profiling};
use self::streak::Streak;
pub(super) use self::streak::{CongestionWatch, Figures};
use super::clock::Stamp;
use super::label::{Identity, Site, Source};

/// How many samples are delivered at once, so that busy locks seldom meet at the profiles' mutex.
const BATCH: usize = 32;

#[inline]
pub(super) fn is_on() -> bool {
    samples::is_profiling() || streak::shortest_long_wait().is_some()
}

/// Only a meter that is on needs the exact clock.
#[inline]
pub(super) fn now() -> Stamp {
    if is_on() { Stamp::now() } else { Stamp::recent() }
}

#[derive(Default)]
pub(crate) struct Meter {
    /// Those that the profiles have yet to get.
    samples: Vec<Sample>,
    /// At most one for each watch for congestion.
    streaks: Vec<Streak>,
}

// For the profiles

impl Meter {
    pub(super) fn sample_wait(&mut self, at: Source, since: Stamp, until: Stamp, outcome: Outcome) {
        self.push(Sample::Wait { location: at, since, until, outcome });
    }

    /// The times are in nanoseconds.
    pub(super) fn sample_delay(&mut self, location: Source, held: u64, caused: u64) {
        self.push(Sample::Delay { location, held, caused });
    }

    fn push(&mut self, sample: Sample) {
        if samples::is_profiling() {
            self.samples.reserve_exact(BATCH - self.samples.len());
            self.samples.push(sample);
        }
        if self.samples.len() == BATCH {
            samples::deliver(&mut self.samples);
        }
    }

    /// Gives the samples to the profiles, and frees their room.
    pub(super) fn flush(&mut self) {
        if !self.samples.is_empty() {
            samples::deliver(&mut self.samples);
        }
        self.samples = Vec::new();
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.flush();
    }
}

// For the watches for congestion

impl Meter {
    pub(super) fn has_streak(&self) -> bool {
        !self.streaks.is_empty()
    }

    /// Takes in a wait that has just ended. One that gave up early shows nothing either way, since
    /// nobody knows how long it would have taken.
    pub(super) fn extend_streaks(
        &mut self,
        lock: impl Fn() -> Identity,
        wait: Duration,
        now: Stamp,
        outcome: Outcome,
    ) {
        if outcome == Outcome::Served {
            self.streaks.retain(|streak| wait > streak.watch.longer_than);
        }
        if streak::shortest_long_wait().is_none_or(|shortest| wait <= shortest) {
            return;
        }
        for watch in streak::watches().iter().filter(|watch| wait > watch.longer_than) {
            let own = self.streaks.iter().position(|streak| Arc::ptr_eq(&streak.watch, watch));
            let index = own.unwrap_or_else(|| {
                self.streaks.push(Streak::new(Arc::clone(watch), wait, now));
                self.streaks.len() - 1
            });
            if let Some(figures) = self.streaks[index].add_wait(wait, now, outcome) {
                watch.reports().push((lock(), figures));
            }
        }
    }

    pub(super) fn add_held_time(&mut self, site: Site, time: Duration) {
        for streak in &mut self.streaks {
            streak.add_held_time(site, time);
        }
    }

    pub(super) fn end_streaks(&mut self) {
        self.streaks.clear();
    }

    pub(super) fn end_streak_of(&mut self, watch: &Arc<CongestionWatch>) {
        self.streaks.retain(|streak| !Arc::ptr_eq(&streak.watch, watch));
    }
}
