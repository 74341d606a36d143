//! The part of a record that exists only while somebody wants the lock: who waits, and since when
//! the lock has made no progress.

use core::num::NonZeroU64;

use super::call::{CallRecord, Waiter};
use super::give_ups::{GiveUps, Retries};
use super::readers::LineCounts;
use super::slots::Demand;
use super::waiters::{Ticket, Waiters};
use crate::diagnostics::clock::Stamp;
use crate::diagnostics::meter::Meter;
use crate::sys::LockKind;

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

impl Period {
    fn restart(&mut self, id: PeriodId, since: Stamp) {
        self.id = id;
        self.since = since;
        if self.give_ups.total > 0 {
            self.give_ups = GiveUps::default();
        }
    }
}

/// Each change happens at the time `changed_at`, which the record has just set.
pub(crate) struct Contention {
    pub(crate) changed_at: Stamp,
    pub(crate) occupancy: Occupancy,
    pub(crate) waiters: Waiters,
    /// Since the contention began, or the lock last changed hands.
    pub(crate) still: Period,
    /// The waiter that has an *offer*: the lock has had room for it as the head, and it has not been
    /// polled since. On a barging lock, that can outlast many guards.
    pub(crate) offered_to: Option<Ticket>,
    /// Since the latest offer was made.
    pub(crate) offer: Period,
    /// When a waiter from further back last got past that offer. Nobody wakes such a waiter, so it
    /// has sat there until something else did, such as its own deadline.
    pub(crate) overtaken_at: Option<Stamp>,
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
        kind: LockKind,
        occupancy: Occupancy,
        now: Stamp,
    ) -> Self {
        let id = PeriodId { contention: number, moves: 0 };
        Self {
            changed_at: now,
            occupancy,
            waiters: Waiters::default(),
            still: Period { id, since: now, give_ups: GiveUps::default() },
            offered_to: None,
            offer: Period { id, since: now, give_ups: GiveUps::default() },
            overtaken_at: None,
            retries: Retries::default(),
            meter: Meter::default(),
            holder_lines: LineCounts::default(),
            max_readers: match kind {
                LockKind::Mutex => 0,
                LockKind::RwLock { max_readers } => max_readers as usize,
            },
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
        self.still.id == period || self.offered_to.is_some() && self.offer.id == period
    }

    /// There is none without a waiter, or a guard that one has given up on or waited long for.
    pub(super) fn demand(&self) -> Demand {
        if self.still.give_ups.total > 0 {
            Demand::GiveUps
        } else if self.waiters.len() > 0 || self.is_held() && self.meter.has_streak() {
            Demand::Waiters
        } else {
            Demand::None
        }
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
        (self.room(head.call.site.reads()) > 0).then_some(*ticket)
    }

    /// How many waiters have somebody in their way. The others need only be polled.
    pub(super) fn kept_waiting(&mut self) -> usize {
        let admitted = match self.head().map(|head| head.site.reads()) {
            Some(true) => self.room(true).min(self.waiters.leading_readers()),
            Some(false) => self.room(false),
            None => 0,
        };
        self.waiters.len() - admitted
    }
}

// Holders

impl Contention {
    /// Takes in how the lock is held now, and when a holder last came or went. A reader that leaves
    /// is no progress while another has been there all along.
    #[inline(always)]
    pub(super) fn set_occupancy(&mut self, occupancy: Occupancy, changed_at: Stamp) {
        let has_changed = occupancy != self.occupancy;
        let has_moved = match (self.occupancy, occupancy) {
            (Occupancy::Free, Occupancy::Free) => changed_at > self.still.since,
            (Occupancy::Readers { .. }, Occupancy::Readers { oldest, .. }) => {
                oldest > self.still.since
            }
            _ => has_changed,
        };
        if !has_changed && !has_moved {
            return;
        }
        self.occupancy = occupancy;
        self.changed_at = self.changed_at.max(changed_at);
        if has_moved {
            self.moved(changed_at.max(self.still.since));
        }
        self.offer_if_due(changed_at);
    }

    /// A reader that joins others is progress, unless a writer wants the lock.
    pub(super) fn reader_came(&mut self, has_waited: bool) {
        let passes_a_writer = !has_waited && self.head().is_some_and(|head| !head.site.reads());
        if !self.still.give_ups.has_writer && !passes_a_writer {
            self.moved(self.changed_at);
        }
        if !has_waited && self.waiters.len() == 0 {
            self.meter.end_streaks();
        }
    }

    fn moved(&mut self, at: Stamp) {
        if self.still.give_ups.total > 0 {
            self.retries = Retries::default();
        }
        self.still.restart(PeriodId { moves: self.still.id.moves + 1, ..self.still.id }, at);
    }

    fn offer_if_due(&mut self, at: Stamp) {
        if self.offered_to.is_none() && !self.has_sole_holder() {
            self.offered_to = self.whose_turn();
            self.offer.restart(self.still.id, at);
            self.overtaken_at = None;
        }
    }
}

// Waiters

impl Contention {
    #[inline(always)]
    pub(crate) fn add_waiter(&mut self, ticket: Ticket, call: CallRecord) {
        let first_try = match call.task {
            Some(task) if self.still.give_ups.total > 0 => {
                self.retries.resume(task, self.waiters.len() + 1)
            }
            _ => None,
        };
        self.insert(ticket, Waiter { call, first_try });
    }

    #[inline(always)]
    fn insert(&mut self, ticket: Ticket, waiter: Waiter) {
        // If the lock has not changed hands since the offer, then this waiter was on its way, and
        // it was never the turn of the one behind.
        if self.offer.id == self.still.id {
            self.offered_to.take_if(|offered_to| ticket < *offered_to);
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

    /// Ends the offer if it was made to this ticket. Returns the one ahead that has it, if any.
    fn answer(&mut self, ticket: Ticket) -> Option<Ticket> {
        self.offered_to.take_if(|offered_to| *offered_to == ticket);
        self.offered_to.filter(|&offered_to| offered_to < ticket)
    }

    #[inline(always)]
    pub(super) fn remove_served(&mut self, ticket: Ticket) -> Option<Waiter> {
        let waiter = self.waiters.remove(ticket)?;
        if let Some(passed) = self.answer(ticket) {
            // Readers that are admitted together take the lock in any order.
            let passed_reads = self.waiters.get_mut(passed).is_some_and(|it| it.call.site.reads());
            if !(passed_reads && waiter.call.site.reads()) {
                self.overtaken_at = Some(self.changed_at);
            }
        }
        Some(waiter)
    }

    #[inline(always)]
    pub(super) fn remove_given_up(&mut self, ticket: Ticket) -> Option<Waiter> {
        let (was_blocked, now) = (self.whose_turn() != Some(ticket), self.changed_at);
        let waiter = self.waiters.remove(ticket)?;
        if self.answer(ticket).is_some() {
            self.offer.give_ups.count(&waiter.call, now);
        }
        if was_blocked {
            self.still.give_ups.count(&waiter.call, now);
            self.retries.gave_up(&waiter);
        } else if !self.is_held() {
            // It was this waiter's turn, and now it is the next one's.
            self.moved(now);
        }
        self.offer_if_due(now);
        Some(waiter)
    }
}
