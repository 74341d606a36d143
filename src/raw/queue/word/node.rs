//! The names of nodes.

use core::ptr::{self, NonNull};

use super::{Old, TAG_BITS, Value, Word, tag, with_tag};
use crate::raw::queue::cell::{free_cell, new_cell};

/// Who gets a lock that is released. It never changes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Fairness {
    /// The first waiter.
    Fifo = 0,
    /// Whoever takes the gate.
    Barging = 2,
}

/// The name of a node: the address of a cell, or none for the sentinel, so that a queue which
/// nobody borrows may move. Copying a name copies no ownership.
///
/// In `TAIL`, and in its owner's hands, a name is tagged with the queue's [`Fairness`]. So a holder
/// needs only its node's name to unlock. One that barged has no node: in the place of a name it keeps
/// the value that it is to leave in the gate.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Node(pub(super) *mut ());

// SAFETY: a name is only an address, and the cell that it leads to is atomic.
unsafe impl Send for Node {}
// SAFETY: as above.
unsafe impl Sync for Node {}

impl Node {
    pub(crate) const SENTINEL: Self = Self::sentinel(Fairness::Fifo);

    pub(super) const fn sentinel(fairness: Fairness) -> Self {
        Self(ptr::without_provenance_mut(fairness as usize))
    }

    /// Makes a node that holds nil.
    #[inline]
    pub(crate) fn new(fairness: Fairness) -> Self {
        let cell = new_cell(Word::new(Value::NIL)).cast::<()>();
        Self(cell.as_ptr().map_addr(|addr| addr + fairness as usize))
    }

    /// What a barger keeps, to leave `open` in the gate.
    pub(crate) fn barger(open: Value) -> Self {
        Self(open.0)
    }

    pub(crate) fn is_barger(self) -> bool {
        Value(self.0).is_free()
    }

    /// The open gate that a [`barger`](Self::barger) is to leave.
    pub(crate) fn open_gate(self) -> Option<Value> {
        self.is_barger().then_some(Value(self.0))
    }

    pub(crate) fn fairness(self) -> Fairness {
        if tag(self.0) == 0 { Fairness::Fifo } else { Fairness::Barging }
    }

    /// This name with the tag of `other`.
    pub(crate) fn tagged_like(self, other: Self) -> Self {
        Self(with_tag(self.0, tag(other.0)))
    }

    /// Not for a barger's name, whose other bits are a count.
    pub(crate) fn is_sentinel(self) -> bool {
        self.0.addr() <= TAG_BITS
    }

    /// # Safety
    /// This is not the sentinel, and is not freed before the last use of the reference.
    pub(crate) unsafe fn word<'a>(self) -> &'a Word {
        // SAFETY: the caller's promise.
        unsafe { &*with_tag(self.0, 0).cast() }
    }

    /// The same, for a node that may be the `sentinel`.
    ///
    /// # Safety
    /// The node is not freed before the last use of the reference.
    pub(crate) unsafe fn word_or(self, sentinel: &Word) -> &Word {
        // SAFETY: the caller's promise.
        unsafe { with_tag(self.0, 0).cast::<Word>().as_ref() }.unwrap_or(sentinel)
    }

    /// Frees the node, and returns what it held.
    ///
    /// # Safety
    /// This is not the sentinel, and the Node invariant makes it the caller's to free.
    #[inline]
    pub(crate) unsafe fn free(self) -> Old {
        // SAFETY: the caller's promise.
        let word: Word = unsafe { free_cell(NonNull::new_unchecked(with_tag(self.0, 0).cast())) };
        Old(Value(word.0.into_inner()))
    }
}
