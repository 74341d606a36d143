//! Watches for a lock that keeps changing hands, but makes every caller wait.

use alloc::sync::Arc;
use core::cmp::Reverse;
use core::panic::Location;
use core::time::Duration;
use core::{fmt, mem};

use super::label::Identity;
use super::meter::{CongestionWatch, Figures};
use super::record::for_each_meter;
use super::watcher::{Watch, period_for};

/// How many of the lines that held the lock the text lists.
const LINES: usize = 4;

/// Starts a thread that reports each lock on which every wait has taken more than `longer_than`,
/// for the time `lasting`. It runs until the handle is dropped.
///
/// Such a lock need not be stuck. If each request hangs under the lock until its deadline, the lock
/// changes hands briskly and every request still fails. The one sign is that no wait is short.
///
/// A *streak* begins when a wait ends that took more than `longer_than`, whether it was served or
/// given up. The streak ends when a shorter wait is served, or when the lock is to be had with
/// nobody queued. A streak is given to `callback` once, soon after it has lasted for `lasting`. So
/// a burst that drains sooner is not reported, and nor is a busy lock whose waits are short.
///
/// A wait that is given up within `longer_than` is left out, since nobody knows how long it would
/// have taken. So keep `longer_than` below the deadline of your requests.
///
/// A gap between two waits counts for half of `lasting` at most, so it takes three waits or more.
/// A process that was stopped for a while, as by a debugger, is thus not taken to be congested.
///
/// # Examples
///
/// ```
/// use abortable_mutex::diagnostics;
/// use std::time::Duration;
///
/// let (longer_than, lasting) = (Duration::from_millis(50), Duration::from_secs(2));
/// let _watch = diagnostics::watch_congestion(longer_than, lasting, |it| eprintln!("{it}"));
/// ```
///
/// # Panics
///
/// Panics if the thread cannot be started. A panic in `callback` ends the thread.
pub fn watch_congestion(
    longer_than: Duration,
    lasting: Duration,
    mut callback: impl FnMut(Congestion) + Send + 'static,
) -> Watch {
    let running = Running(CongestionWatch::start(longer_than, lasting));
    Watch::start(move |stop| {
        while !stop.comes_within(period_for(lasting)) {
            let reports = mem::take(&mut *running.0.reports());
            for (lock, mut figures) in reports.into_iter().take_while(|_| !stop.has_come()) {
                figures.held.sort_by_key(|&(site, time)| (Reverse(time), site));
                callback(Congestion { lock, figures });
            }
        }
    })
}

/// Stops the watch when it is dropped, which is also when its callback panics.
struct Running(Arc<CongestionWatch>);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.stop();
        for_each_meter(|meter| meter.end_streak_of(&self.0));
    }
}

/// A report on one congested lock, from [`watch_congestion`].
///
/// Print it to get a short text, which is for people and may gain words in any release. Its figures
/// cover the long waits of the streak, up to the moment when it had lasted long enough.
///
/// # Examples
///
/// ```
/// use abortable_mutex::diagnostics::Congestion;
///
/// fn log(it: Congestion) {
///     println!("lock {}, {:?}, made at {}", it.lock_id(), it.name(), it.made_at());
///     println!("in {:?}: {} served, {} given up", it.duration(), it.served(), it.given_up());
///     println!("{:?} to {:?}, mean {:?}", it.shortest_wait(), it.longest_wait(), it.mean_wait());
///     for (line, time) in it.holders() {
///         println!("{line} held it for {time:?}");
///     }
/// }
/// ```
#[derive(Clone, Debug)]
pub struct Congestion {
    lock: Identity,
    figures: Figures,
}

impl Congestion {
    /// The lock's number, as a [stall](super::Stall::lock_id) gives it.
    pub fn lock_id(&self) -> u64 {
        self.lock.id
    }

    /// The whole of the name that the lock was [given](crate::Mutex::named), if it has one.
    pub fn name(&self) -> Option<&str> {
        self.lock.name()
    }

    /// The line that made the lock.
    pub fn made_at(&self) -> &'static Location<'static> {
        self.lock.label.made_at
    }

    /// The time from the end of the first long wait to the end of the last.
    pub fn duration(&self) -> Duration {
        self.figures.duration
    }

    /// How many of the waits ended with the lock.
    pub fn served(&self) -> u64 {
        self.figures.served
    }

    /// How many of the waits timed out or were dropped.
    pub fn given_up(&self) -> u64 {
        self.figures.given_up
    }

    /// The time of the shortest wait, which is more than the watch's `longer_than`.
    pub fn shortest_wait(&self) -> Duration {
        self.figures.shortest
    }

    /// The time of the average wait.
    pub fn mean_wait(&self) -> Duration {
        let waits = u128::from(self.served() + self.given_up());
        Duration::from_nanos((self.figures.waited.as_nanos() / waits) as u64)
    }

    /// The time of the longest wait.
    pub fn longest_wait(&self) -> Duration {
        self.figures.longest
    }

    /// Each line that held the lock in that time, and for how long. The longest comes first.
    pub fn holders(&self) -> impl Iterator<Item = (&'static Location<'static>, Duration)> {
        self.figures.held.iter().map(|&(site, time)| (site.location, time))
    }
}

impl fmt::Display for Congestion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Figures { duration, served, given_up, shortest, longest, held, .. } = &self.figures;
        let (lock, mean) = (&self.lock, self.mean_wait());
        write!(f, "congestion: for {duration:.1?}, every wait for {lock} ")?;
        writeln!(f, "took {shortest:.1?} or more{}", lock.origin())?;
        write!(f, "  waits: {served} served and {given_up} given up, ")?;
        writeln!(f, "{mean:.1?} on average and {longest:.1?} at most")?;
        for (site, time) in held.iter().take(LINES) {
            writeln!(f, "  held: {time:.1?} at {site}")?;
        }
        if held.len() > LINES {
            writeln!(f, "  and for less at {} other lines", held.len() - LINES)?;
        }
        f.write_str("  help: find what that code does under the lock, or let fewer callers queue")
    }
}
