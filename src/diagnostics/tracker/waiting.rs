//! The hooks of a call that waits.

use core::mem;
use core::task::Waker;

use super::Tracker;
use super::desk::Desk;
use crate::diagnostics::books::{Ledger, Meter, Note, Party, ReadNote};
use crate::diagnostics::label::{Site, Source};
use crate::diagnostics::order::{Ask, CallState, WaitKind};
use crate::diagnostics::samples::Outcome;
use crate::observe::Access;

/// What a call carries, to find its notes again.
// In this order, and with no padding. Otherwise a new future is made on the stack and then copied,
// which stalls the processor.
#[repr(C)]
pub(crate) struct Slip {
    location: Source,
    access: Access,
    /// It parks its thread.
    blocks: bool,
    is_seat: bool,
    /// Its guard will own an `Arc`, and so may well be on its way to another task.
    pub(crate) is_owned: bool,
    pub(super) listing: Listing,
    /// From the latest line 2, so a seat that regains its place has the same. A waiter that came by
    /// the fast path has zero or an old one, and either is ahead of the whole queue.
    ticket: u64,
    pub(super) order: CallState,
}

#[derive(Clone, Copy, PartialEq)]
#[repr(u32)]
pub(super) enum Listing {
    Unlisted,
    /// Listed by the poll that is still running.
    Fresh,
    Listed,
    /// Listed with nobody in its way: it only lacks budget. A profile does not call that a wait.
    Yielding,
    /// The same for a reader, which is listed among the holders. As it keeps no other reader out,
    /// the ledger need not watch for its sake.
    Sharing,
}

impl Slip {
    #[inline]
    pub(crate) fn new(location: Source, access: Access, blocks: bool) -> Self {
        let listing = Listing::Unlisted;
        Self {
            location,
            access,
            blocks,
            is_seat: false,
            is_owned: false,
            listing,
            ticket: 0,
            order: CallState::new(),
        }
    }

    pub(crate) fn reuse_at(&mut self, location: Source) {
        (self.location, self.is_seat) = (location, true);
    }

    #[inline]
    pub(super) fn site(&self) -> Site {
        Site { location: self.location, access: self.access }
    }

    /// Takes the call out of the ledger if it is there, and says whether it had waited.
    #[inline(always)]
    pub(super) fn strike(
        &mut self,
        ledger: &mut Ledger,
        meter: &mut Meter,
        outcome: Outcome,
    ) -> bool {
        let listing = mem::replace(&mut self.listing, Listing::Unlisted);
        let wait = match (listing, outcome) {
            (Listing::Unlisted, _) => None,
            (Listing::Sharing, _) => (ledger.reader_left(self.ticket), None).1,
            (_, Outcome::Served) => ledger.served(self.ticket),
            (_, Outcome::GivenUp) => ledger.gave_up(self.ticket),
        };
        if let Some(wait) = wait.filter(|_| meter.is_on() && listing != Listing::Yielding) {
            meter.waited(ledger, wait, listing == Listing::Listed, outcome);
        }
        listing == Listing::Listed
    }
}

impl Tracker {
    /// To be called at the start of each poll.
    #[inline(always)]
    pub(crate) fn asks(&self, slip: &mut Slip, waker: &Waker) {
        let site = slip.site();
        let kind = match (slip.blocks, slip.is_seat) {
            (true, _) => WaitKind::Blocking,
            (false, true) => WaitKind::Seat,
            (false, false) => WaitKind::Future { size: size_of::<Slip>() },
        };
        self.order.asks(&mut slip.order, waker, || Ask { lock: self.identity(), site, kind });
    }

    /// Line 2 runs with the shard locked, so that the tickets are in the order of the queue.
    /// Otherwise a futurelock could blame the waiter behind.
    pub(crate) fn join<R>(&self, slip: &mut Slip, line_2: impl FnOnce() -> R) -> R {
        let (site, party) = (slip.site(), Party::waiting(slip.blocks));
        let mut desk = Desk::new(self);
        let ticket = desk.shard.next_ticket();
        (slip.ticket, slip.listing) = (ticket, Listing::Fresh);
        desk.watch();
        desk.amend(|ledger, _| ledger.joined(ticket, Note { site, party, since: ledger.changed }));
        line_2()
    }

    /// `is_next` says that only the holders are in the waiter's way, wherever it had queued.
    #[inline]
    pub(crate) fn pending(&self, slip: &mut Slip, is_next: bool) {
        match slip.listing {
            Listing::Fresh if !is_next => slip.listing = Listing::Listed,
            _ => self.enter_poll(slip, is_next),
        }
    }

    #[inline(never)]
    fn enter_poll(&self, slip: &mut Slip, is_next: bool) {
        let (site, party) = (slip.site(), Party::waiting(slip.blocks));
        let mut desk = Desk::new(self);
        let is_new = slip.listing == Listing::Unlisted;
        if is_new && site.reads() && !is_next {
            (slip.ticket, slip.listing) = (desk.shard.next_ticket(), Listing::Sharing);
            desk.open();
            return desk.amend(|ledger, _| {
                let call = Note { site, party, since: ledger.changed };
                ledger.reader_came(slip.ticket, ReadNote { call, is_unpolled: true }, false);
            });
        }
        desk.watch();
        desk.amend(|ledger, _| {
            let call = Note { site, party, since: ledger.changed };
            if is_next && slip.ticket != 0 {
                ledger.jumped(mem::take(&mut slip.ticket));
            }
            if is_new {
                ledger.returned(slip.ticket, call);
                let is_blocked = is_next || ledger.blocks(slip.ticket);
                slip.listing = if is_blocked { Listing::Listed } else { Listing::Yielding };
            } else {
                ledger.polled(slip.ticket, call);
            }
        });
        if slip.listing == Listing::Fresh {
            slip.listing = Listing::Listed;
        }
    }

    /// To be called just before the abort.
    #[inline]
    pub(crate) fn leave(&self, slip: &mut Slip) {
        self.order.gave_up(&mut slip.order);
        if slip.listing != Listing::Unlisted {
            self.remove_waiter(slip);
        }
    }

    #[inline(never)]
    fn remove_waiter(&self, slip: &mut Slip) {
        Desk::new(self).amend(|ledger, meter| _ = slip.strike(ledger, meter, Outcome::GivenUp));
    }
}
