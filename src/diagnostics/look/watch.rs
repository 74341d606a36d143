//! A thread that looks for stalls.

use alloc::collections::VecDeque;
use alloc::vec::Vec;
use core::mem;
use core::time::Duration;
use std::collections::HashMap;

use super::cause::explain;
use super::stall::{Stall, Verdict};
use super::verdict::Look;
use crate::diagnostics::books::{Episode, scan, shard};
use crate::diagnostics::clock::Stamp;
use crate::diagnostics::watcher::{Watch, period_for};

/// The thread rests for this many times as long as its last look took, up to [`LONGEST_REST`].
const REST: u32 = 9;
const LONGEST_REST: Duration = Duration::from_secs(5);
/// More than the clock of the books can lag.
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
    let mut absences = Absences::new(older_than);
    Watch::start(move |stop| {
        let (mut reported, mut settled) = (Reported::default(), None);
        let mut rest = period_for(older_than);
        while !stop.comes_within(rest) {
            let now = Stamp::now();
            let ripe = older_than.saturating_add(absences.lately(now, rest));
            // The locks of one chain or cycle get stuck at slightly different times. Looking at
            // younger stalls too keeps the first of them from being reported as a cause of its own.
            let look = Look { now, older_than: older_than - older_than / 4, lately: older_than };
            let (glance, mut news) = (Glance::new(&look), Vec::new());
            if settled != Some(glance) {
                reported.forget_those_that_are_over();
                news = explain(&look, |stall| reported.was_chosen(stall));
                let is_quiet =
                    glance.changed.is_none_or(|it| it.age(now) >= ripe.saturating_add(LAG));
                settled =
                    Some(glance).filter(|_| is_quiet && news.iter().all(|it| it.asked_for >= ripe));
                news.retain_mut(|stall| {
                    stall.asked_for >= ripe
                        && reported.is_news(stall)
                        && look.list_waiters(stall).is_some()
                });
            }
            rest = (now.age(Stamp::now()) * REST).min(LONGEST_REST).max(period_for(older_than));
            news.into_iter().take_while(|_| !stop.has_come()).for_each(&mut callback);
        }
    })
}

/// Enough of what is stuck to tell, without copying anything, that another look would find the
/// same.
#[derive(Clone, Copy, Default, PartialEq)]
struct Glance {
    stalls: usize,
    errands: usize,
    changed: Option<Stamp>,
}

impl Glance {
    fn new(look: &Look) -> Self {
        let mut this = Self::default();
        scan(
            |ledger, _| look.is_stuck(ledger).then_some(ledger.changed),
            |changed| {
                (this.stalls, this.changed) = (this.stalls + 1, this.changed.max(Some(changed)))
            },
        );
        if this.stalls > 0 {
            look.each_errand(|errand| {
                this.errands += 1;
                this.changed = this.changed.max(Some(errand.caller.since));
            });
        }
        this
    }
}

/// The times by which the thread has come late. The rest of the process may have stood still too.
struct Absences {
    older_than: Duration,
    last_look: Stamp,
    /// For how long the thread has been about, which is the sum of its rests.
    present: Duration,
    /// Each with what `present` was as it ended.
    recent: VecDeque<(Duration, Duration)>,
}

impl Absences {
    fn new(older_than: Duration) -> Self {
        Self {
            older_than,
            last_look: Stamp::now(),
            present: Duration::ZERO,
            recent: VecDeque::new(),
        }
    }

    /// How much time was lost while the thread was last about for `older_than`.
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

/// For each stall, by its lock and episode: the verdicts given, and whether each was as a cause.
#[derive(Default)]
struct Reported(HashMap<(u64, Episode), Vec<(Verdict, bool)>>);

impl Reported {
    fn is_news(&mut self, stall: &Stall) -> bool {
        let told = self.0.entry((stall.lock.id, stall.episode)).or_default();
        let report = (stall.verdict, stall.is_cause());
        let is_news = !told.contains(&report) && !told.contains(&(stall.verdict, true));
        if is_news {
            told.push(report);
        }
        is_news
    }

    /// Whether it has been reported as the cause of a deadlock, which may have grown since.
    fn was_chosen(&self, stall: &Stall) -> bool {
        let told = self.0.get(&(stall.lock.id, stall.episode));
        told.is_some_and(|told| told.contains(&(Verdict::Deadlock, true)))
    }

    /// A stall that drops out of sight between two callers is not over, so this asks its ledger.
    fn forget_those_that_are_over(&mut self) {
        self.0.retain(|&(lock, episode), _| {
            shard(lock).ledgers.get_mut(lock).is_some_and(|ledger| ledger.is_in(episode))
        });
    }
}
