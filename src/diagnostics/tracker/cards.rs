//! Where a holder leaves its name, so that a lock with no waiters touches no shard and no clock.
//!
//! A holder fills in a *card* in the lock, and the first waiter copies the cards into a ledger. The
//! holder marks its card and then looks whether the lock is watched, and the waiter does the
//! opposite. Both use `SeqCst`, so either the waiter makes the copy, or the holder sees that it has
//! to write to the ledger itself. A reader's mark is its taking of the card, so the waiter may have
//! to let it finish filling that in.
//!
//! The name is plain memory, since not every target has an atomic as wide as a task's id.
//!
//! - **Card.** The first card is the sole holder's, and a reader owns a card that it has moved from
//!   [`FREE`] to [`COMING`]. Only the owner touches the name, except while the card is [`HELD`]: then it is touched only with the shard locked, and by others only while the lock is watched. An owner that takes `HELD`
//!   back, and may be watched, locks the shard before it frees the card, and so waits for that to
//!   end.

use alloc::boxed::Box;
use core::cell::{Cell, UnsafeCell};
use core::panic::RefUnwindSafe;
use core::sync::atomic::Ordering::{Relaxed, Release, SeqCst};
use core::sync::atomic::{AtomicBool, AtomicU8, AtomicUsize};
use std::sync::OnceLock;

use crate::diagnostics::books::{FIRST_TICKET, Party, is_still, nap};
use crate::diagnostics::label::Site;

const FREE: u8 = 0;
/// A reader is about to make it [`HELD`], and waits for nothing before that.
const COMING: u8 = 1;
/// A guard exists, and the name is its own.
const HELD: u8 = 2;
const GOING: u8 = 3;

/// The number of the card that every lock has. The spare ones follow.
pub(super) const FIRST: u64 = 1;
const SPARES: usize = 16;
const _: () = assert!(FIRST + (SPARES as u64) < FIRST_TICKET);

pub(super) type Name = (Site, Party);

pub(super) struct Card {
    state: AtomicU8,
    name: UnsafeCell<Option<Name>>,
}

// SAFETY: Card.
unsafe impl Sync for Card {}

// Nothing can panic while the name is half written.
impl RefUnwindSafe for Card {}

impl Card {
    const fn new() -> Self {
        Self { state: AtomicU8::new(FREE), name: UnsafeCell::new(None) }
    }

    #[inline]
    fn take(&self) -> bool {
        // SeqCst: against the two in `watch`. It also acquires the last use of the name from
        // `free`.
        self.state.load(Relaxed) == FREE
            && self.state.compare_exchange(FREE, COMING, SeqCst, Relaxed).is_ok()
    }

    /// # Safety
    /// Card lets the caller touch the name.
    #[inline]
    pub(super) unsafe fn fill_in(&self, name: Name) {
        // SAFETY: the caller's promise.
        unsafe { *self.name.get() = Some(name) };
    }

    /// # Safety
    /// As for [`fill_in`](Self::fill_in).
    pub(super) unsafe fn name(&self) -> Option<Name> {
        // SAFETY: the caller's promise.
        unsafe { *self.name.get() }
    }

    /// For a reader that has taken it, or any owner with the shard locked.
    #[inline]
    pub(super) fn show(&self) {
        // Release: the name, to the load in `watch`.
        self.state.store(HELD, Release);
    }

    /// For the owner, with the shard locked or after [`Cards::hide_unwatched`] has succeeded.
    #[inline]
    pub(super) fn free(&self) {
        // Release: our use of the name, to the swap in `take`.
        self.state.store(FREE, Release);
    }
}

pub(super) struct Cards {
    pub(super) first: Card,
    /// Made when two readers first hold the lock at once, with the shard locked.
    spares: OnceLock<Box<[Card; SPARES]>>,
    /// Whether the ledger is watching. This changes only with the shard locked.
    is_watched: AtomicBool,
}

impl Cards {
    pub(super) const fn new() -> Self {
        Self { first: Card::new(), spares: OnceLock::new(), is_watched: AtomicBool::new(false) }
    }

    /// Takes a card for a reader, and gives its number too. Each thread starts at a card of its
    /// own, so that readers on different threads seldom touch the same memory.
    #[inline]
    pub(super) fn take(&self) -> Option<(u64, &Card)> {
        let Some(spares) = self.spares.get() else {
            return self.first.take().then_some((FIRST, &self.first));
        };
        let start = thread_number();
        let mut indices = (0..SPARES).map(|step| start.wrapping_add(step) % SPARES);
        let index = indices.find(|&index| spares[index].take())?;
        Some((FIRST + 1 + index as u64, &spares[index]))
    }

    pub(super) fn has_spares(&self) -> bool {
        self.spares.get().is_some()
    }

    /// The shard is to be locked, so that no waiter can miss them.
    pub(super) fn add_spares(&self) {
        self.spares.get_or_init(|| Box::new([const { Card::new() }; SPARES]));
    }

    #[inline]
    pub(super) fn get(&self, number: u64) -> Option<&Card> {
        match number {
            FIRST => Some(&self.first),
            FIRST_TICKET.. | 0 => None,
            _ => self.spares.get()?.get((number - FIRST - 1) as usize),
        }
    }

    /// For a reader that has taken a card and shown it. On `true` it is to update the ledger.
    #[inline]
    pub(super) fn is_watched(&self) -> bool {
        // SeqCst: against the two in `watch`.
        self.is_watched.load(SeqCst)
    }

    /// Shows the first card, which is filled in. On `false` the owner is to lock the shard, show
    /// the card there, and update the ledger.
    #[inline]
    pub(super) fn show_unwatched(&self, card: &Card) -> bool {
        self.mark_unwatched(card, HELD)
    }

    /// On `false` the owner is to lock the shard before it frees the card, and update the ledger.
    #[inline]
    pub(super) fn hide_unwatched(&self, card: &Card) -> bool {
        self.mark_unwatched(card, GOING)
    }

    #[inline]
    fn mark_unwatched(&self, card: &Card, state: u8) -> bool {
        !self.is_watched.load(Relaxed) && {
            // SeqCst: against the two in `watch`. The store also releases the name to that, and the
            // load acquires the end of any use of the name from `unwatch`.
            card.state.store(state, SeqCst);
            !self.is_watched.load(SeqCst)
        }
    }

    /// Notes that the ledger is watching from now on, and gives each holder's card to `enter`.
    ///
    /// # Safety
    /// The shard is locked.
    pub(super) unsafe fn watch(&self, mut enter: impl FnMut(u64, Name)) {
        // SeqCst, here and below: against a holder's mark and its look.
        self.is_watched.store(true, SeqCst);
        let spares = self.spares.get().map_or(&[][..], |spares| &spares[..]);
        for (number, card) in (FIRST..).zip([&self.first].into_iter().chain(spares)) {
            let state = loop {
                match card.state.load(SeqCst) {
                    COMING if is_still(|| card.state.load(Relaxed) == COMING) => nap(),
                    COMING => {}
                    state => break state,
                }
            };
            // SAFETY: Card.
            let name = (state == HELD).then(|| unsafe { card.name() });
            name.flatten().into_iter().for_each(|name| enter(number, name));
        }
    }

    /// # Safety
    /// The shard is locked.
    pub(super) unsafe fn unwatch(&self) {
        // Release: our use of the names, to the last load in `mark_unwatched`.
        self.is_watched.store(false, Release);
    }
}

/// Consecutive threads get numbers that are far apart among the spares.
#[inline]
fn thread_number() -> usize {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    std::thread_local!(static NUMBER: Cell<Option<usize>> = const { Cell::new(None) });
    let number = NUMBER.get().unwrap_or_else(|| NEXT.fetch_add(7, Relaxed));
    NUMBER.set(Some(number));
    number
}
