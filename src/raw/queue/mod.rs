//! The paper's queue. [`paper`] has its numbered lines, and this file its variables.
//!
//! Nothing here but a [`Registration`] runs foreign code. A step returns the flags that it takes
//! out, for its caller to raise once every state is written back.

// Below the paper: heap cells, and how nodes, flags and `TAIL` are packed into words.
pub(super) mod cell;
mod word;

mod paper;

// Beside the paper.
mod forward;
mod registration;
mod unlink;

use core::sync::atomic::Ordering::Relaxed;

pub(crate) use forward::Forwarded;
pub(crate) use paper::{Ahead, Joined};
pub(crate) use registration::{Registered, Registration};
pub(crate) use word::{Fairness, Flag, Go, Node, Priority, Put, Tail, Value, Word};

/// The paper's shared variables.
pub(crate) struct Queue {
    pub(super) tail: Tail,
    /// The one node that is not on the heap. It holds nil whenever it is not in the queue. A
    /// barging queue keeps it at the front for good, as its *gate*.
    pub(super) sentinel: Word,
}

/// The paper's local variables: where a process stands in its queue.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub(super) mynode: Node,
    pub(super) pred: Node,
}

/// A process between lines 2 and 10. Having one proves that its place is in its queue, so its steps
/// are safe to take. Those that may end it consume it.
pub(crate) struct Process<'q, 'p> {
    pub(super) queue: &'q Queue,
    pub(super) place: &'p mut Place,
}

impl Queue {
    pub(crate) const fn new(fairness: Fairness) -> Self {
        let sentinel = Word::in_lock(match fairness {
            Fairness::Fifo => Value::NIL,
            Fairness::Barging => Value::OPEN,
        });
        Self { tail: Tail::new(fairness), sentinel }
    }

    /// # Safety
    /// `place` came from line 1 or 2 on this queue. No copy of it takes steps meanwhile, and it is
    /// not used again once it has taken the token or aborted, except by line 1. A process that has
    /// taken the gate from just behind it keeps its place until it exits.
    pub(super) unsafe fn process<'p>(&self, place: &'p mut Place) -> Process<'_, 'p> {
        Process { queue: self, place }
    }

    /// # Safety
    /// `node` belongs to this queue, and is not freed before the last use of the reference.
    pub(super) unsafe fn word(&self, node: Node) -> &Word {
        // SAFETY: the caller's promise.
        unsafe { node.word_or(&self.sentinel) }
    }

    /// # Safety
    /// `node` belongs to this queue, and the Node invariant makes it the caller's to free.
    #[inline]
    unsafe fn free(&self, node: Node) {
        if node.is_sentinel() {
            // Relaxed: nobody writes there again before our own exit.
            self.sentinel.store(Value::NIL, Relaxed);
        } else {
            // SAFETY: the caller's promise.
            unsafe { node.free() };
        }
    }
}

impl Process<'_, '_> {
    /// The paper's `*mynode`.
    pub(super) fn mynode(&self) -> &Word {
        // SAFETY: Node. It is ours until a step consumes the process. It is not the sentinel, since
        // only line 2 makes a place, and with a node from the heap.
        unsafe { self.place.mynode.word() }
    }

    /// The paper's `*pred`.
    pub(super) fn pred(&self) -> &Word {
        // SAFETY: Node. Only we can free our predecessor's node, or give it back.
        unsafe { self.queue.word(self.place.pred) }
    }
}
