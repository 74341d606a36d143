//! The hooks of a call that holds the lock.

use super::Tracker;
use super::cards::{Card, FIRST, Name};
use super::desk::{Desk, enter};
use super::waiting::{Listing, Slip};
use crate::diagnostics::books::{FIRST_TICKET, Party};
use crate::diagnostics::label::Site;
use crate::diagnostics::order::{Acquired, Holder};
use crate::diagnostics::samples::Outcome;
use crate::observe::Access;

impl Tracker {
    #[inline]
    pub(crate) fn acquired(&self, slip: &mut Slip) {
        let (party, card) = (Party::holding(), &self.cards.first);
        // SAFETY: Card and Hooks. The last holders freed their cards before they unlocked.
        unsafe { card.fill_in((slip.site(), party)) };
        let is_enough = slip.listing == Listing::Unlisted && self.cards.show_unwatched(card);
        self.sign_in(slip, (FIRST, card), party, is_enough);
    }

    /// Returns the reader's key: the number of its card, or else a ticket.
    #[inline]
    pub(crate) fn acquired_shared(&self, slip: &mut Slip) -> u64 {
        let party = Party::holding();
        let Some((key, card)) = self.cards.take() else {
            return self.enter_without_card(slip, party);
        };
        // SAFETY: Card. We have just taken it.
        unsafe { card.fill_in((slip.site(), party)) };
        card.show();
        let is_enough = slip.listing == Listing::Unlisted && !self.cards.is_watched();
        self.sign_in(slip, (key, card), party, is_enough);
        key
    }

    /// `is_enough` says that the card is shown, and the ledger need not be told.
    #[inline(always)]
    fn sign_in(&self, slip: &mut Slip, (key, card): (u64, &Card), party: Party, is_enough: bool) {
        if !is_enough {
            self.enter_holder(slip, key, card, party);
        }
        self.tell_recorders(slip, key);
    }

    #[inline(never)]
    fn enter_holder(&self, slip: &mut Slip, key: u64, card: &Card, party: Party) {
        let mut desk = Desk::new(self);
        card.show();
        serve(&mut desk, slip, key, party);
    }

    #[inline(never)]
    fn enter_without_card(&self, slip: &mut Slip, party: Party) -> u64 {
        let mut desk = Desk::new(self);
        if !self.cards.has_spares() {
            self.cards.add_spares();
            drop(desk);
            return self.acquired_shared(slip);
        }
        let key = desk.shard.next_ticket();
        desk.open();
        serve(&mut desk, slip, key, party);
        drop(desk);
        self.tell_recorders(slip, key);
        key
    }

    #[inline(always)]
    fn tell_recorders(&self, slip: &mut Slip, key: u64) {
        let (site, is_owned) = (slip.site(), slip.is_owned);
        let holder = if site.reads() { Holder::Reader(key) } else { Holder::Sole };
        self.order.acquired(&mut slip.order, holder, || Acquired {
            lock: self.identity(),
            site,
            is_owned,
        });
    }

    /// To be called just before the unlock, with the address of the guard.
    #[inline]
    pub(crate) fn release(&self, at: usize) {
        self.sign_out(FIRST, Some(&self.cards.first), false, at);
    }

    /// The same for a reader. Its key is zero if a hook panicked as it came in.
    #[inline]
    pub(crate) fn release_shared(&self, key: u64, at: usize) {
        self.sign_out(key, self.cards.get(key), true, at);
    }

    #[inline(always)]
    fn sign_out(&self, key: u64, card: Option<&Card>, reads: bool, at: usize) {
        self.order.released(if reads { Holder::Reader(key) } else { Holder::Sole }, at);
        match card {
            Some(card) if self.cards.hide_unwatched(card) => card.free(),
            _ => self.remove_holder(key, card, reads),
        }
    }

    #[inline(never)]
    fn remove_holder(&self, key: u64, card: Option<&Card>, reads: bool) {
        let mut desk = Desk::new(self);
        card.into_iter().for_each(Card::free);
        desk.amend(|ledger, _| if reads { ledger.reader_left(key) } else { ledger.released() });
    }

    /// The writer goes on as a reader with the same card, whose number this returns.
    pub(crate) fn downgrade(&self) -> u64 {
        self.order.downgraded(FIRST);
        let (party, card) = (Party::holding(), &self.cards.first);
        let is_unwatched = self.cards.hide_unwatched(card);
        let desk = (!is_unwatched).then(|| Desk::new(self));
        // SAFETY: Card and Hooks. The card is ours, and no waiter can be reading it.
        let Some((site, _)) = (unsafe { card.name() }) else { return FIRST };
        let name: Name = (Site { access: Access::Read, ..site }, party);
        // SAFETY: as above.
        unsafe { card.fill_in(name) };
        let desk = desk.or_else(|| (!self.cards.show_unwatched(card)).then(|| Desk::new(self)));
        if let Some(mut desk) = desk {
            card.show();
            desk.amend(|ledger, _| {
                ledger.holder = None;
                enter(ledger, FIRST, name, false);
            });
        }
        FIRST
    }
}

/// Moves a call from the waiters, if it is among them, to the holders.
#[inline(always)]
fn serve(desk: &mut Desk<'_>, slip: &mut Slip, key: u64, party: Party) {
    desk.amend(|ledger, meter| {
        let has_waited = slip.strike(ledger, meter, Outcome::Served);
        if ledger.is_watching || key >= FIRST_TICKET {
            enter(ledger, key, (slip.site(), party), has_waited);
        }
    });
}
