//! The paper's `&go`: what to do when there is news for a waiter.

use core::ptr::NonNull;
use core::task::Waker;

use super::{Value, tag, with_tag};
use crate::raw::queue::cell::{free_cell, new_cell};
use crate::sys::UnsafeCell;

/// How often a slot may be forwarded. Each hop leaves one aborted node ahead of its waiter.
pub(crate) const MAX_HOPS: usize = 9;
const STARVING: usize = 10;
const RUNNABLE: usize = 11;
const RUNNABLE_STARVING: usize = 12;

/// A flag that is in no word. Having one is the Flag invariant: it owns its slot, one count of
/// its reservation, or the one raise of a reader-writer lock's waiter.
#[must_use]
pub(crate) struct Flag(pub(super) NonNull<()>);

/// What a [`Flag`] stands for.
pub(crate) enum Go {
    Wake(Waker),
    /// Take the steps of this process: a mutex's reservation, or a reader-writer lock's waiter.
    Run(NonNull<()>),
}

/// Whether a waiter for a barging lock has lost a race.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Priority {
    Normal,
    /// It has had its turn and found the lock taken, so as the head it has the lock saved for it.
    Starving,
}

impl Priority {
    pub(crate) fn starving_if(is_starving: bool) -> Self {
        if is_starving { Self::Starving } else { Self::Normal }
    }
}

impl Flag {
    #[inline]
    pub(crate) fn slot(waker: Waker) -> Self {
        Self(new_cell(UnsafeCell::new(waker)).cast())
    }

    /// The flag of a `process` that others run for its owner. It is aligned as a cell is.
    pub(crate) fn runnable(process: NonNull<()>) -> Self {
        Self(process).with_tag(RUNNABLE)
    }

    /// Uses the flag up, which frees a slot.
    #[inline]
    pub(crate) fn into_go(self) -> Go {
        let is_slot = tag(self.0.as_ptr()) < RUNNABLE;
        let cell = self.with_tag(0).0;
        if !is_slot {
            return Go::Run(cell);
        }
        // SAFETY: Flag. The slot was ours, and `slot` made it of this type.
        Go::Wake(unsafe { free_cell(cell.cast::<UnsafeCell<Waker>>()) }.into_inner())
    }

    #[inline]
    pub(crate) fn into_waker(self) -> Waker {
        match self.into_go() {
            Go::Wake(waker) => waker,
            Go::Run(_) => unreachable!("only a slot moves, or lies in a mailbox"),
        }
    }

    /// The flag as a word would show it.
    pub(crate) fn value(&self) -> Value {
        Value(self.0.as_ptr())
    }

    /// A slot that [can move](Value::can_move), one node further ahead.
    pub(crate) fn forwarded(self) -> Self {
        let hops = tag(self.0.as_ptr());
        debug_assert!(hops < MAX_HOPS);
        self.with_tag(hops + 1)
    }

    /// A slot that has moved, one node further back. It still counts as moved.
    pub(crate) fn handed_back(self) -> Self {
        let hops = tag(self.0.as_ptr());
        debug_assert!(hops <= MAX_HOPS);
        self.with_tag(if hops > 1 { hops - 1 } else { 1 })
    }

    /// The flag of a head for which the lock is to be saved. It stays at the gate.
    pub(crate) fn starving(self) -> Self {
        let is_slot = tag(self.0.as_ptr()) < RUNNABLE;
        self.with_tag(if is_slot { STARVING } else { RUNNABLE_STARVING })
    }

    fn with_tag(self, tag: usize) -> Self {
        // SAFETY: a flag has an address, and tags leave it as it is.
        Self(unsafe { NonNull::new_unchecked(with_tag(self.0.as_ptr(), tag)) })
    }
}

impl From<Flag> for Value {
    fn from(flag: Flag) -> Self {
        flag.value()
    }
}

/// What can be told of a flag without owning it.
impl Value {
    /// The address of a flag's slot or process, wherever the flag has been.
    pub(crate) fn address(self) -> usize {
        with_tag(self.0, 0).addr()
    }

    /// Whether this is a slot with a hop to spare.
    pub(crate) fn can_move(self) -> bool {
        self.has_address() && tag(self.0) < MAX_HOPS
    }

    /// Whether this is a flag that its own waiter put where it is.
    pub(crate) fn is_unmoved(self) -> bool {
        self.is_flag() && !matches!(tag(self.0), 1..=MAX_HOPS)
    }

    pub(crate) fn is_starving(self) -> bool {
        self.is_flag() && matches!(tag(self.0), STARVING | RUNNABLE_STARVING)
    }
}
