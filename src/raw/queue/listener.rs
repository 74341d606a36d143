//! The go flag of a task: keeping its latest waker in a word.

use core::task::Waker;
use core::{mem, ptr};

use crate::raw::word::{Flag, Standing, Value};

/// Remembers the slot that a waiter last put in a word. It may not look into that slot, which
/// another thread can free at any moment, so it keeps addresses, and only ever compares them.
#[derive(Clone, Copy)]
pub(crate) struct Listener {
    /// What [`Waker::will_wake`] would compare. No vtable has address zero.
    waker: [usize; 2],
    slot: usize,
}

fn addresses(waker: &Waker) -> [usize; 2] {
    [waker.data().addr(), ptr::from_ref(waker.vtable()).addr()]
}

impl Listener {
    /// Has put no slot out.
    pub(crate) const DEAF: Self = Self { waker: [0; 2], slot: 0 };

    /// Has no slot out. One that is starving counts as having been woken, with a slot at an address
    /// that no slot has.
    pub(crate) fn resting(standing: Standing) -> Self {
        Self { slot: standing as usize, ..Self::DEAF }
    }

    /// Makes a slot of `waker`, and the listener to keep if that slot goes into a word.
    ///
    /// The addresses are those of the slot's own waker, so no other can reuse them meanwhile.
    pub(crate) fn with_slot(waker: Waker) -> (Self, Flag) {
        let (waker, slot) = (addresses(&waker), Flag::slot(waker));
        (Self { waker, slot: slot.value().address() }, slot)
    }

    /// Whether a slot was put out. It may have been raised since.
    pub(crate) fn has_listened(&self) -> bool {
        self.slot != 0
    }

    /// Whether the waiter's last poll ended by listening.
    #[cfg(feature = "std")]
    pub(crate) fn is_asleep(&self) -> bool {
        self.waker != Self::DEAF.waker
    }

    /// Notes that the waiter has woken itself. It will make a new slot to listen again.
    pub(crate) fn stay_awake(&mut self) {
        self.waker = Self::DEAF.waker;
    }

    /// Whether `flag`, found ahead of this listener, is its own, and may be dropped unraised.
    ///
    /// A later slot may have our old one's address, but nobody waits on it: by the Forward
    /// invariant, a successor's slot that lies ahead of us is older than ours.
    pub(crate) fn made(&self, flag: Value) -> bool {
        flag.address() == self.slot
    }

    /// Its standing if it has to listen again as the head, given what the word ahead holds now. Any
    /// news since it last listened was a turn, which it has then lost.
    pub(crate) fn standing(&self, seen: Value) -> Standing {
        Standing::starving_if(self.has_listened() && !self.made(seen))
    }

    /// Has a word, which held the live value `seen`, wake `waker`. `put` writes a slot there.
    ///
    /// Returns `None` if the word changed first, and otherwise any slot but its own that came out.
    #[inline(always)]
    pub(crate) fn register(
        &mut self,
        seen: Value,
        waker: &Waker,
        put: impl FnOnce(Flag) -> Result<Option<Flag>, Flag>,
    ) -> Option<Option<Flag>> {
        // Neighbours: the flag is ours, so there is nothing to write.
        if seen.is_unmoved() && self.waker == addresses(waker) {
            return Some(None);
        }
        let (listener, slot) = Self::with_slot(waker.clone());
        let mut old = put(slot).map_err(discard).ok()?;
        let before = mem::replace(self, listener);
        if let Some(own) = old.take_if(|old| before.made(old.value())) {
            discard(own);
        }
        Some(old)
    }
}

#[cold]
fn discard(slot: Flag) {
    drop(slot.into_waker());
}
