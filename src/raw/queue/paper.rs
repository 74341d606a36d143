//! Lines 1 to 11 of the paper, in its order and under its numbers.
//!
//! Line 4, the wait, is a future that returns `Pending`. Line 5 has no counterpart, since a flag is
//! raised only once. Lines 8 and 11 return the flag, and their caller raises it.

use core::sync::atomic::Ordering::{AcqRel, Acquire};

use super::word::{Fairness, Flag, Node, Put, Value};
use super::{Place, Process, Queue};

// Try

/// Where line 2 has left a new process.
pub(crate) enum Joined {
    Behind(Place),
    /// The queue was empty, so this node now holds the lock.
    Holder(Node),
}

impl Queue {
    /// Line 1: says whether the place is regained. If not, its node is freed.
    ///
    /// # Safety
    /// `place` was kept by line 10 on this queue, and has not been used since.
    pub(crate) unsafe fn reenter(&self, place: Place) -> bool {
        // SAFETY: Node. A kept node is still its owner's.
        // Acquire: the splicer's last use of the node, from the Release in line 6 or 9.
        let is_regained = unsafe { self.word(place.mynode) }.swap(Value::NIL, Acquire).is_kept();
        if !is_regained {
            // SAFETY: Node. The successor took the tombstone out, and so gave the node back.
            unsafe { self.free(place.mynode) };
        }
        is_regained
    }

    /// Line 2. `fairness` is the queue's.
    #[inline]
    pub(crate) fn join(&self, fairness: Fairness) -> Joined {
        let mynode = Node::new(fairness);
        // Release: our new node, to the next line 2. Acquire: likewise the predecessor's node, or
        // the last holder's writes, from the Release on `TAIL` of the last to leave.
        match self.tail.swap(mynode, AcqRel) {
            Some(pred) => Joined::Behind(Place { mynode, pred }),
            None => Joined::Holder(mynode),
        }
    }
}

impl Process<'_, '_> {
    /// The read of lines 3 and 6.
    ///
    /// The paper swaps `&go` in and then looks at what came out. Here a process reads first and
    /// [registers](Self::register) after, so that a flag goes only into a live node.
    #[inline]
    pub(crate) fn read(&self) -> Value {
        // Acquire: all that the predecessor did, from the Release in line 7 or 10.
        self.pred().load(Acquire)
    }

    /// The loop round line 6: splices aborted predecessors out, and returns what the first other
    /// one holds. It gives up after `rounds` splices.
    #[inline(always)]
    pub(crate) fn skip_aborted(&mut self, rounds: usize) -> Option<Value> {
        for _ in 0..rounds {
            let v = self.read();
            let Some(next) = v.onward() else { return Some(v) };
            if v.is_kept() {
                // The owner may come back, so this splice is a race against line 1.
                // Acquire: from line 10 again, as the owner may have come and gone since the load.
                // Release: our use of the node, to line 1, which frees it.
                let tombstone = self.pred().replace(v, Value::NIL, AcqRel);
                if let Some(next) = tombstone.and_then(|tombstone| tombstone.onward()) {
                    self.place.pred = next;
                }
            } else {
                // SAFETY: Node. We found it gone, so it is not the sentinel.
                unsafe { self.place.pred.free() };
                self.place.pred = next;
            }
        }
        None
    }

    /// The write of lines 3 and 6: puts `flag` in the predecessor's node, if that still holds the
    /// live value `seen`.
    #[inline]
    pub(crate) fn register(&self, seen: Value, flag: Flag) -> Put {
        // Release: the flag, to the Acquire of whoever takes it out. Acquire: the old slot's waker,
        // from the Release that put it there. It may be another than was seen, at the same address.
        self.pred().put(seen, flag, AcqRel)
    }

    /// The end of the loop: the process becomes the holder, and has only its own node left.
    ///
    /// # Safety
    /// The latest [`read`](Self::read) found the token.
    #[inline]
    pub(crate) unsafe fn take_token(self) -> Node {
        // SAFETY: Node. We found the token.
        unsafe { self.queue.free(self.place.pred) };
        self.place.mynode
    }
}

// Exit

impl Queue {
    /// Lines 7 and 8.
    ///
    /// # Safety
    /// `mynode` holds this queue's lock, and is not used again.
    pub(crate) unsafe fn pass_token(&self, mynode: Node) -> Option<Flag> {
        // SAFETY: Node. It is ours until this swap.
        // Release: our writes, to line 6 or 9. Acquire: the flag, from whoever put it there.
        unsafe { self.word(mynode) }.swap(Value::TOKEN, AcqRel).into_flag()
    }
}

// Abort

/// What line 9 found.
pub(crate) enum Ahead<'q, 'p> {
    /// A live process, whose node held this flag.
    Live(Process<'q, 'p>, Option<Flag>),
    /// An aborted one, which is now spliced out.
    Aborted(Process<'q, 'p>),
    /// This right to the lock, so the process has become the holder.
    Lock(Value),
}

impl<'q, 'p> Process<'q, 'p> {
    /// Line 9, which leaves `nil` ahead: nil itself, or at a gate perhaps "owed".
    #[inline(always)]
    pub(crate) fn withdraw(self, nil: Value) -> Ahead<'q, 'p> {
        // Acquire: as in line 6. Release: our use of a kept node, to line 1, which frees it.
        let v = self.pred().swap(nil, AcqRel);
        if v.is_live() {
            return Ahead::Live(self, v.into_flag());
        }
        if !v.is_kept() {
            // SAFETY: Node. We found the right to the lock, or found the node gone.
            unsafe { self.queue.free(self.place.pred) };
        }
        let Some(next) = v.onward() else { return Ahead::Lock(*v) };
        self.place.pred = next;
        Ahead::Aborted(self)
    }

    /// Lines 10 and 11. With `keep`, the node stays its owner's, for line 1.
    pub(crate) fn mark_aborted(self, keep: bool) -> Option<Flag> {
        // Release: our use of both nodes, to line 6 or 9. Acquire: the flag, as in line 7.
        self.mynode().swap(Value::tombstone(self.place.pred, keep), AcqRel).into_flag()
    }
}
