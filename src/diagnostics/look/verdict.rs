//! Decides whether one mutex is stuck, as far as its own ledger tells.

use alloc::vec::Vec;
use core::time::Duration;

use super::stall::{Blamed, Call, Manner, Stall, Verdict};
use crate::diagnostics::books::{Entry, GiveUps, Ledger, Spell, Wait};
use crate::diagnostics::clock::Stamp;

/// A stall that is taken for its own cause so far.
pub(super) struct Finding {
    pub(super) stall: Stall,
    /// The calls that have been asking for long enough to be part of a deadlock. Of those that are
    /// queued, the latest comes first, as that is where a task with many futures has stopped.
    pub(super) held_up: Vec<Call>,
}

/// The terms of one look.
pub(super) struct Look {
    pub(super) now: Stamp,
    pub(super) older_than: Duration,
    pub(super) lately: Duration,
}

impl Look {
    pub(super) fn is_old(&self, since: Stamp) -> bool {
        since.age(self.now) >= self.older_than
    }

    pub(super) fn judge(&self, mutex: u64, ledger: &Ledger) -> Option<Finding> {
        let is_enough = |asked_for: &Duration| *asked_for >= self.older_than;
        let still = self.asked_while_still(ledger).filter(is_enough);
        let offer = ledger.offer.as_ref().and_then(|offer| {
            Some((offer, self.asked_behind_the_head(ledger, offer).filter(is_enough)?))
        });
        let (verdict, blamed, spell, asked_for) = match (&ledger.holder, still, offer) {
            (Some(holder), Some(still), _) => (Verdict::SlowHolder, holder, &ledger.still, still),
            (_, _, Some((offer, behind))) => {
                (Verdict::Futurelock, ledger.head()?, offer, behind.max(still.unwrap_or_default()))
            }
            _ => (Verdict::Futurelock, ledger.head()?, &ledger.still, still?),
        };
        // A futurelock is the same one for as long as the same offer stands.
        let standing = ledger.offer.as_ref().filter(|_| verdict == Verdict::Futurelock);
        let give_ups = spell.give_ups.as_ref();
        let stall = Stall {
            mutex,
            episode: standing.unwrap_or(spell).episode,
            age: spell.since.age(self.now),
            asked_for,
            verdict,
            holder: ledger.holder.as_ref().map(|holder| self.call(holder)),
            waiters: self.waiters(ledger, give_ups),
            blamed: Blamed::one(self.call(blamed)),
            given_up: give_ups.map_or(0, |give_ups| give_ups.total),
            given_up_at: give_ups.into_iter().flat_map(GiveUps::lines).collect(),
            cause: mutex,
            effects: 0,
        };
        Some(Finding { stall, held_up: self.held_up(ledger) })
    }

    /// For how long callers have been asking since the lock last moved, if they still are.
    fn asked_while_still(&self, ledger: &Ledger) -> Option<Duration> {
        match ledger.head() {
            Some(_) => Some(ledger.still.since.age(self.now)),
            None => self.until_the_last_give_up(&ledger.still),
        }
    }

    /// For how long an unanswered offer has been in the way of other waiters, if it still is.
    fn asked_behind_the_head(&self, ledger: &Ledger, offer: &Spell) -> Option<Duration> {
        let second = ledger.waiters().nth(1);
        let queued = second.map(|second| second.call.since.max(offer.since).age(self.now));
        let overtaken = offer.overtaken.and_then(|at| self.span(offer.since, at));
        queued.max(overtaken).max(self.until_the_last_give_up(offer))
    }

    fn until_the_last_give_up(&self, spell: &Spell) -> Option<Duration> {
        self.span(spell.since, spell.give_ups.as_ref()?.latest.1)
    }

    /// The time from `since` to the end of a wait, if that was lately.
    fn span(&self, since: Stamp, end: Stamp) -> Option<Duration> {
        (end.age(self.now) < self.lately).then(|| since.age(end))
    }

    fn call(&self, entry: &Entry) -> Call {
        Call::new(entry, self.now, Manner::Plain)
    }

    fn waiters(&self, ledger: &Ledger, give_ups: Option<&GiveUps>) -> Vec<Call> {
        match (ledger.head(), give_ups) {
            (None, Some(GiveUps { latest: (wait, until), .. })) => {
                Vec::from([Call::new(wait, *until, Manner::GaveUp)])
            }
            _ => ledger.waiters().map(|wait| self.call(&wait.call)).collect(),
        }
    }

    fn held_up(&self, ledger: &Ledger) -> Vec<Call> {
        // A party that gave up only once has most likely gone on to something else.
        let is_retrying = |(wait, gave_up): &&(Wait, Stamp)| {
            let span = wait.first_try.and_then(|since| self.span(since, *gave_up));
            span.is_some_and(|span| span >= self.older_than)
        };
        let away = ledger.between_tries().filter(is_retrying).map(|(wait, _)| wait);
        let queued = ledger.waiters().filter(|wait| self.is_old(wait.asking_since()));
        let call = |wait: &Wait| {
            let manner = wait.first_try.map_or(Manner::Plain, |_| Manner::Retrying);
            Call::new(&Entry { since: wait.asking_since(), ..wait.call }, self.now, manner)
        };
        let mut calls: Vec<Call> = away.chain(queued).map(call).collect();
        calls.reverse();
        calls
    }
}
