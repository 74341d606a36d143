//! The paper's Try, Exit and Abort, in its order and under its line numbers.
//!
//! Only the `listen` of [`Queue::advance`] may run foreign code, and the process is whole by then.
//! Exit and Abort return the flag of lines 8 and 11, for the caller to raise once it is whole too.

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::word::{Flag, Node, Tail, Value, Word};

/// The paper's shared variables.
pub(crate) struct Queue {
    tail: Tail,
    /// The node of a holder that came by the fast path. `Nil` whenever it is not in the queue.
    sentinel: Word,
}

/// The paper's local variables, for a process that has a node in the queue.
pub(super) struct Process {
    pub(super) mynode: Node,
    pred: Node,
}

/// How line 2 ended.
pub(super) enum Joined {
    /// The lock was free, and this node now holds it.
    Holding(Node),
    Queued(Process),
}

/// How a pass over lines 3 to 6 ended.
pub(super) enum Turn {
    /// The process holds the lock, and has only `mynode` left.
    Come,
    /// Line 4: a live process is ahead.
    Wait,
    /// The pass ran out of rounds. The process has no flag out.
    Unfinished,
}

/// The flags that an abort took out of the queue, and that its caller now owns.
#[must_use]
pub(super) struct Aborted {
    /// The process's own flag, to discard.
    pub(super) own: Option<Flag>,
    /// The successor's flag, to raise.
    pub(super) successor: Option<Flag>,
    /// The process, if it left `Kept` in its node.
    pub(super) kept: Option<Process>,
}

impl Queue {
    pub(crate) const fn new() -> Self {
        Self { tail: Tail::free(), sentinel: Word::nil() }
    }

    /// The fast path: takes a free lock, with the sentinel for a node.
    #[inline]
    pub(super) fn lock_if_free(&self) -> bool {
        // Acquire: the last holder's writes, from the Release on `TAIL` in `exit`.
        self.tail.replace(None, Some(Node::SENTINEL), Acquire)
    }

    /// Whether a holder came by the fast path and nobody has joined since. `TAIL` names the
    /// sentinel at no other time. Any other node proves nothing: it may have aborted.
    #[inline]
    pub(super) fn has_lone_holder(&self) -> bool {
        self.tail.load(Relaxed).is_some_and(Node::is_sentinel)
    }

    /// Line 1: gives the process back if its place is regained.
    ///
    /// # Safety
    /// `me` is the [`Aborted::kept`] of an abort from this queue.
    pub(super) unsafe fn reenter(&self, me: Process) -> Option<Process> {
        // SAFETY: Node. A kept node is the seat's until it writes `Gone`.
        // Acquire: the splicer's last use of the node, from the Release in line 6 or 9.
        if let Value::Kept(_) = unsafe { self.word(me.mynode) }.swap(Value::Nil, Acquire) {
            return Some(me);
        }
        // SAFETY: Node. The successor took `Kept` out, and so gave the node back.
        unsafe { self.free(me.mynode) };
        None
    }

    /// Line 2: joins the back of the queue.
    #[inline]
    pub(super) fn join(&self) -> Joined {
        let mynode = Node::new();
        // Release: our new node, to the next line 2. Acquire: likewise the predecessor's node, or
        // the last holder's writes, from the Release on `TAIL` in `exit`.
        match self.tail.swap(mynode, AcqRel) {
            Some(pred) => Joined::Queued(Process { mynode, pred }),
            None => Joined::Holding(mynode),
        }
    }

    /// Lines 3 to 6, for at most `rounds` rounds.
    ///
    /// The paper swaps `&go` in and then looks at what came out. This looks first, so that a flag
    /// goes only into a live node: `listen` gets the word and what it held, and returns `false`
    /// if the word changed before it could put a flag there. Line 5 has no counterpart, since a
    /// flag is raised only once.
    ///
    /// # Safety
    /// `me` is in this queue and has not aborted.
    #[inline]
    pub(super) unsafe fn advance(
        &self,
        me: &mut Process,
        rounds: usize,
        mut listen: impl FnMut(&Word, Value) -> bool,
    ) -> Turn {
        for _ in 0..rounds {
            // SAFETY: Node. Only we can free our predecessor's node, or give it back.
            let word = unsafe { self.word(me.pred) };
            // Line 3, and line 6 from the second round on.
            // Acquire: all that the predecessor did, from the Release in line 7 or 10 or `retire`.
            match word.load(Acquire) {
                Value::Token => {
                    // SAFETY: Node. We found `Token`.
                    unsafe { self.free(me.pred) };
                    return Turn::Come;
                }
                Value::Gone(pred) => {
                    // SAFETY: Node. We found `Gone`.
                    unsafe { self.free(me.pred) };
                    me.pred = pred;
                }
                // The seat may come back, so this splice is a race against line 1.
                seen @ Value::Kept(pred) => {
                    // Acquire: from line 10 again, as the seat may have come and gone since the
                    // load. Release: our use of the node, to line 1 or `retire`, which free it.
                    if word.replace(seen, Value::Nil, AcqRel) {
                        me.pred = pred;
                    }
                }
                seen @ (Value::Nil | Value::Flag(_)) => {
                    if listen(word, seen) {
                        return Turn::Wait; // Line 4.
                    }
                }
            }
        }
        Turn::Unfinished
    }

    /// Exit: releases the lock, and returns the flag for line 8.
    ///
    /// # Safety
    /// `mynode` holds this queue's lock, and is not used again.
    #[inline]
    #[must_use]
    pub(super) unsafe fn exit(&self, mynode: Node) -> Option<Flag> {
        // Release: our writes, to the Acquire in `lock_if_free` or line 2.
        if self.tail.replace(Some(mynode), None, Release) {
            if let Some(cell) = mynode.0 {
                // SAFETY: Node. We moved `TAIL` from our node to free.
                unsafe { cell.take() };
            }
            return None;
        }
        // Line 7.
        // SAFETY: Node. It is ours until this swap.
        // Release: our writes, to line 6 or 9. Acquire: the flag, from the Release in `listen`.
        let v = unsafe { self.word(mynode) }.swap(Value::Token, AcqRel);
        v.flag() // Line 8.
    }

    /// Abort: leaves the queue. With `keep`, the node stays the caller's, for line 1.
    ///
    /// # Safety
    /// `me` is in this queue and has not aborted.
    #[inline]
    pub(super) unsafe fn abort(&self, mut me: Process, keep: bool) -> Aborted {
        // Line 9.
        // SAFETY: Node. Only we can free our predecessor's node, or give it back.
        // Acquire: as in line 6. Release: our use of a kept node, to line 1 or `retire`.
        let v = unsafe { self.word(me.pred) }.swap(Value::Nil, AcqRel);
        match v {
            // SAFETY: Node, for we found `Token`; and Token, for that made us the holder.
            Value::Token => unsafe {
                self.free(me.pred);
                return Aborted { own: None, successor: self.exit(me.mynode), kept: None };
            },
            Value::Gone(pred) => {
                // SAFETY: Node. We found `Gone`.
                unsafe { self.free(me.pred) };
                me.pred = pred;
            }
            Value::Kept(pred) => me.pred = pred,
            Value::Nil | Value::Flag(_) => {}
        }
        let own = v.flag();

        // Line 10.
        let mark = if keep { Value::Kept(me.pred) } else { Value::Gone(me.pred) };
        // SAFETY: Node. It is ours until this swap.
        // Release: our use of both nodes, to line 6 or 9. Acquire: the flag, from `listen`.
        let v = unsafe { self.word(me.mynode) }.swap(mark, AcqRel);
        Aborted { own, successor: v.flag(), kept: keep.then_some(me) } // Line 11.
    }

    /// Gives up a kept node for good. The paper's processes never end, so it has no such line.
    ///
    /// # Safety
    /// As for [`reenter`](Self::reenter).
    pub(super) unsafe fn retire(&self, me: Process) {
        // SAFETY: Node. A kept node is the seat's until this swap.
        // Release: our use of the node, to line 6 or 9, which free it. Acquire: as in line 1.
        let v = unsafe { self.word(me.mynode) }.swap(Value::Gone(me.pred), AcqRel);
        if !matches!(v, Value::Kept(_)) {
            // SAFETY: Node. The successor took `Kept` out, and so gave the node back.
            unsafe { self.free(me.mynode) };
        }
    }

    /// # Safety
    /// `node` belongs to this queue, and is not freed before the last use of the reference.
    #[inline]
    unsafe fn word(&self, node: Node) -> &Word {
        // SAFETY: the caller's promise.
        node.0.map_or(&self.sentinel, |cell| unsafe { cell.get() })
    }

    /// # Safety
    /// `node` belongs to this queue, and the Node invariant makes it the caller's to free.
    #[inline]
    unsafe fn free(&self, node: Node) {
        match node.0 {
            // SAFETY: the caller's promise.
            Some(cell) => _ = unsafe { cell.take() },
            // Relaxed: the sentinel is next used after `TAIL` has been free, which our exit
            // precedes.
            None => self.sentinel.store(Value::Nil, Relaxed),
        }
    }
}

impl Drop for Queue {
    /// Frees the aborted nodes that no successor came to splice, and the node before them.
    fn drop(&mut self) {
        // Relaxed, twice: `&mut self` comes after every other use of the queue.
        let mut last = self.tail.load(Relaxed);
        while let Some(Node(Some(cell))) = last {
            // SAFETY: Node. Nothing borrows the queue, so each node in it was given up, or has an
            // owner that was forgotten and never runs again.
            last = match unsafe { cell.take() }.load(Relaxed) {
                Value::Gone(pred) | Value::Kept(pred) => Some(pred),
                _ => None,
            };
        }
    }
}
