//! The paper's Try, Exit and Abort, in its order and under its line numbers.
//!
//! Nothing here runs foreign code. Exit and Abort return the flags that they take out, for the
//! caller to raise once it is whole.

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::forward::Forward;
use super::gate::Standing;
use super::tail::{Order, Place, Tail};
use super::word::{Flag, Node, Value, Word};
use crate::observe::Observer;

/// The paper's shared variables.
pub(crate) struct Queue {
    tail: Tail,
    /// The node of a holder that came by the fast path. `Nil` whenever it is not in the queue.
    /// In a barging queue it is the gate.
    pub(super) sentinel: Word,
    pub(crate) observer: Observer,
}

/// The paper's local variables, for a process that has a node in the queue.
pub(super) struct Process {
    pub(super) mynode: Node,
    pub(super) pred: Node,
    pub(super) standing: Standing,
}

/// What a look at `TAIL` tells a newcomer.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Arrival {
    Free,
    /// A FIFO lock that is held, or has a queue.
    Busy,
    Barging,
}

/// How line 2 ended.
pub(super) enum Joined {
    /// The lock was free, and this node now holds it.
    Holding(Place),
    Queued(Process),
}

/// How a pass over lines 3 to 6 ended.
pub(super) enum Turn {
    /// The process holds the lock, and has only `mynode` left.
    Come,
    /// The gate or a live process is ahead, and held this. Line 4 is next, once a flag is there.
    Behind(Value),
    /// The pass ran out of rounds.
    Unfinished,
}

/// The flags that a step took out of the queue, and that its caller now owns.
#[derive(Default)]
#[must_use]
pub(super) struct Taken {
    /// From the predecessor's node: the process's own flag, or a slot that was forwarded there.
    pub(super) found: Option<Flag>,
    /// The successor's slot, if it could not be forwarded after all.
    pub(super) in_hand: Option<Flag>,
    /// The successor's flag, for line 8 or 11.
    pub(super) successor: Option<Flag>,
    /// Whether the successor's slot went ahead instead.
    pub(super) forwarded: bool,
}

impl Queue {
    #[cfg_attr(feature = "tracing", track_caller)]
    pub(crate) const fn new(order: Order) -> Self {
        let sentinel = match order {
            Order::Fifo => Word::nil(),
            Order::Barging => Word::open(),
        };
        Self { tail: Tail::new(order), sentinel, observer: Observer::new() }
    }

    pub(crate) fn order(&self) -> Order {
        self.tail.load(Relaxed).map_or(Order::Fifo, Place::order)
    }

    /// Either fast path. The error is the queue's order.
    #[inline]
    pub(super) fn take_if_free(&self) -> Result<Place, Order> {
        let (order, taken) = match self.arrive() {
            Arrival::Free => (Order::Fifo, self.lock_if_free()),
            Arrival::Busy => (Order::Fifo, false),
            Arrival::Barging => (Order::Barging, self.barge()),
        };
        if taken { Ok(Place::sentinel(order)) } else { Err(order) }
    }

    /// This load also spares a contended lock a compare-and-swap that would fail.
    #[inline]
    pub(super) fn arrive(&self) -> Arrival {
        match self.tail.load(Relaxed).map(Place::order) {
            None => Arrival::Free,
            Some(Order::Fifo) => Arrival::Busy,
            Some(Order::Barging) => Arrival::Barging,
        }
    }

    /// The fast path: takes a free FIFO lock, with the sentinel for a node.
    #[inline]
    pub(super) fn lock_if_free(&self) -> bool {
        // Acquire: the last holder's writes, from the Release on `TAIL` of the last to leave.
        self.tail.replace(None, Some(Place::sentinel(Order::Fifo)), Acquire)
    }

    /// The way back: releases a lock that was taken by a fast path, if no more is needed.
    ///
    /// # Safety
    /// `holder` holds this queue's lock, and is not used again if this succeeds.
    #[inline]
    pub(super) unsafe fn unlock_if_alone(&self, holder: Place) -> bool {
        if holder == Place::sentinel(Order::Fifo) {
            // Release: our writes, to the Acquire in `lock_if_free` or line 2.
            self.tail.replace(Some(holder), None, Release)
        } else {
            // Release: our writes, to whichever Acquire takes the gate.
            holder == Place::sentinel(Order::Barging)
                && self.sentinel.replace(Value::Nil, Value::Open, Release).is_ok()
        }
    }

    /// Whether a holder came by the fast path and nobody is behind it. Any other node in `TAIL`
    /// proves nothing: it may have aborted.
    #[inline]
    pub(super) fn has_lone_holder(&self) -> bool {
        self.tail.load(Relaxed) == Some(Place::sentinel(Order::Fifo))
            && self.sentinel.load(Relaxed).is_live()
    }

    /// Line 1: gives the process back if its place is regained.
    ///
    /// # Safety
    /// An abort from this queue gave `me` back.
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
    ///
    /// # Safety
    /// `order` is this queue's.
    #[inline]
    pub(super) unsafe fn join(&self, order: Order) -> Joined {
        let mine = Place::new(Node::new(), order);
        // Release: our new node, to the next line 2. Acquire: likewise the predecessor's node, or
        // the last holder's writes, from the Release on `TAIL` of the last to leave.
        match self.tail.swap(mine, AcqRel) {
            Some(last) => Joined::Queued(Process::new(mine, last.node())),
            None => Joined::Holding(mine),
        }
    }

    /// Lines 3 to 6, for at most `rounds` rounds.
    ///
    /// The paper swaps `&go` in and then looks at what came out. This only looks, and the caller
    /// listens afterwards, so that a flag goes only into a live node. Line 5 has no counterpart,
    /// since a flag is raised only once.
    ///
    /// # Safety
    /// `me` is in this queue and has not aborted.
    #[inline]
    pub(super) unsafe fn advance(&self, me: &mut Process, rounds: usize) -> Turn {
        // SAFETY: the caller's promise.
        match unsafe { self.splice(me, rounds) } {
            Some(Value::Token) => {
                // SAFETY: Node. We found `Token`.
                unsafe { self.free(me.pred) };
                Turn::Come
            }
            Some(seen) => Turn::Behind(seen),
            None => Turn::Unfinished,
        }
    }

    /// The loop of lines 3 and 6: splices aborted predecessors out, and returns what the first
    /// other one holds.
    ///
    /// # Safety
    /// `me` is in this queue and has not aborted.
    #[inline(always)]
    pub(super) unsafe fn splice(&self, me: &mut Process, rounds: usize) -> Option<Value> {
        for _ in 0..rounds {
            // SAFETY: Node. Only we can free our predecessor's node, or give it back.
            let word = unsafe { self.word(me.pred) };
            // Acquire: all that the predecessor did, from the Release in line 7 or 10 or `retire`.
            match word.load(Acquire) {
                Value::Gone(pred) => {
                    // SAFETY: Node. We found `Gone`.
                    unsafe { self.free(me.pred) };
                    me.pred = pred;
                }
                // The seat may come back, so this splice is a race against line 1.
                seen @ Value::Kept(_) => {
                    // Acquire: from line 10 again, as the seat may have come and gone since the
                    // load. Release: our use of the node, to line 1 or `retire`, which free it.
                    if let Ok(Value::Kept(pred)) = word.replace(seen, Value::Nil, AcqRel) {
                        me.pred = pred;
                    }
                }
                seen => return Some(seen),
            }
        }
        None
    }

    /// Exit: releases the lock, and returns the flag for line 8.
    ///
    /// # Safety
    /// `holder` holds this queue's lock, and is not used again.
    #[inline]
    #[must_use]
    pub(super) unsafe fn exit(&self, holder: Place) -> Option<Flag> {
        let mynode = holder.node();
        if holder.order() == Order::Barging {
            // SAFETY: the caller's promise.
            return unsafe { self.open_gate(mynode) };
        }
        // SAFETY: the caller's promise. The holder is first, so nothing is left in the queue.
        if let Some(v) = unsafe { self.unlink(holder, None) } {
            return v.flag();
        }
        // Line 7.
        // SAFETY: Node. It is ours until this swap.
        // Release: our writes, to line 6 or 9. Acquire: the flag, from whoever put it there.
        let v = unsafe { self.word(mynode) }.swap(Value::Token, AcqRel);
        v.flag() // Line 8.
    }

    /// Abort: leaves the queue. With `keep`, it gives the process back for line 1, unless the lock
    /// had reached it.
    ///
    /// # Safety
    /// `me` is in this queue and has not aborted.
    #[inline]
    pub(super) unsafe fn abort(&self, mut me: Process, keep: bool) -> (Taken, Option<Process>) {
        let mut taken = Taken::default();

        // SAFETY: the caller's promise.
        match unsafe { self.forward(&mut me) } {
            Forward::Done { found } => (taken.found, taken.forwarded) = (found, true),
            Forward::NotDone { in_hand } => {
                // SAFETY: the caller's promise.
                let v = unsafe { self.withdraw(&mut me) }; // Line 9.
                (taken.found, taken.in_hand) = (v.flag(), in_hand);
                if let Value::Token | Value::Open | Value::Saved = v {
                    // SAFETY: Token. Line 9 made us the holder.
                    taken.successor = unsafe { self.exit(me.place()) };
                    return (taken, None);
                }
                if v.is_live() && !keep {
                    // SAFETY: line 9 has left `me.pred` empty.
                    if let Some(v) = unsafe { self.unlink(me.place(), Some(me.pred)) } {
                        taken.successor = v.flag();
                        return (taken, None);
                    }
                }
            }
        }

        // Line 10.
        let mark = if keep { Value::Kept(me.pred) } else { Value::Gone(me.pred) };
        // SAFETY: Node. It is ours until this swap.
        // Release: our use of both nodes, to line 6 or 9. Acquire: the flag, as in line 7.
        let v = unsafe { self.word(me.mynode) }.swap(mark, AcqRel);
        taken.successor = v.flag(); // Line 11.
        (taken, keep.then_some(me))
    }

    /// Line 9: empties the predecessor's node, and returns what it held. If that is `Token`,
    /// `Open` or `Saved`, the process holds the lock.
    ///
    /// # Safety
    /// `me` is in this queue and has not aborted.
    #[inline]
    pub(super) unsafe fn withdraw(&self, me: &mut Process) -> Value {
        // SAFETY: Node. Only we can free our predecessor's node, or give it back.
        // Acquire: as in line 6. Release: our use of a kept node, to line 1 or `retire`.
        let v = unsafe { self.word(me.pred) }.swap(Value::Nil, AcqRel);
        if let Value::Token | Value::Gone(_) = v {
            // SAFETY: Node. We found `Token` or `Gone`.
            unsafe { self.free(me.pred) };
        }
        if let Value::Gone(pred) | Value::Kept(pred) = v {
            me.pred = pred;
        }
        v
    }

    /// Undoes line 2 if nobody has joined since: frees our node, and returns what it held. The
    /// paper leaves that to a successor, which may be long in coming. The sentinel stays.
    ///
    /// # Safety
    /// `mine` is the caller's. `pred` is just ahead of it and holds no flag.
    #[inline]
    pub(super) unsafe fn unlink(&self, mine: Place, pred: Option<Node>) -> Option<Value> {
        let cell = mine.node().0?;
        let pred = pred.map(|pred| Place::new(pred, mine.order()));
        // A flag means a successor, and spares `TAIL` a compare-and-swap that would fail.
        // SAFETY: Node. It is ours.
        let is_last = unsafe { cell.get() }.load(Relaxed).flag().is_none()
            // Release: our writes and our use of `pred`, to the next Acquire on `TAIL`.
            // Acquire: a successor's use of our node, from its Release here.
            && self.tail.replace(Some(mine), pred, AcqRel);
        // SAFETY: Node. We moved `TAIL` off our node.
        is_last.then(|| unsafe { cell.take() }.into_inner())
    }

    /// Whether nobody has joined behind the process. It may be out of date at once.
    pub(super) fn is_last(&self, me: &Process) -> bool {
        self.tail.load(Relaxed) == Some(me.place())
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
    pub(super) unsafe fn word(&self, node: Node) -> &Word {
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
        // Relaxed: `&mut self` comes after every other use of the queue.
        let mut last = self.tail.load(Relaxed).map(Place::node);
        while let Some(Node(Some(cell))) = last {
            // SAFETY: Node. Nothing borrows the queue, so each node in it was given up, or has an
            // owner that was forgotten and never runs again.
            last = match unsafe { cell.take() }.into_inner() {
                Value::Gone(pred) | Value::Kept(pred) => Some(pred),
                _ => None,
            };
        }
    }
}
