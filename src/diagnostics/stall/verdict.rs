//! Decides whether one lock is stuck, as far as its own record tells, and reads out its calls.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::time::Duration;

use super::report::{Blamed, Stall, Verdict};
use crate::diagnostics::call::{Activity, Call};
use crate::diagnostics::clock::Stamp;
use crate::diagnostics::record::{CallRecord, Contention, Holder, Period, Record, Ticket};

/// The terms of one look at the locks.
pub(super) struct Look {
    pub(super) now: Stamp,
    pub(super) older_than: Duration,
    /// For how long a caller that gave up counts as still asking.
    pub(super) lately: Duration,
}

/// A stuck lock. Its stall has no waiters yet, and is taken for its own cause so far.
pub(super) struct Finding {
    pub(super) stall: Stall,
    pub(super) record: Arc<Record>,
    /// The guards that keep it stuck. Whoever holds a futurelocked lock is only passing through.
    pub(super) guards: Vec<Holder>,
    pub(super) obstacle: Obstacle,
}

/// What a reader of a stuck lock has to wait for.
#[derive(Clone, Copy)]
pub(super) enum Obstacle {
    /// Nothing, since there is room for it.
    None,
    SoleHolder,
    /// The writer at the head of the queue, whom other readers keep out.
    Writer(Call),
    /// The limit on readers, so any one holder could let it in.
    Full,
}

/// What a verdict rests on.
struct Evidence<'a> {
    period: &'a Period,
    /// The part of the period through which callers were seen to be asking.
    asked_for: Duration,
    /// For a futurelock, the future that does not take its turn.
    unpolled: Option<&'a CallRecord>,
}

// Judging a record while it is locked. This takes a bounded time.

impl Look {
    pub(super) fn is_stuck(&self, lock: &Contention) -> bool {
        self.evidence(lock).is_some()
    }

    fn evidence<'a>(&self, lock: &'a Contention) -> Option<Evidence<'a>> {
        let is_enough = |asked_for: &Duration| *asked_for >= self.older_than;
        let still = self.asked_while_still(lock).filter(is_enough);
        if let Some(asked_for) = still.filter(|_| lock.is_held()) {
            return Some(Evidence { period: &lock.still, asked_for, unpolled: None });
        }
        if let Some(ticket) = lock.offered_to {
            if let Some(behind) = self.asked_behind(ticket, lock).filter(is_enough) {
                let unpolled = Some(&lock.waiters.from(ticket).next()?.1.call);
                let asked_for = behind.max(still.unwrap_or_default());
                return Some(Evidence { period: &lock.offer, asked_for, unpolled });
            }
        }
        Some(Evidence { period: &lock.still, asked_for: still?, unpolled: Some(lock.head()?) })
    }

    /// For how long callers have been kept out since the lock last moved, if they still are.
    fn asked_while_still(&self, lock: &Contention) -> Option<Duration> {
        // Readers are not in the way of a reader that has been let in beside them.
        let is_let_in = lock.is_held() && lock.whose_turn().is_some();
        if lock.head().is_some() && !is_let_in {
            Some(lock.still.since.age(self.now))
        } else {
            self.until_the_last_give_up(&lock.still)
        }
    }

    /// For how long an unanswered offer has been in the way of other waiters, if it still is.
    fn asked_behind(&self, offered_to: Ticket, lock: &Contention) -> Option<Duration> {
        let since = lock.offer.since;
        let next = lock.waiters.from(offered_to).nth(1);
        let queued = next.map(|(_, waiter)| waiter.call.since.max(since).age(self.now));
        let overtaken = lock.overtaken_at.and_then(|at| self.span(since, at));
        queued.max(overtaken).max(self.until_the_last_give_up(&lock.offer))
    }

    fn until_the_last_give_up(&self, period: &Period) -> Option<Duration> {
        let (_, gave_up_at) = period.give_ups.latest?;
        self.span(period.since, gave_up_at)
    }

    /// The time from `since` to the end of a wait, if that was lately.
    pub(super) fn span(&self, since: Stamp, end: Stamp) -> Option<Duration> {
        (end.age(self.now) < self.lately).then(|| since.age(end))
    }

    pub(super) fn is_old(&self, since: Stamp) -> bool {
        since.age(self.now) >= self.older_than
    }

    fn obstacle(&self, lock: &Contention) -> Obstacle {
        if lock.has_sole_holder() {
            return Obstacle::SoleHolder;
        }
        match lock.head() {
            Some(head) if !head.site.reads() => Obstacle::Writer(self.waiting(head)),
            _ if lock.room(true) == 0 => Obstacle::Full,
            _ => Obstacle::None,
        }
    }

    fn waiting(&self, call: &CallRecord) -> Call {
        Call::new(call, self.now, Activity::Waiting)
    }

    pub(super) fn holding(&self, holder: &Holder) -> Call {
        Call::new(&holder.call, self.now, Activity::Holding)
    }
}

// Reading out a stall. The lock may move meanwhile, and `None` then means that the stall is over.

impl Look {
    pub(super) fn examine(&self, record: Arc<Record>) -> Option<Finding> {
        let locked = record.inspect();
        let lock = locked.contention()?;
        let Evidence { period, asked_for, unpolled } = self.evidence(lock)?;
        // A futurelock is the same one for as long as the same offer stands.
        let is_offer = unpolled.is_some() && lock.offered_to.is_some();
        let unpolled = unpolled.map(|call| self.waiting(call));
        let stall = Stall {
            lock: locked.identity(),
            period: if is_offer { lock.offer.id } else { period.id },
            age: period.since.age(self.now),
            asked_for,
            verdict: if unpolled.is_some() { Verdict::Futurelock } else { Verdict::SlowHolder },
            holders: Vec::new(),
            waiters: Vec::new(),
            blamed: Blamed::all(unpolled.as_slice()),
            given_up: period.give_ups.total,
            given_up_at: period.give_ups.lines.into_iter().flatten().collect(),
            cause: None,
            effects: 0,
        };
        let obstacle = self.obstacle(lock);
        drop(locked);

        let mut finding = Finding { stall, record, guards: Vec::new(), obstacle };
        self.list_holders(&mut finding)?;
        Some(finding)
    }

    /// If the holders are the trouble, this blames those that have been there all along.
    fn list_holders(&self, finding: &mut Finding) -> Option<()> {
        let Finding { stall, record, guards, .. } = finding;
        let mut holders = record.holders();
        if !record.inspect().contention()?.is_in(stall.period) {
            return None;
        }
        let is_new = |holder: &Holder| {
            !self.is_old(holder.call.since) && holder.call.since.age(self.now) < stall.age
        };
        holders.sort_by_key(|holder| (is_new(holder), holder.is_unpolled));
        stall.holders = holders.iter().map(|holder| self.holding(holder)).collect();
        if stall.verdict == Verdict::SlowHolder {
            holders.retain(|holder| !is_new(holder));
            if holders.first()?.is_unpolled {
                stall.verdict = Verdict::Futurelock;
            }
            holders.retain(|holder| !holder.is_unpolled);
            stall.blamed = Blamed::all(&stall.holders[..holders.len().max(1)]);
            *guards = holders;
        }
        Some(())
    }

    /// Completes a stall with its waiters.
    pub(super) fn report(&self, finding: Finding) -> Option<Stall> {
        let Finding { mut stall, record, .. } = finding;
        record.for_each_waiter(|waiter| stall.waiters.push(self.waiting(&waiter.call)));
        let locked = record.inspect();
        let lock = locked.contention().filter(|lock| lock.is_in(stall.period))?;
        if stall.waiters.is_empty() {
            let (call, gave_up_at) = lock.still.give_ups.latest?;
            stall.waiters.push(Call::new(&call, gave_up_at, Activity::GaveUp));
        }
        drop(locked);
        stall.waiters.shrink_to_fit();
        Some(stall)
    }
}
