//! Giving nodes up when no successor comes to free them. The paper needs none of this, since its
//! processes and its queue never end.

use core::sync::atomic::Ordering::{AcqRel, Relaxed};

use super::word::{Flag, Node, Old, Value};
use super::{Place, Process, Queue};

impl Queue {
    /// Undoes line 2 if nobody has joined since: frees `mynode`, and returns what it held.
    ///
    /// # Safety
    /// `mynode` is the caller's, and is on the heap. `pred` is just ahead of it and holds no flag,
    /// or is `None` for the first node.
    #[inline]
    pub(crate) unsafe fn unlink(&self, mynode: Node, pred: Option<Node>) -> Option<Old> {
        // A flag means a successor, and spares `TAIL` a compare-and-swap that would fail.
        // SAFETY: Node. It is ours.
        if unsafe { mynode.word() }.load(Relaxed).has_address() {
            return None;
        }
        // Release: our writes and our use of `pred`, to the next Acquire on `TAIL`.
        // Acquire: a successor's use of our node, from its Release here.
        if !self.tail.replace(Some(mynode), pred.map(|pred| pred.tagged_like(mynode)), AcqRel) {
            return None;
        }
        // SAFETY: Node. We moved `TAIL` off our node.
        Some(unsafe { mynode.free() })
    }

    /// Whether nobody has joined behind `place`. The answer may be out of date at once.
    pub(crate) fn is_last(&self, place: Place) -> bool {
        self.tail.load(Relaxed) == Some(place.mynode)
    }

    /// Leaves a kept node to its successor.
    ///
    /// # Safety
    /// As for [`reenter`](Self::reenter).
    pub(crate) unsafe fn retire(&self, place: Place) {
        let gone = Value::tombstone(place.pred, false);
        // SAFETY: Node. A kept node is its owner's until this swap, and is so again if the
        // successor has taken the tombstone out.
        unsafe {
            // Release: as in line 10. Acquire: as in line 1.
            if !self.word(place.mynode).swap(gone, AcqRel).is_kept() {
                self.free(place.mynode);
            }
        }
    }
}

impl Process<'_, '_> {
    /// Lines 10 and 11 for good, unless the node is last and can be unlinked.
    ///
    /// # Safety
    /// The node ahead holds no flag.
    #[inline(always)]
    pub(crate) unsafe fn unlink_or_mark_aborted(self) -> Option<Flag> {
        // SAFETY: Node. It is ours, and the rest is the caller's promise.
        match unsafe { self.queue.unlink(self.place.mynode, Some(self.place.pred)) } {
            Some(old) => old.into_flag(),
            None => self.mark_aborted(false),
        }
    }
}

impl Drop for Queue {
    /// Frees the aborted nodes that no successor came to splice, and the node before them.
    fn drop(&mut self) {
        // Relaxed: `&mut self` comes after every other use of the queue.
        let mut last = self.tail.load(Relaxed);
        while let Some(node) = last.filter(|node| !node.is_sentinel()) {
            // SAFETY: Node. Nothing borrows the queue, so each node in it was given up, or has an
            // owner that was forgotten and never runs again.
            last = unsafe { node.free() }.onward();
        }
    }
}
