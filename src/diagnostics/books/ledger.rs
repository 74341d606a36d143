//! The one record of who holds a lock and who waits for it.
//!
//! A lock has a ledger while it has waiters, or a guard that has outlasted some, and the ledger is
//! then *watching*: it knows every holder. Otherwise a lock has one only for readers that have no
//! card. A ledger holds no pointer to its lock, which may move once a future is forgotten.

use alloc::sync::Arc;
use alloc::vec::Vec;

use super::give_ups::GiveUps;
use super::line::Line;
use super::note::{Note, Party, WaitNote};
use super::readers::{ReadNote, Readers};
use super::retries::Retries;
use super::shard::FIRST_TICKET;
use super::spell::{Gauge, Spell};
use crate::diagnostics::clock::Stamp;
use crate::diagnostics::label::{Identity, Site};
use crate::observe::LockKind;

/// How far [`Ledger::kept_waiting`] looks for the end of a row of readers.
const ROW: usize = 64;

/// Names one guard, or one offer of the lock, among all those of its lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Episode {
    /// The ticket with which the ledger began to watch.
    ledger: u64,
    /// How often the lock had moved since.
    moves: u64,
}

/// A time in which one guard is held, or one offer goes unanswered.
pub(crate) struct Stretch {
    pub(crate) episode: Episode,
    pub(crate) since: Stamp,
    pub(crate) give_ups: Option<GiveUps>,
    /// For an offer, when a waiter from behind the head last took the lock. Nobody wakes such a
    /// waiter, so it has sat there until something else did, such as its own deadline.
    pub(crate) overtaken: Option<Stamp>,
}

impl Stretch {
    #[inline]
    fn new(episode: Episode, since: Stamp) -> Self {
        Self { episode, since, give_ups: None, overtaken: None }
    }
}

/// Each change happens at the time `changed`, which the meter has just set.
pub(crate) struct Ledger {
    pub(crate) lock: Identity,
    pub(crate) is_watching: bool,
    /// The holder of a mutex, or a writer.
    pub(crate) holder: Option<Note>,
    pub(crate) readers: Readers,
    /// By ticket, which is the order of the queue. The first is the head.
    pub(crate) waiters: Line<WaitNote>,
    /// Since the ledger began to watch, or the lock last changed hands.
    pub(crate) still: Stretch,
    /// Since the lock first had room for a head that has not been polled after that. On a barging
    /// lock, this can outlast many guards.
    pub(crate) offer: Option<Stretch>,
    /// Of the waits that `still` counts.
    retries: Retries,
    pub(super) spells: Vec<Spell>,
    pub(crate) changed: Stamp,
}

// What it knows

impl Ledger {
    #[inline]
    pub(crate) fn head(&self) -> Option<&Note> {
        self.waiters.first().map(|(_, wait)| &wait.call)
    }

    /// The last wait of each party that has given up and not come back, and when it gave up.
    pub(crate) fn between_tries(&self) -> impl Iterator<Item = &(WaitNote, Stamp)> {
        self.retries.iter()
    }

    /// Whether that guard is still held, or that offer is still unanswered.
    pub(crate) fn is_in(&self, episode: Episode) -> bool {
        self.is_watching && self.offer.iter().chain([&self.still]).any(|it| it.episode == episode)
    }

    /// Whether there is nothing to watch: no waiter, and no guard that one has given up on or
    /// waited long for.
    #[inline]
    pub(crate) fn is_blank(&self) -> bool {
        self.waiters.len() == 0
            && self.still.give_ups.is_none()
            && (self.spells.is_empty() || !self.is_held())
    }

    #[inline]
    pub(crate) fn is_held(&self) -> bool {
        self.holder.is_some() || self.readers.count() > 0
    }

    /// How many more calls like this one could hold the lock.
    #[inline]
    fn room_for(&self, site: Site) -> usize {
        match self.lock.label.kind {
            LockKind::RwLock { max_readers } if site.reads() && self.holder.is_none() => {
                (max_readers as usize).saturating_sub(self.readers.count())
            }
            _ => usize::from(!self.is_held()),
        }
    }

    /// Whether there is a head, and no holder is in its way.
    #[inline]
    pub(crate) fn is_heads_turn(&self) -> bool {
        self.holder.is_none() && self.head().is_some_and(|head| self.room_for(head.site) > 0)
    }

    /// Whether a holder or an earlier waiter is in the way of a listed ticket.
    #[inline]
    pub(crate) fn blocks(&self, ticket: u64) -> bool {
        !(self.is_heads_turn() && self.is_head(ticket))
    }

    #[inline]
    fn is_head(&self, ticket: u64) -> bool {
        self.waiters.first().is_some_and(|&(head, _)| head == ticket)
    }

    /// How many waiters have somebody in their way. The others need only be polled.
    pub(super) fn kept_waiting(&self) -> usize {
        let room = self.head().map_or(0, |head| self.room_for(head.site));
        if room <= 1 {
            return self.waiters.len() - room;
        }
        let row = self.waiters.from(0).take(room.min(ROW));
        let admitted = row.take_while(|(_, wait)| wait.call.site.reads()).count();
        if admitted == ROW { 0 } else { self.waiters.len() - admitted }
    }
}

// Holders

impl Ledger {
    pub(crate) fn new(lock: Identity, now: Stamp) -> Self {
        Self {
            lock,
            is_watching: false,
            holder: None,
            readers: Readers::new(),
            waiters: Line::new(),
            still: Stretch::new(Episode { ledger: 0, moves: 0 }, now),
            offer: None,
            retries: Retries::default(),
            spells: Vec::new(),
            changed: now,
        }
    }

    /// The holders that have cards are to be entered next.
    pub(crate) fn start_watching(&mut self, ticket: u64) {
        (self.is_watching, self.still.episode.ledger) = (true, ticket);
        self.moved();
    }

    /// Forgets the holders that have cards.
    pub(crate) fn stop_watching(&mut self) {
        (self.is_watching, self.holder) = (false, None);
        self.spells.clear();
        while let Some(&(card @ ..FIRST_TICKET, _)) = self.readers.notes.first() {
            self.readers.remove(card, self.still.since);
        }
    }

    pub(crate) fn forget_spell(&mut self, gauge: &Arc<Gauge>) {
        self.spells.retain(|spell| !spell.is_of(gauge));
    }

    #[inline]
    pub(crate) fn acquired(&mut self, site: Site, party: Party) {
        self.holder = Some(Note { site, party: Some(party), since: self.changed });
        self.moved();
    }

    #[inline]
    pub(crate) fn released(&mut self) {
        self.holder = None;
        self.moved();
        self.offer_if_due();
    }

    /// A reader that joins others is no progress for a writer that wants the lock.
    pub(crate) fn reader_came(&mut self, key: u64, reader: ReadNote, has_waited: bool) {
        let is_first = self.readers.count() == 0;
        self.readers.add(key, reader, self.still.since);
        let has_writer_given_up = self.still.give_ups.as_ref().is_some_and(|it| it.has_writer);
        let passes_a_writer = !has_waited && self.head().is_some_and(|head| !head.site.reads());
        if is_first || !(has_writer_given_up || passes_a_writer) {
            self.moved();
        }
        if !has_waited && self.waiters.len() == 0 {
            self.spells.clear();
        }
        self.offer_if_due();
    }

    /// Nor is one that leaves, while another has been there all along.
    pub(crate) fn reader_left(&mut self, key: u64) {
        self.readers.remove(key, self.still.since);
        if self.readers.stayers == 0 {
            self.moved();
        }
        self.offer_if_due();
    }

    #[inline]
    fn moved(&mut self) {
        self.still.episode.moves += 1;
        self.still.since = self.changed;
        self.readers.stayers = self.readers.count();
        if self.still.give_ups.is_some() {
            (self.still.give_ups, self.retries) = (None, Retries::default());
        }
    }

    #[inline]
    fn offer_if_due(&mut self) {
        if self.offer.is_none() && self.is_heads_turn() {
            self.offer = Some(Stretch::new(self.still.episode, self.changed));
        }
    }
}

// Waiters

impl Ledger {
    /// Adds a waiter whose ticket is later than all the others.
    #[inline]
    pub(crate) fn joined(&mut self, ticket: u64, call: Note) {
        let first_try = self.first_try(call.party);
        self.waiters.push(ticket, WaitNote { call, first_try });
    }

    /// Adds a waiter that already has a place in the queue.
    pub(crate) fn returned(&mut self, ticket: u64, call: Note) {
        let first_try = self.first_try(call.party);
        self.waiters.insert(ticket, WaitNote { call, first_try });
        self.answer(ticket);
    }

    #[inline]
    fn first_try(&mut self, party: Option<Party>) -> Option<Stamp> {
        let party = party.filter(|_| self.still.give_ups.is_some())?;
        self.retries.resume(party, self.waiters.len() + 1)
    }

    /// Notes that a waiter was polled again, perhaps by another task or from another line.
    pub(crate) fn polled(&mut self, ticket: u64, call: Note) {
        if let Some(wait) = self.waiters.get_mut(ticket) {
            wait.call = Note { since: wait.call.since, ..call };
        }
        self.answer(ticket);
    }

    /// Gives a waiter the ticket zero, which is ahead of the whole queue.
    pub(crate) fn jumped(&mut self, ticket: u64) {
        if let Some(wait) = self.waiters.remove(ticket) {
            self.waiters.insert(0, wait);
        }
    }

    /// Ends the offer, if it was made to this ticket.
    #[inline]
    fn answer(&mut self, ticket: u64) {
        if self.offer.is_some() && self.is_head(ticket) {
            self.offer = None;
        }
    }

    /// Removes a waiter that has the lock now.
    #[inline(always)]
    pub(crate) fn served(&mut self, ticket: u64) -> Option<Note> {
        self.answer(ticket);
        let call = self.waiters.remove(ticket)?.call;
        // The readers of one row take the lock in any order.
        if let Some(offer) = self.offer.as_mut().filter(|_| !call.site.reads()) {
            offer.overtaken = Some(self.changed);
        }
        Some(call)
    }

    /// Removes a waiter that leaves without the lock.
    #[inline(always)]
    pub(crate) fn gave_up(&mut self, ticket: u64) -> Option<Note> {
        let (was_blocked, now) = (self.blocks(ticket), self.changed);
        self.answer(ticket);
        let wait = self.waiters.remove(ticket)?;
        if was_blocked {
            GiveUps::count(&mut self.still.give_ups, &wait.call, now);
            self.retries.gave_up(&wait, now);
            if let Some(offer) = &mut self.offer {
                GiveUps::count(&mut offer.give_ups, &wait.call, now);
            }
        } else if !self.is_held() {
            // It was this waiter's turn, and now it is the next one's.
            self.moved();
        }
        self.offer_if_due();
        Some(wait.call)
    }
}
