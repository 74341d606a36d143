//! The part of a record that exists only while somebody wants the lock: who waits, and since when
//! the lock has made no progress.

use core::num::NonZeroU64;

use super::call::{CallRecord, Waiter};
use super::give_ups::{GiveUps, Retries};
use super::readers::LineCounts;
use super::waiters::{Ticket, Waiters};
use crate::diagnostics::clock::Stamp;
use crate::diagnostics::meter::Meter;

/// How the lock is held, in just enough detail to tell when it changes hands.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Occupancy {
    Free,
    Sole { version: usize },
    Readers { count: usize, oldest: Stamp },
}

/// Names one period among all those of its lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PeriodId {
    /// The number with which the contention began.
    contention: NonZeroU64,
    /// How often the lock had changed hands since.
    moves: u64,
}

/// A time in which the lock does not change hands, or an offer goes unanswered.
pub(crate) struct Period {
    pub(crate) id: PeriodId,
    pub(crate) since: Stamp,
    pub(crate) give_ups: GiveUps,
}

/// The lock has had room for the head, which has not been polled since. On a barging lock, this
/// can outlast many guards.
pub(crate) struct Offer {
    pub(crate) to: Ticket,
    pub(crate) period: Period,
    /// When a waiter from further back last got past. Nobody wakes such a waiter, so it has sat
    /// there until something else did, such as its own deadline.
    pub(crate) overtaken_at: Option<Stamp>,
}

/// Each change happens at the time `changed_at`, which the record has just set.
pub(crate) struct Contention {
    pub(crate) changed_at: Stamp,
    pub(crate) occupancy: Occupancy,
    pub(crate) waiters: Waiters,
    /// Since the contention began, or the lock last changed hands.
    pub(crate) still: Period,
    pub(crate) offer: Option<Offer>,
    /// Of the waits that `still` counts.
    pub(crate) retries: Retries,
    pub(crate) meter: Meter,
    /// Room in which to count the holders for the meter.
    pub(super) holder_lines: LineCounts,
    max_readers: usize,
}

// What it knows

impl Contention {
    pub(super) fn new(
        number: NonZeroU64,
        max_readers: usize,
        occupancy: Occupancy,
        now: Stamp,
    ) -> Self {
        let id = PeriodId { contention: number, moves: 0 };
        Self {
            changed_at: now,
            occupancy,
            waiters: Waiters::default(),
            still: Period { id, since: now, give_ups: GiveUps::default() },
            offer: None,
            retries: Retries::default(),
            meter: Meter::default(),
            holder_lines: LineCounts::default(),
            max_readers,
        }
    }

    pub(crate) fn head(&self) -> Option<&CallRecord> {
        self.waiters.head().map(|(_, waiter)| &waiter.call)
    }

    pub(crate) fn is_held(&self) -> bool {
        self.occupancy != Occupancy::Free
    }

    pub(crate) fn has_sole_holder(&self) -> bool {
        matches!(self.occupancy, Occupancy::Sole { .. })
    }

    /// Whether that period has not ended yet.
    pub(crate) fn is_in(&self, period: PeriodId) -> bool {
        self.still.id == period || self.offer.as_ref().is_some_and(|it| it.period.id == period)
    }

    /// Whether there is no waiter, and no guard that one has given up on or waited long for.
    pub(super) fn is_over(&self) -> bool {
        self.waiters.all().is_empty()
            && self.still.give_ups.total == 0
            && !(self.is_held() && self.meter.has_streak())
    }

    /// How many more readers could hold the lock, or else how many more others.
    pub(crate) fn room(&self, reads: bool) -> usize {
        match (self.occupancy, reads) {
            (Occupancy::Free, true) => self.max_readers,
            (Occupancy::Free, false) => 1,
            (Occupancy::Readers { count, .. }, true) => self.max_readers.saturating_sub(count),
            _ => 0,
        }
    }

    /// The head, if no holder is in its way.
    pub(crate) fn whose_turn(&self) -> Option<Ticket> {
        let (ticket, head) = self.waiters.head()?;
        (self.room(head.call.site.reads()) > 0).then_some(ticket)
    }

    /// How many waiters have somebody in their way. The others need only be polled.
    pub(super) fn kept_waiting(&mut self) -> usize {
        let admitted = match self.head().map(|head| head.site.reads()) {
            Some(true) => self.room(true).min(self.waiters.leading_readers()),
            Some(false) => self.room(false),
            None => 0,
        };
        self.waiters.all().len() - admitted
    }
}

// Holders

impl Contention {
    /// Takes in how the lock is held now. A reader that leaves is no progress while another has
    /// been there all along.
    pub(super) fn set_occupancy(&mut self, occupancy: Occupancy) {
        let has_moved = match (self.occupancy, occupancy) {
            (before, after) if before == after => return,
            (Occupancy::Readers { .. }, Occupancy::Readers { oldest, .. }) => {
                oldest > self.still.since
            }
            _ => true,
        };
        self.occupancy = occupancy;
        if has_moved {
            self.moved();
        }
        self.offer_if_due();
    }

    /// A reader that joins others is progress, unless a writer wants the lock.
    pub(super) fn reader_came(&mut self, has_waited: bool) {
        let passes_a_writer = !has_waited && self.head().is_some_and(|head| !head.site.reads());
        if !self.still.give_ups.has_writer && !passes_a_writer {
            self.moved();
        }
        if !has_waited && self.waiters.all().is_empty() {
            self.meter.end_streaks();
        }
    }

    fn moved(&mut self) {
        self.still.id.moves += 1;
        self.still.since = self.changed_at;
        if self.still.give_ups.total > 0 {
            self.still.give_ups = GiveUps::default();
            self.retries = Retries::default();
        }
    }

    fn offer_if_due(&mut self) {
        if self.offer.is_some() {
            return;
        }
        if let Some(to) = self.whose_turn() {
            let (id, since) = (self.still.id, self.changed_at);
            let period = Period { id, since, give_ups: GiveUps::default() };
            self.offer = Some(Offer { to, period, overtaken_at: None });
        }
    }
}

// Waiters

impl Contention {
    pub(crate) fn add_waiter(&mut self, ticket: Ticket, call: CallRecord) {
        let first_try = match call.task {
            Some(task) if self.still.give_ups.total > 0 => {
                self.retries.resume(task, self.waiters.all().len() + 1)
            }
            _ => None,
        };
        self.insert(ticket, Waiter { call, first_try });
    }

    fn insert(&mut self, ticket: Ticket, waiter: Waiter) {
        // If the lock has not changed hands since the offer, then this waiter was on its way, and
        // it was never the turn of the one behind.
        if self.offer.as_ref().is_some_and(|it| ticket < it.to && it.period.id == self.still.id) {
            self.offer = None;
        }
        self.waiters.insert(ticket, waiter);
    }

    /// A waiter was polled again, perhaps by another task or from another line.
    pub(crate) fn polled(&mut self, ticket: Ticket, call: CallRecord) {
        if let Some(waiter) = self.waiters.get_mut(ticket) {
            waiter.call = CallRecord { since: waiter.call.since, ..call };
        }
        self.answer(ticket);
    }

    /// A waiter has got past the whole queue, and goes on waiting under the ticket `ahead`.
    pub(crate) fn move_ahead(&mut self, ticket: Ticket, ahead: Ticket) {
        if let Some(waiter) = self.remove_served(ticket) {
            self.insert(ahead, waiter);
        }
    }

    /// Ends the offer, if it was made to this ticket.
    fn answer(&mut self, ticket: Ticket) {
        if self.offer.as_ref().is_some_and(|offer| offer.to == ticket) {
            self.offer = None;
        }
    }

    pub(super) fn remove_served(&mut self, ticket: Ticket) -> Option<Waiter> {
        self.answer(ticket);
        let waiter = self.waiters.remove(ticket)?;
        if let Some(offer) = self.offer.as_mut().filter(|offer| offer.to < ticket) {
            // Readers that are admitted together take the lock in any order.
            let is_reader = |waiter: &Waiter| waiter.call.site.reads();
            if !(is_reader(&waiter) && self.waiters.all().get(&offer.to).is_some_and(is_reader)) {
                offer.overtaken_at = Some(self.changed_at);
            }
        }
        Some(waiter)
    }

    pub(super) fn remove_given_up(&mut self, ticket: Ticket) -> Option<Waiter> {
        let was_blocked = self.whose_turn() != Some(ticket);
        self.answer(ticket);
        let waiter = self.waiters.remove(ticket)?;
        if was_blocked {
            self.still.give_ups.count(&waiter.call, self.changed_at);
            self.retries.gave_up(&waiter);
            if let Some(offer) = self.offer.as_mut().filter(|offer| offer.to < ticket) {
                offer.period.give_ups.count(&waiter.call, self.changed_at);
            }
        } else if !self.is_held() {
            // It was this waiter's turn, and now it is the next one's.
            self.moved();
        }
        self.offer_if_due();
        Some(waiter)
    }
}
