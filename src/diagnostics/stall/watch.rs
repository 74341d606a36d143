//! A thread that looks for stalls.

use alloc::collections::{BTreeMap, VecDeque};
use alloc::vec::Vec;
use core::mem;
use core::time::Duration;

use super::cause::explain;
use super::report::{Stall, Verdict};
use super::verdict::Look;
use crate::diagnostics::clock::Stamp;
use crate::diagnostics::record::{CONTENDED, PeriodId, SECTIONS};
use crate::diagnostics::watcher::{Watch, period_for};

/// The thread rests for this many times as long as its last look took, up to [`LONGEST_REST`].
const REST: u32 = 9;
const LONGEST_REST: Duration = Duration::from_secs(5);
/// More than the coarse clock can lag.
const LAG: Duration = Duration::from_millis(50);

/// Starts a thread that reports each lock that has been stuck for `older_than`, until the handle
/// is dropped.
///
/// The thread finds what [`stalls`](super::stalls) would, and gives each stall to `callback` once,
/// however long it lasts and however many callers come and go. A stall is reported once more if its
/// verdict changes to a new one, or if it becomes a [cause](Stall::is_cause).
///
/// Between looks, the thread sleeps for a quarter of `older_than`, kept within 10 ms and a second.
/// If there is much to look at it sleeps longer, so that looking takes about a tenth of a core at
/// most. It calls `callback` itself, so a slow callback delays the next look, and a stall that
/// comes and goes meanwhile is missed. A panic in `callback` ends the thread.
///
/// If the whole process is stopped for a while, as by a debugger, the thread finds that it has
/// overslept, and does not count that time towards a stall.
///
/// # Examples
///
/// ```
/// use abortable_mutex::diagnostics;
/// use std::time::Duration;
///
/// let _watch = diagnostics::watch(Duration::from_secs(5), |stall| {
///     if stall.is_cause() {
///         eprintln!("{stall}");
///     }
/// });
/// ```
///
/// # Panics
///
/// Panics if the thread cannot be started.
pub fn watch(older_than: Duration, mut callback: impl FnMut(Stall) + Send + 'static) -> Watch {
    let mut watcher = Watcher {
        older_than,
        oversleep: Oversleep::new(older_than),
        reported: Reported::default(),
        settled: None,
    };
    Watch::start(move |stop| {
        let mut rest = period_for(older_than);
        while !stop.comes_within(rest) {
            let now = Stamp::now();
            let news = watcher.look(now, rest);
            rest = (now.age(Stamp::now()) * REST).min(LONGEST_REST).max(period_for(older_than));
            news.into_iter().take_while(|_| !stop.has_come()).for_each(&mut callback);
        }
    })
}

struct Watcher {
    older_than: Duration,
    oversleep: Oversleep,
    reported: Reported,
    /// What the last look found, if it left nothing that mere time could turn into news.
    settled: Option<Summary>,
}

impl Watcher {
    /// Returns the stalls to report, after a sleep that was meant to take `rest`.
    fn look(&mut self, now: Stamp, rest: Duration) -> Vec<Stall> {
        let older_than = self.older_than;
        let due = older_than.saturating_add(self.oversleep.lately(now, rest));
        // The locks of one chain or cycle get stuck at slightly different times. Looking at younger
        // stalls too keeps the first of them from being reported as a cause of its own.
        let look = Look { now, older_than: older_than - older_than / 4, lately: older_than };
        let summary = Summary::new(&look);
        let is_settled = self.settled == Some(summary);
        if !is_settled || self.reported.0.len() > summary.stalls {
            self.reported.forget_those_that_are_over();
        }
        if is_settled {
            return Vec::new();
        }

        let mut findings = explain(&look, |stall| self.reported.was_chosen(stall));
        let found = findings.len();
        findings.retain(|finding| finding.stall.asked_for >= due);
        let is_quiet = summary.changed_at.is_none_or(|at| at.age(now) >= due.saturating_add(LAG));
        self.settled = (is_quiet && findings.len() == found).then_some(summary);
        findings.retain(|finding| self.reported.is_news(&finding.stall));
        let mut news = Vec::new();
        for stall in findings.into_iter().filter_map(|finding| look.report(finding)) {
            self.reported.add(&stall);
            news.push(stall);
        }
        news
    }
}

/// Enough of what is stuck to tell, without copying anything, that another look would find the
/// same.
#[derive(Clone, Copy, Default, PartialEq)]
struct Summary {
    stalls: usize,
    sections: usize,
    changed_at: Option<Stamp>,
}

impl Summary {
    fn new(look: &Look) -> Self {
        let mut summary = Self::default();
        CONTENDED.for_each(|record| {
            if let Some(lock) = record.inspect().contention().filter(|lock| look.is_stuck(lock)) {
                summary.stalls += 1;
                summary.changed_at = summary.changed_at.max(Some(lock.changed_at));
            }
        });
        if summary.stalls > 0 {
            SECTIONS.for_each(|section| {
                if look.is_old(section.caller.since) {
                    summary.sections += 1;
                    summary.changed_at = summary.changed_at.max(Some(section.caller.since));
                }
            });
        }
        summary
    }
}

/// The times by which the thread has come late. The rest of the process may have stood still too.
struct Oversleep {
    older_than: Duration,
    last_look: Stamp,
    /// For how long the thread has been running, which is the sum of its rests.
    present: Duration,
    /// Each with what `present` was as it ended.
    recent: VecDeque<(Duration, Duration)>,
}

impl Oversleep {
    fn new(older_than: Duration) -> Self {
        Self {
            older_than,
            last_look: Stamp::now(),
            present: Duration::ZERO,
            recent: VecDeque::new(),
        }
    }

    /// How much time was lost while the thread was last running for `older_than`.
    fn lately(&mut self, now: Stamp, rest: Duration) -> Duration {
        let lost = mem::replace(&mut self.last_look, now).age(now).saturating_sub(rest);
        self.present += rest;
        self.recent.retain(|&(ended, _)| self.present - ended < self.older_than);
        if lost > period_for(self.older_than) / 2 {
            self.recent.push_back((self.present, lost));
        }
        self.recent.iter().map(|&(_, lost)| lost).sum()
    }
}

/// For each stall, by its lock and period: the verdicts given, and whether each was as a cause.
/// Unlike a hash map, this gives its memory back as it empties.
#[derive(Default)]
struct Reported(BTreeMap<(u64, PeriodId), Vec<(Verdict, bool)>>);

impl Reported {
    fn of(&self, stall: &Stall) -> &[(Verdict, bool)] {
        self.0.get(&(stall.lock.id, stall.period)).map_or(&[], Vec::as_slice)
    }

    fn is_news(&self, stall: &Stall) -> bool {
        let told = self.of(stall);
        !told.contains(&(stall.verdict, stall.is_cause())) && !told.contains(&(stall.verdict, true))
    }

    fn add(&mut self, stall: &Stall) {
        let told = self.0.entry((stall.lock.id, stall.period)).or_default();
        told.push((stall.verdict, stall.is_cause()));
    }

    /// Whether it has been reported as the cause of a deadlock, which may have grown since.
    fn was_chosen(&self, stall: &Stall) -> bool {
        self.of(stall).contains(&(Verdict::Deadlock, true))
    }

    /// A stall that drops out of sight between two callers is not over, so this asks its record.
    fn forget_those_that_are_over(&mut self) {
        self.0.retain(|&(lock_id, period), _| {
            let Some(record) = CONTENDED.get(lock_id) else { return false };
            record.inspect().contention().is_some_and(|lock| lock.is_in(period))
        });
    }
}
