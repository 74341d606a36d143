//! The go flag of a task: putting a waker in a word, and taking one out.

use core::sync::atomic::Ordering::{AcqRel, Relaxed};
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

/// How a try at putting a flag in a word ended.
pub(super) enum Listened {
    /// The flag is in. The caller owns the `old` one whose place it took.
    Placed { old: Option<Flag> },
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

    /// Has `word`, which held `seen`, wake `waker`. Only a head is `starving`. An old slot of its
    /// own is dropped, not returned.
    ///
    /// # Safety
    /// `seen` was read from `word` and is live. Any flag there is a slot, and one that has not
    /// moved is this listener's.
    #[inline(always)]
    pub(super) unsafe fn listen(
        &mut self,
        word: &Word,
        seen: Value,
        waker: &Waker,
        starving: bool,
    ) -> Listened {
        // Neighbours: the flag is ours, so there is nothing to write.
        if seen.flag().is_some_and(|flag| !flag.has_moved()) && self.waker == WakerId::of(waker) {
            return Listened::Placed { old: None };
        }
        let (listener, flag) = Self::with_slot(waker.clone());
        let Listened::Placed { mut old } = put_flag(word, seen, flag, starving) else {
            // SAFETY: Flag. It is not in.
            unsafe { discard(flag) };
            return Listened::Missed;
        };
        let before = mem::replace(self, listener);
        if let Some(own) = old.take_if(|flag| before.made(*flag)) {
            // SAFETY: Flag. We took it out.
            unsafe { discard(own) };
        }
        Listened::Placed { old }
    }
}

/// The write of lines 3 and 6: puts `flag` in a `word` that held `seen`. If it misses, the flag is
/// still the caller's. `seen` is live, unless the caller is `starving`, and so `word` is the gate.
#[inline]
pub(super) fn put_flag(word: &Word, seen: Value, flag: Flag, starving: bool) -> Listened {
    if starving {
        return insist(word, flag.starving());
    }
    // Release: the flag, to the Acquire of whoever takes it out. Acquire: the old slot's waker,
    // from the Release that put it there. It may be another than was seen, at the same address.
    match word.replace(seen, Value::Flag(flag), AcqRel) {
        Ok(old) => Listened::Placed { old: old.flag() },
        Err(_) => Listened::Missed,
    }
}

/// A starving head swaps, as the paper does, since bargers could fail its compare-and-swap for
/// ever. If that takes a free gate, it saves the gate for itself.
#[cold]
fn insist(gate: &Word, flag: Flag) -> Listened {
    // Release: as in `put_flag`. Acquire: the last holder's writes, as in `barge`.
    let old = gate.swap(Value::Flag(flag), AcqRel);
    if old.is_live() {
        return Listened::Placed { old: old.flag() };
    }
    // Relaxed: only the head takes it.
    gate.store(Value::Saved, Relaxed);
    Listened::Missed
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
