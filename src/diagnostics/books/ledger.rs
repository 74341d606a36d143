//! What is known of one mutex that has waiters, or whose guard has outlasted some.
//!
//! A ledger holds no pointer to its mutex, which may move once a future is forgotten.

use super::entry::{Entry, Party, Wait};
use super::give_ups::GiveUps;
use super::line::Line;
use super::retries::Retries;
use crate::diagnostics::clock::Stamp;

/// Names one guard, or one offer of the lock, among all those of its mutex.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Episode {
    /// The ticket that the ledger was opened with.
    ledger: u64,
    /// How often the lock had moved since.
    moves: u64,
}

/// A time in which one guard is held, or one offer goes unanswered.
pub(crate) struct Spell {
    pub(crate) episode: Episode,
    pub(crate) since: Stamp,
    pub(crate) give_ups: Option<GiveUps>,
    /// For an offer, when a waiter from behind the head last took the lock. Nobody wakes such a
    /// waiter, so it has sat there until something else did, such as its own deadline.
    pub(crate) overtaken: Option<Stamp>,
}

impl Spell {
    #[inline]
    fn new(episode: Episode, since: Stamp) -> Self {
        Self { episode, since, give_ups: None, overtaken: None }
    }
}

pub(crate) struct Ledger {
    pub(crate) holder: Option<Entry>,
    /// By ticket, which is the order of the queue. The first is the head.
    waiters: Line<Wait>,
    /// Since the ledger was opened, or the lock last changed hands.
    pub(crate) still: Spell,
    /// Since the first unlock that the head has not been polled after. On a barging mutex, this
    /// can outlast many guards.
    pub(crate) offer: Option<Spell>,
    /// Of the waits that `still` counts.
    retries: Retries,
    /// How far a running profile has been told of this mutex.
    pub(super) metered: Stamp,
}

impl Ledger {
    pub(crate) fn new(ticket: u64, holder: Option<Entry>, now: Stamp) -> Self {
        Self {
            holder,
            waiters: Line::new(),
            still: Spell::new(Episode { ledger: ticket, moves: 0 }, now),
            offer: None,
            retries: Retries::default(),
            metered: now,
        }
    }

    pub(crate) fn waiters(&self) -> impl Iterator<Item = &Wait> {
        self.waiters.values()
    }

    pub(crate) fn head(&self) -> Option<&Entry> {
        self.waiters().next().map(|wait| &wait.call)
    }

    pub(super) fn queued(&self) -> usize {
        self.waiters.len()
    }

    /// The last wait of each party that has given up and not come back, and when it gave up.
    pub(crate) fn between_tries(&self) -> impl Iterator<Item = &(Wait, Stamp)> {
        self.retries.iter()
    }

    /// Whether that guard is still held, or that offer is still unanswered.
    pub(crate) fn is_in(&self, episode: Episode) -> bool {
        self.offer.iter().chain([&self.still]).any(|spell| spell.episode == episode)
    }

    /// Whether there is nothing to remember: no waiter, and no guard that one has given up on.
    #[inline]
    pub(crate) fn is_blank(&self) -> bool {
        self.waiters.first_ticket().is_none() && self.still.give_ups.is_none()
    }

    /// Whether a holder or an earlier waiter is in the way of a listed ticket.
    #[inline]
    pub(crate) fn blocks(&self, ticket: u64) -> bool {
        self.holder.is_some() || !self.is_head(ticket)
    }

    #[inline]
    fn is_head(&self, ticket: u64) -> bool {
        self.waiters.first_ticket() == Some(ticket)
    }

    #[inline]
    pub(crate) fn acquired(&mut self, holder: Entry) {
        self.holder = Some(holder);
        self.moved(holder.since);
    }

    #[inline]
    pub(crate) fn released(&mut self, now: Stamp) {
        self.holder = None;
        self.moved(now);
        self.offer.get_or_insert_with(|| Spell::new(self.still.episode, now));
    }

    #[inline]
    fn moved(&mut self, now: Stamp) {
        self.still.episode.moves += 1;
        self.still.since = now;
        if self.still.give_ups.is_some() {
            (self.still.give_ups, self.retries) = (None, Retries::default());
        }
    }

    /// Adds a waiter whose ticket is later than all the others.
    #[inline]
    pub(crate) fn joined(&mut self, ticket: u64, call: Entry) {
        let first_try = self.first_try(call.party);
        self.waiters.push(ticket, Wait { call, first_try });
    }

    /// Adds a waiter that already has a place in the queue.
    pub(crate) fn returned(&mut self, ticket: u64, call: Entry) {
        let first_try = self.first_try(call.party);
        self.waiters.insert(ticket, Wait { call, first_try });
        self.answer(ticket);
    }

    #[inline]
    fn first_try(&mut self, party: Option<Party>) -> Option<Stamp> {
        let party = party.filter(|_| self.still.give_ups.is_some())?;
        self.retries.resume(party, self.waiters.len() + 1)
    }

    /// Notes that a waiter was polled again, perhaps by another task or from another line.
    pub(crate) fn polled(&mut self, ticket: u64, call: Entry) {
        if let Some(wait) = self.waiters.get_mut(ticket) {
            wait.call = Entry { since: wait.call.since, ..call };
        }
        self.answer(ticket);
    }

    /// Ends the offer, if it was made to this ticket.
    #[inline]
    fn answer(&mut self, ticket: u64) {
        if self.is_head(ticket) {
            self.offer = None;
        }
    }

    /// Removes a waiter that has the lock now, after showing it to `last_use`.
    #[inline(always)]
    pub(crate) fn served(&mut self, ticket: u64, now: Stamp, last_use: impl FnOnce(&Entry)) {
        self.answer(ticket);
        if let Some(offer) = &mut self.offer {
            offer.overtaken = Some(now);
        }
        self.waiters.remove(ticket, |wait| last_use(&wait.call));
    }

    /// Removes a waiter that leaves without the lock, after showing it to `last_use`.
    #[inline(always)]
    pub(crate) fn gave_up(&mut self, ticket: u64, now: Stamp, last_use: impl FnOnce(&Entry)) {
        if !self.blocks(ticket) {
            // It was this waiter's turn, and now it is the next one's.
            self.served(ticket, now, last_use);
            return self.released(now);
        }
        self.answer(ticket);
        self.waiters.remove(ticket, |wait| {
            GiveUps::count(&mut self.still.give_ups, &wait.call, now);
            self.retries.gave_up(wait, now);
            if let Some(offer) = &mut self.offer {
                GiveUps::count(&mut offer.give_ups, &wait.call, now);
            }
            last_use(&wait.call);
        });
    }
}
