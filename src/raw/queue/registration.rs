//! The go flag of a task: keeping its latest waker in a word.

use core::task::Waker;
use core::{mem, ptr};

use super::word::{Flag, Priority, Put, Value};

/// Remembers the slot that a waiter last put in a word. It may not look into that slot, which
/// another thread can free at any moment, so it keeps addresses, and only ever compares them.
#[derive(Clone, Copy)]
pub(crate) struct Registration {
    /// What [`Waker::will_wake`] would compare. No vtable has address zero.
    waker: [usize; 2],
    slot: usize,
}

/// How [`Registration::register`] ended.
pub(crate) enum Registered {
    /// The word will wake the waker.
    Done,
    /// The same, but another waiter's slot had to come out for that.
    Displaced(Flag),
    /// The word changed first.
    Missed,
}

fn addresses(waker: &Waker) -> [usize; 2] {
    [waker.data().addr(), ptr::from_ref(waker.vtable()).addr()]
}

impl Registration {
    /// Has put no slot out.
    pub(crate) const NONE: Self = Self { waker: [0; 2], slot: 0 };
    /// Has no slot out, and counts as having been woken. No slot has this address.
    pub(crate) const WOKEN: Self = Self { waker: [0; 2], slot: 1 };

    /// Makes a slot of `waker`, and the registration to keep if that slot goes into a word.
    ///
    /// The addresses are those of the slot's own waker, so no other can reuse them meanwhile.
    #[inline]
    pub(crate) fn with_slot(waker: Waker) -> (Self, Flag) {
        let (waker, slot) = (addresses(&waker), Flag::slot(waker));
        (Self { waker, slot: slot.value().address() }, slot)
    }

    /// Whether a slot was put out, or the waiter counts as woken. It may have been raised since.
    pub(crate) fn has_registered(&self) -> bool {
        self.slot != Self::NONE.slot
    }

    /// Whether the waiter's last poll ended with its slot in a word.
    pub(crate) fn is_asleep(&self) -> bool {
        self.waker != Self::NONE.waker
    }

    /// Notes that the waiter has woken itself. It will make a new slot to register again.
    pub(crate) fn stay_awake(&mut self) {
        self.waker = Self::NONE.waker;
    }

    /// Whether `flag`, found ahead of this waiter, is its own, and may be dropped unraised.
    ///
    /// A later slot may have our old one's address, but nobody waits on it: by the Forward
    /// invariant, a successor's slot that lies ahead of us is older than ours.
    pub(crate) fn is_own(&self, flag: Value) -> bool {
        flag.address() == self.slot
    }

    /// Its priority if it has to register again, given what the word ahead holds now. If its slot
    /// has gone, it was woken for a turn, which it has then lost.
    pub(crate) fn priority(&self, seen: Value) -> Priority {
        Priority::starving_if(self.has_registered() && !self.is_own(seen))
    }

    /// Has a word, which held the live value `seen`, wake `waker`. `put` writes a slot there.
    #[inline(always)]
    pub(crate) fn register(
        &mut self,
        seen: Value,
        waker: &Waker,
        put: impl FnOnce(Flag) -> Put,
    ) -> Registered {
        // By Neighbours this flag is ours, so there is nothing to write.
        if seen.is_unmoved() && self.waker == addresses(waker) {
            return Registered::Done;
        }
        let (new, slot) = Self::with_slot(waker.clone());
        let old = match put(slot) {
            Put::Done(old) => old,
            Put::Failed(slot) => {
                discard(slot);
                return Registered::Missed;
            }
        };
        let before = mem::replace(self, new);
        match old {
            None => Registered::Done,
            Some(own) if before.is_own(own.value()) => {
                discard(own);
                Registered::Done
            }
            Some(other) => Registered::Displaced(other),
        }
    }
}

#[cold]
fn discard(slot: Flag) {
    drop(slot.into_waker());
}
