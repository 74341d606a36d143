//! The go flag of a task: putting a waker in a word, and taking one out.

use core::sync::atomic::Ordering::AcqRel;
use core::task::Waker;
use core::{mem, ptr};

use super::word::{Flag, Go, Slot, Value, Word};
use crate::sys::Plain;

/// The two addresses that [`Waker::will_wake`] compares. A waiter remembers them because it may
/// not look into its own slot, which another thread can free at any moment.
#[derive(Clone, Copy, PartialEq)]
struct WakerId {
    data: usize,
    vtable: usize,
}

impl WakerId {
    /// No vtable has address zero.
    const NONE: Self = Self { data: 0, vtable: 0 };

    #[inline]
    fn of(waker: &Waker) -> Self {
        Self { data: waker.data().addr(), vtable: ptr::from_ref(waker.vtable()).addr() }
    }
}

/// Remembers the slot that a waiter last put in a word.
#[derive(Clone, Copy)]
pub(super) struct Listener {
    waker: WakerId,
    /// Its [`Flag::id`].
    slot: usize,
}

/// How [`Listener::listen`] ended.
pub(super) enum Listened {
    /// The flag is in. The caller owns the `foreign` slot whose place it took.
    Placed { foreign: Option<Flag> },
    /// The word changed first.
    Missed,
}

impl Listener {
    pub(super) const DEAF: Self = Self { waker: WakerId::NONE, slot: 0 };

    /// Makes a slot of `waker`, and the listener to keep if that slot goes into a word.
    ///
    /// The id is that of the slot's own waker, so no other waker can reuse its address meanwhile.
    #[inline]
    pub(super) fn with_slot(waker: Waker) -> (Self, Flag) {
        let (id, flag) = (WakerId::of(&waker), Flag::slot(Slot::new(Plain::new(waker))));
        (Self { waker: id, slot: flag.id() }, flag)
    }

    /// Whether a slot was put out. It may have been raised since.
    #[inline]
    pub(super) fn has_listened(&self) -> bool {
        self.slot != 0
    }

    /// Whether `flag`, found ahead of this listener, may be dropped unraised.
    ///
    /// A later slot may have our old one's address, but nobody waits on it: by the Forward
    /// invariant, a successor's slot that lies ahead of us is older than ours.
    #[inline]
    pub(super) fn made(&self, flag: Flag) -> bool {
        flag.id() == self.slot
    }

    /// Has `word`, which held `seen`, wake `waker`. Only a head is `starving`.
    ///
    /// # Safety
    /// `seen` was read from `word` and is live. Any flag there is a slot, and one that has not
    /// moved is this listener's.
    #[inline]
    pub(super) unsafe fn listen(
        &mut self,
        word: &Word,
        seen: Value,
        waker: &Waker,
        starving: bool,
    ) -> Listened {
        if seen.flag().is_some_and(|flag| !flag.has_moved()) && self.waker == WakerId::of(waker) {
            return Listened::Placed { foreign: None };
        }
        let (listener, flag) = Self::with_slot(waker.clone());
        // Release: the slot's waker, to the Acquire of whoever takes the flag out.
        // Acquire: the old slot's waker, from the Release that put it there.
        let Ok(old) = word.replace(seen, Value::Flag(flag.starving_if(starving)), AcqRel) else {
            // SAFETY: Flag. It never went in.
            unsafe { discard(flag) };
            return Listened::Missed;
        };
        let (before, mut foreign) = (mem::replace(self, listener), old.flag());
        if let Some(own) = foreign.take_if(|flag| before.made(*flag)) {
            // SAFETY: Flag. We took it out.
            unsafe { discard(own) };
        }
        Listened::Placed { foreign }
    }
}

/// # Safety
/// As for [`take_waker`].
#[cold]
unsafe fn discard(flag: Flag) {
    // SAFETY: the caller's promise.
    drop(unsafe { take_waker(Some(flag)) });
}

/// Frees a slot and returns its waker.
///
/// # Safety
/// The caller owns `flag`, by the Flag invariant.
#[inline]
pub(super) unsafe fn take_waker(flag: Option<Flag>) -> Option<Waker> {
    match flag?.go() {
        // SAFETY: the caller's promise.
        Go::Slot(slot) => Some(unsafe { slot.take() }.into_inner()),
        Go::Reserved(_) => unreachable!("a reserved seat's flag never moves"),
    }
}
