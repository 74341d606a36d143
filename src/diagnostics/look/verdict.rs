//! Decides whether one lock is stuck, as far as its own ledger tells, and reads out its calls.

use alloc::vec::Vec;
use core::time::Duration;

use super::stall::{Blamed, Call, Manner, Stall, Verdict};
use crate::diagnostics::books::{
    Episode, Errand, GiveUps, Ledger, Note, ReadNote, SHARDS, Shard, Stretch, WaitNote, read_line,
};
use crate::diagnostics::clock::Stamp;

/// What a ledger says of a stall beyond the report, which is taken for its own cause so far.
#[derive(Clone, Copy)]
pub(super) struct Finding {
    has_readers: bool,
    /// The head, if it is a writer that readers keep out. It keeps out the readers behind it.
    pub(super) writer: Option<Call>,
    /// The head is a reader that finds the lock full, so any one holder could let it in.
    pub(super) is_full: bool,
}

/// The terms of one look.
pub(super) struct Look {
    pub(super) now: Stamp,
    pub(super) older_than: Duration,
    /// For how long a caller that gave up counts as still asking.
    pub(super) lately: Duration,
}

// Judging a ledger, with its shard locked. This takes a bounded time.

impl Look {
    pub(super) fn is_stuck(&self, ledger: &Ledger) -> bool {
        self.verdict(ledger).is_some()
    }

    /// The verdict, the stretch that it rests on, and for how long callers were asking.
    fn verdict<'l>(&self, ledger: &'l Ledger) -> Option<(Verdict, &'l Stretch, Duration)> {
        let is_enough = |asked_for: &Duration| *asked_for >= self.older_than;
        let still = self.asked_while_still(ledger).filter(is_enough);
        if let Some(still) = still.filter(|_| ledger.is_held()) {
            return Some((Verdict::SlowHolder, &ledger.still, still));
        }
        ledger.head()?;
        let offer = ledger.offer.as_ref().and_then(|offer| {
            let behind = self.asked_behind_the_head(ledger, offer).filter(is_enough)?;
            Some((Verdict::Futurelock, offer, behind.max(still.unwrap_or_default())))
        });
        offer.or_else(|| Some((Verdict::Futurelock, &ledger.still, still?)))
    }

    /// The stall still lacks its readers and its waiters.
    pub(super) fn judge(&self, ledger: &Ledger) -> Option<(Stall, Finding)> {
        let (verdict, stretch, asked_for) = self.verdict(ledger)?;
        let is_futurelock = verdict == Verdict::Futurelock;
        // A futurelock is the same one for as long as the same offer stands.
        let standing = ledger.offer.as_ref().filter(|_| is_futurelock);
        let [holder, head] =
            [ledger.holder.as_ref(), ledger.head()].map(|it| it.map(|it| self.call(it)));
        let give_ups = stretch.give_ups.as_ref();
        let stall = Stall {
            lock: ledger.lock.clone(),
            episode: standing.unwrap_or(stretch).episode,
            age: stretch.since.age(self.now),
            asked_for,
            verdict,
            holders: holder.as_slice().to_vec(),
            waiters: Vec::new(),
            blamed: Blamed::all(if is_futurelock { head.as_slice() } else { holder.as_slice() }),
            given_up: give_ups.map_or(0, |give_ups| give_ups.total),
            given_up_at: give_ups.into_iter().flat_map(GiveUps::lines).collect(),
            cause: None,
            effects: 0,
        };
        let has_readers = ledger.readers.count() > 0;
        let kept_out = head.filter(|_| has_readers && !ledger.is_heads_turn());
        let writer = kept_out.filter(|head| !head.site.reads());
        Some((
            stall,
            Finding { has_readers, writer, is_full: kept_out.is_some() && writer.is_none() },
        ))
    }

    /// For how long callers have been kept out since the lock last moved, if they still are.
    fn asked_while_still(&self, ledger: &Ledger) -> Option<Duration> {
        // Readers are not in the way of a reader that has been let in beside them.
        match ledger.head().filter(|_| !(ledger.is_held() && ledger.is_heads_turn())) {
            Some(_) => Some(ledger.still.since.age(self.now)),
            None => self.until_the_last_give_up(&ledger.still),
        }
    }

    /// For how long an unanswered offer has been in the way of other waiters, if it still is.
    fn asked_behind_the_head(&self, ledger: &Ledger, offer: &Stretch) -> Option<Duration> {
        let second = ledger.waiters.from(0).nth(1);
        let queued = second.map(|(_, second)| second.call.since.max(offer.since).age(self.now));
        let overtaken = offer.overtaken.and_then(|at| self.span(offer.since, at));
        queued.max(overtaken).max(self.until_the_last_give_up(offer))
    }

    fn until_the_last_give_up(&self, stretch: &Stretch) -> Option<Duration> {
        self.span(stretch.since, stretch.give_ups.as_ref()?.latest.1)
    }

    /// The time from `since` to the end of a wait, if that was lately.
    fn span(&self, since: Stamp, end: Stamp) -> Option<Duration> {
        (end.age(self.now) < self.lately).then(|| since.age(end))
    }

    fn is_old(&self, since: Stamp) -> bool {
        since.age(self.now) >= self.older_than
    }

    fn call(&self, note: &Note) -> Call {
        Call::new(note, self.now, Manner::Plain)
    }
}

// Reading out the calls of a stall, a few at a time. `None` means that the stall is over.

impl Look {
    /// If the readers are the trouble, this blames those that have been there all along.
    pub(super) fn list_readers(&self, stall: &mut Stall, finding: Finding) -> Option<()> {
        if !finding.has_readers {
            return Some(());
        }
        let (id, episode, mut newcomers) = (stall.lock.id, stall.episode, Vec::new());
        let enter = |ReadNote { call, is_unpolled }| {
            let manner = if is_unpolled { Manner::Unpolled } else { Manner::Plain };
            let is_old = self.is_old(call.since) || call.since.age(self.now) >= stall.age;
            let list = if is_old { &mut stall.holders } else { &mut newcomers };
            list.push(Call::new(&call, self.now, manner));
        };
        read_line(id, |shard| Some(&ledger_in(shard, id, episode)?.readers.notes), enter)?;
        if stall.verdict == Verdict::SlowHolder {
            stall.holders.sort_by_key(|call| call.manner == Manner::Unpolled);
            let guards = stall.holders.partition_point(|call| call.manner != Manner::Unpolled);
            if guards == 0 {
                stall.verdict = Verdict::Futurelock;
            }
            stall.blamed = Blamed::all(stall.holders.get(..guards.max(1))?);
        }
        stall.holders.append(&mut newcomers);
        Some(())
    }

    pub(super) fn list_waiters(&self, stall: &mut Stall) -> Option<()> {
        let (id, episode, mut latest) = (stall.lock.id, stall.episode, None);
        read_line(
            id,
            |shard| {
                let ledger = ledger_in(shard, id, episode)?;
                latest = ledger.still.give_ups.as_ref().map(|give_ups| give_ups.latest);
                Some(&ledger.waiters)
            },
            |wait: WaitNote| stall.waiters.push(self.call(&wait.call)),
        )?;
        if stall.waiters.is_empty() {
            stall
                .waiters
                .push(latest.map(|(wait, until)| Call::new(&wait, until, Manner::GaveUp))?);
        }
        stall.waiters.shrink_to_fit();
        Some(())
    }

    /// The calls that have been asking for long enough to be part of a deadlock, and that `matter`.
    /// Of those that are queued, the latest comes first, as that is where a task with many futures
    /// has stopped.
    pub(super) fn held_up(&self, stall: &Stall, matters: impl Fn(&Note) -> bool) -> Vec<Call> {
        // A party that gave up only once has most likely gone on to something else.
        let is_retrying = |(wait, gave_up): &&(WaitNote, Stamp)| {
            let span = wait.first_try.and_then(|since| self.span(since, *gave_up));
            span.is_some_and(|span| span >= self.older_than) && matters(&wait.call)
        };
        let call = |wait: &WaitNote| {
            let manner = wait.first_try.map_or(Manner::Plain, |_| Manner::Retrying);
            Call::new(&Note { since: wait.asking_since(), ..wait.call }, self.now, manner)
        };
        let (id, episode, mut away, mut queued) = (stall.lock.id, stall.episode, None, Vec::new());
        read_line(
            id,
            |shard| {
                let ledger = ledger_in(shard, id, episode)?;
                let retrying = ledger.between_tries().filter(is_retrying);
                away.get_or_insert_with(|| {
                    retrying.map(|(wait, _)| call(wait)).collect::<Vec<_>>()
                });
                Some(&ledger.waiters)
            },
            |wait: WaitNote| {
                if self.is_old(wait.asking_since()) && matters(&wait.call) {
                    queued.push(call(&wait));
                }
            },
        );
        queued.reverse();
        queued.extend(away.into_iter().flatten().rev());
        queued
    }

    /// Visits the errands that are old enough to be part of a deadlock.
    pub(super) fn each_errand(&self, mut visit: impl FnMut(Errand)) {
        for index in 0..SHARDS {
            let each = |errand: Errand| _ = self.is_old(errand.caller.since).then(|| visit(errand));
            read_line(index, |shard| Some(&shard.errands), each);
        }
    }
}

fn ledger_in(shard: &mut Shard, id: u64, episode: Episode) -> Option<&Ledger> {
    shard.ledgers.get_mut(id).map(|ledger| &*ledger).filter(|ledger| ledger.is_in(episode))
}
