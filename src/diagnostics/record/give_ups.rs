//! What is remembered of the waits that gave up. Nothing here allocates as a wait gives up.

use alloc::collections::VecDeque;

use super::call::{CallRecord, Waiter};
use crate::diagnostics::clock::Stamp;
use crate::diagnostics::label::Site;
use crate::diagnostics::task::Task;

/// How many lines are counted apart. Waits from any further line add only to the total.
const LINES: usize = 4;
/// How many tasks are remembered besides the latest. The earliest to give up is forgotten first.
const REMEMBERED: usize = 256;

/// A count of the waits that gave up, by line.
#[derive(Default)]
pub(crate) struct GiveUps {
    pub(crate) total: u64,
    pub(crate) lines: [Option<(Site, u64)>; LINES],
    /// The latest wait to give up, and when it did.
    pub(crate) latest: Option<(CallRecord, Stamp)>,
    /// Whether any of them wanted the lock for itself.
    pub(super) has_writer: bool,
}

impl GiveUps {
    #[inline(always)]
    pub(super) fn count(&mut self, wait: &CallRecord, now: Stamp) {
        self.total += 1;
        self.latest = Some((*wait, now));
        self.has_writer |= !wait.site.reads();
        for line in &mut self.lines {
            let (site, count) = line.get_or_insert((wait.site, 0));
            if site.is(wait.site) {
                *count += 1;
                return;
            }
        }
    }
}

/// The last try of a task that has given up, and has not come back.
#[derive(Clone, Copy)]
pub(crate) struct LastTry {
    pub(crate) waiter: Waiter,
    /// By the coarse clock, so that no hold which began later can have an earlier time.
    pub(crate) gave_up_at: Stamp,
}

/// The tasks that have given up behind one guard, so that a retry loop counts as one long wait.
///
/// A task is here only between its tries. While it is queued, its [`Waiter`] has the time of its
/// first try, so a loop that retries at once is followed through a crowd of any size.
#[derive(Default)]
pub(crate) struct Retries {
    /// The earliest comes first. A give-up uses only the room that a join has made.
    earlier: VecDeque<LastTry>,
    latest: Option<LastTry>,
}

impl Retries {
    /// The earliest comes first.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &LastTry> {
        self.earlier.iter().chain(&self.latest)
    }

    #[inline(always)]
    pub(super) fn gave_up(&mut self, waiter: &Waiter) {
        if waiter.call.task.is_none() {
            return;
        }
        let last_try = LastTry { waiter: *waiter, gave_up_at: Stamp::recent() };
        let Some(before) = self.latest.replace(last_try) else { return };
        let room = self.earlier.capacity().min(REMEMBERED);
        if self.earlier.len() == room {
            self.earlier.pop_front();
        }
        if room > 0 {
            self.earlier.push_back(before);
        }
    }

    /// Takes a task out as it joins the queue, and says when its first try began. This also makes
    /// room for `queued` more to give up.
    pub(super) fn resume(&mut self, task: Task, queued: usize) -> Option<Stamp> {
        let is_own = |last_try: &LastTry| last_try.waiter.call.task == Some(task);
        let own = match self.latest.take_if(|latest| is_own(latest)) {
            Some(latest) => Some(latest),
            None => self.earlier.iter().position(is_own).and_then(|at| self.earlier.remove(at)),
        };
        self.earlier.reserve(queued.min(REMEMBERED - self.earlier.len()));
        Some(own?.waiter.asking_since())
    }
}
