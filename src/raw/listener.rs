//! The go flag of a task: putting a waker in a word, and taking one out.

use core::ptr;
use core::sync::atomic::Ordering::Release;
use core::task::Waker;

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

/// Remembers which waker a waiter last put in a word.
pub(super) struct Listener(WakerId);

impl Listener {
    pub(super) const DEAF: Self = Self(WakerId::NONE);

    /// Makes a slot of `waker`, and the listener to keep if that slot goes into a word.
    ///
    /// The id is that of the slot's own waker, so no other waker can reuse its address meanwhile.
    #[inline]
    pub(super) fn with_slot(waker: Waker) -> (Self, Flag) {
        (Self(WakerId::of(&waker)), Flag::slot(Slot::new(Plain::new(waker))))
    }

    /// Whether a slot was put out. It may have been raised since.
    #[inline]
    pub(super) fn has_listened(&self) -> bool {
        self.0 != WakerId::NONE
    }

    /// Has `word`, which held `seen`, wake `waker`. Returns `false` if the word changed first.
    ///
    /// # Safety
    /// `seen` was read from `word` and is `Nil` or a slot, and only this listener puts flags there.
    #[inline]
    pub(super) unsafe fn listen(&mut self, word: &Word, seen: Value, waker: &Waker) -> bool {
        if seen.flag().is_some() && self.0 == WakerId::of(waker) {
            return true;
        }
        let (listener, flag) = Self::with_slot(waker.clone());
        // Release: the slot's waker, to the Acquire of whoever swaps the flag out.
        let placed = word.replace(seen, Value::Flag(flag), Release);
        let spare = if placed {
            *self = listener;
            seen.flag()
        } else {
            Some(flag)
        };
        if let Some(spare) = spare {
            // SAFETY: Flag. We took the old one out, or never put the new one in.
            unsafe { discard(spare) };
        }
        placed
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
        Go::Reserved(_) => unreachable!("a task's own flag is a slot"),
    }
}
