//! Keeps a mutex's ledger up to date, from the hooks that the core calls.
//!
//! - **Hooks.** The core calls [`Tracker::acquired`] once it has the lock, and
//!   [`Tracker::release`] once after that, before it unlocks. Nothing else calls either.

mod clue;
mod holder;
#[cfg(feature = "tokio")]
mod section;

use alloc::string::String;
use alloc::sync::Arc;
use core::fmt::{Display, Write};
use core::mem;
use core::panic::Location;
use std::sync::{MutexGuard, OnceLock};

use crossbeam_utils::atomic::AtomicCell;

pub(crate) use self::clue::Clue;
use self::holder::Holder;
#[cfg(feature = "tokio")]
pub(crate) use self::section::Followed;
use super::books::{Entry, Ledger, Meter, Party, Place, Shard, shard};
use super::clock::Stamp;
use super::samples::Ending;

/// A lock call in the user's source.
#[derive(Clone, Copy)]
pub(crate) struct Site {
    location: Place,
    blocks: bool,
}

impl Site {
    #[inline]
    #[track_caller]
    pub(crate) fn here() -> Self {
        Self { location: Location::caller(), blocks: false }
    }

    pub(crate) fn blocking(self) -> Self {
        Self { blocks: true, ..self }
    }
}

/// A waiter's side of its entry.
pub(crate) struct Record {
    site: Site,
    /// From the latest line 2, so a seat that regains its place has the same. A waiter that came by
    /// the fast path has zero or an old one, and either is ahead of the whole queue.
    ticket: u64,
    listing: Listing,
}

#[derive(Clone, Copy, PartialEq)]
enum Listing {
    Unlisted,
    /// Listed by the poll that is still running.
    Fresh,
    Listed,
    /// Listed with nobody in its way: it only lacks budget. A profile does not call that a wait.
    Yielding,
}

impl Record {
    #[inline]
    pub(crate) fn new(site: Site) -> Self {
        Self { site, ticket: 0, listing: Listing::Unlisted }
    }

    pub(crate) fn set_site(&mut self, site: Site) {
        self.site = site;
    }
}

pub(crate) struct Tracker {
    holder: Holder,
    /// Given when the mutex first needs a ledger.
    id: OnceLock<u64>,
    name: Option<Arc<str>>,
}

impl Tracker {
    pub(crate) const fn new() -> Self {
        Self { holder: Holder::new(), id: OnceLock::new(), name: None }
    }

    pub(crate) fn set_name(&mut self, name: &dyn Display) {
        let mut text = String::new();
        _ = write!(text, "{name}");
        self.name = Some(text.into());
    }

    #[inline]
    pub(crate) fn acquired(&self, record: &mut Record) {
        let party = Party::holding();
        // SAFETY: Hooks.
        if unsafe { self.holder.sign_in((record.site.location, party)) } {
            self.enter_holder(record, party);
        }
    }

    #[inline(never)]
    fn enter_holder(&self, record: &mut Record, party: Party) {
        let listing = mem::replace(&mut record.listing, Listing::Unlisted);
        self.books().amend(|ledger, meter, now| {
            if listing != Listing::Unlisted {
                ledger.served(record.ticket, now, |wait| {
                    if listing != Listing::Yielding {
                        meter.waited(wait, now, Ending::Served);
                    }
                });
            }
            ledger.acquired(Entry {
                location: record.site.location,
                party: Some(party),
                since: now,
            });
        });
    }

    /// To be called just before the unlock.
    #[inline]
    pub(crate) fn release(&self) {
        // SAFETY: Hooks; and `remove_holder` locks the shard.
        if unsafe { self.holder.sign_out() } {
            self.remove_holder();
        }
    }

    #[inline(never)]
    fn remove_holder(&self) {
        self.books().amend(|ledger, _, now| ledger.released(now));
    }

    /// Line 2 runs with the shard locked, so that the tickets are in the order of the queue.
    /// Otherwise a futurelock could blame the waiter behind.
    pub(crate) fn join<R>(&self, record: &mut Record, line_2: impl FnOnce() -> R) -> R {
        let (location, party) = (record.site.location, Party::waiting(record.site.blocks));
        let mut books = self.books();
        (record.ticket, record.listing) = (books.shard.next_ticket(), Listing::Fresh);
        books.open();
        books.amend(|ledger, _, since| {
            ledger.joined(record.ticket, Entry { location, party, since })
        });
        line_2()
    }

    #[inline]
    pub(crate) fn pending(&self, record: &mut Record) {
        match record.listing {
            Listing::Fresh => record.listing = Listing::Listed,
            _ => self.enter_poll(record),
        }
    }

    #[inline(never)]
    fn enter_poll(&self, record: &mut Record) {
        let (location, party) = (record.site.location, Party::waiting(record.site.blocks));
        let mut books = self.books();
        books.open();
        books.amend(|ledger, _, since| {
            let call = Entry { location, party, since };
            if record.listing != Listing::Unlisted {
                return ledger.polled(record.ticket, call);
            }
            ledger.returned(record.ticket, call);
            let is_blocked = ledger.blocks(record.ticket);
            record.listing = if is_blocked { Listing::Listed } else { Listing::Yielding };
        });
    }

    /// To be called just before the abort.
    #[inline]
    pub(crate) fn leave(&self, record: &mut Record) {
        if record.listing != Listing::Unlisted {
            self.remove_waiter(record);
        }
    }

    #[inline(never)]
    fn remove_waiter(&self, record: &mut Record) {
        let listing = mem::replace(&mut record.listing, Listing::Unlisted);
        self.books().amend(|ledger, meter, now| {
            ledger.gave_up(record.ticket, now, |wait| {
                if listing != Listing::Yielding {
                    meter.waited(wait, now, Ending::GivenUp);
                }
            });
        });
    }

    pub(crate) fn clue(&self) -> Clue {
        let id = self.id();
        shard(id).ledgers.get_mut(id).map_or(Clue::None, |ledger| Clue::new(ledger))
    }

    #[inline]
    fn id(&self) -> u64 {
        static NEXT: AtomicCell<u64> = AtomicCell::new(1);
        *self.id.get_or_init(|| NEXT.fetch_add(1))
    }

    #[inline(always)]
    fn books(&self) -> Books<'_> {
        let id = self.id();
        let shard = shard(id);
        Books { holder: &self.holder, id, now: shard.meter.now(), shard }
    }
}

impl Drop for Tracker {
    /// Only a forgotten future or guard leaves a ledger behind.
    fn drop(&mut self) {
        if self.holder.is_watched() {
            self.books().close();
        }
    }
}

/// One mutex's part of its shard, which is locked.
struct Books<'a> {
    holder: &'a Holder,
    id: u64,
    shard: MutexGuard<'static, Shard>,
    /// Read with the shard locked, so that a profile sees the changes in the order of their times.
    now: Stamp,
}

impl Books<'_> {
    /// Makes the ledger if there is none.
    #[inline(always)]
    fn open(&mut self) {
        if self.shard.ledgers.get_mut(self.id).is_none() {
            self.start_ledger();
        }
    }

    #[inline(never)]
    fn start_ledger(&mut self) {
        // SAFETY: Name. The shard is locked.
        let name = unsafe { self.holder.watch() };
        let holder =
            name.map(|(location, party)| Entry { location, party: Some(party), since: self.now });
        let ledger = Ledger::new(self.shard.next_ticket(), holder, self.now);
        self.shard.ledgers.insert(self.id, ledger);
    }

    /// Changes the ledger if there is one, and closes it if that leaves it blank.
    #[inline(always)]
    fn amend(&mut self, change: impl FnOnce(&mut Ledger, &mut Meter, Stamp)) {
        let Shard { ledgers, meter, .. } = &mut *self.shard;
        let Some(ledger) = ledgers.get_mut(self.id) else { return };
        meter.advance(ledger, self.now);
        change(ledger, meter, self.now);
        if ledger.is_blank() {
            self.close();
        }
    }

    #[inline(never)]
    fn close(&mut self) {
        self.shard.ledgers.remove(self.id);
        // SAFETY: Name. The shard is locked.
        unsafe { self.holder.unwatch() };
    }
}
