//! Who gets the lock: the paper's sections put together, for a [`fifo`] and a [`barging`] queue.
//!
//! Like the queue's steps, these run no foreign code.

pub(crate) mod barging;
pub(crate) mod fifo;

use core::sync::atomic::Ordering::Relaxed;

use super::queue::{Ahead, Listener, Process, Queue};
use super::word::{Flag, Node, Order, Tail, Value, Word};

/// How many aborted nodes one poll splices before it lets other tasks run.
pub(crate) const ROUNDS_PER_POLL: usize = 1024;

impl Queue {
    pub(crate) const fn new(order: Order) -> Self {
        let sentinel = Word::sentinel(match order {
            Order::Fifo => Value::NIL,
            Order::Barging => Value::OPEN,
        });
        Self { tail: Tail::new(order), sentinel }
    }
}

/// The flags that a step took out of `queue`, and that its caller has to raise.
#[must_use]
pub(crate) struct Wakes<'q> {
    pub(super) queue: &'q Queue,
    /// From the predecessor's node: the process's own flag, or a slot that was forwarded there.
    pub(super) ahead: Option<Flag>,
    /// A slot that was on its way elsewhere.
    pub(super) in_hand: Option<Flag>,
    /// From line 8 or 11.
    pub(super) successor: Option<Flag>,
}

impl<'q> Wakes<'q> {
    #[inline]
    pub(super) fn none(queue: &'q Queue) -> Self {
        Self { queue, ahead: None, in_hand: None, successor: None }
    }
}

/// What an abort left in the queue, for an owner that asked to keep its node.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Left {
    /// The lock had reached it, and the place is lost.
    Nothing,
    Node,
    /// A successor was listening to the node.
    AwaitedNode,
}

/// Why [`take`] did not get the lock.
pub(crate) enum Stopped {
    /// The node ahead holds this live value.
    Behind(Value),
    /// The gate is open, but the limit on overtakes forbids taking it.
    AtLimit,
    /// There are more aborted nodes to splice.
    OutOfRounds,
}

/// Try, for a newcomer that has not joined: returns the new holder. The error is what the gate
/// held, or `None` for a FIFO queue.
#[inline(always)]
pub(crate) fn take_if_free(
    queue: &Queue,
    limit: impl Fn() -> usize,
) -> Result<Node, Option<Value>> {
    // This load also spares a contended lock a compare-and-swap that would fail.
    match queue.tail.load(Relaxed) {
        None if fifo::lock_if_free(queue) => Ok(Node::SENTINEL),
        Some(last) if last.order() == Order::Barging => {
            barging::barge(queue, last, limit()).map_err(Some)
        }
        _ => Err(None),
    }
}

/// Try, as far as it goes without listening: returns the new holder. If that is a barger, the
/// process has jumped to an open gate, and has yet to abort.
pub(crate) fn take(mut me: Process<'_, '_>, limit: usize) -> Result<Node, Stopped> {
    match me.look(ROUNDS_PER_POLL).ok_or(Stopped::OutOfRounds)? {
        // SAFETY: the look found the token.
        Value::TOKEN => Ok(unsafe { me.take_token() }),
        seen => barging::race(&me, seen, limit),
    }
}

/// Exit, if one compare-and-swap is all that it needs. Says whether it was.
///
/// # Safety
/// `holder` holds `queue`'s lock, and is not used again if this succeeds.
#[inline]
pub(crate) unsafe fn exit_if_alone(queue: &Queue, holder: Node) -> bool {
    if holder == Node::SENTINEL {
        fifo::unlock_if_alone(queue)
    } else {
        holder.open_gate().is_some_and(|open| barging::unlock_if_unheard(queue, open))
    }
}

/// Exit: releases the lock, and returns the flag for line 8. `right` is what gave the holder the
/// lock, if it is passing it on unused, and otherwise the token.
///
/// # Safety
/// `holder` holds `queue`'s lock, and is not used again.
#[inline]
pub(crate) unsafe fn exit(queue: &Queue, holder: Node, right: Value) -> Option<Flag> {
    // SAFETY: the caller's promise.
    unsafe {
        match holder.order() {
            Order::Fifo => fifo::exit(queue, holder),
            Order::Barging => barging::exit(queue, holder, right),
        }
    }
}

/// Abort: leaves the queue. With `keep`, the node stays its owner's, unless the lock had reached
/// it.
#[inline(always)]
pub(crate) fn abort<'q>(
    mut me: Process<'q, '_>,
    listener: &Listener,
    keep: bool,
) -> (Wakes<'q>, Left) {
    let (queue, mynode) = (me.queue, me.place.mynode);
    let seen = me.look_for_slot();
    // The heir has to run, so its slot is raised and not forwarded.
    let passes_turn =
        me.place.is_head() && seen.is_some_and(|gate| barging::passes_turn(gate, listener, keep));
    let forwarded = match seen {
        Some(seen) if !passes_turn => me.forward(seen),
        _ => Err(None),
    };
    let in_hand = match forwarded {
        Ok(ahead) => {
            let wakes = Wakes { queue, ahead, in_hand: None, successor: me.bury(keep) };
            return (wakes, Left::AwaitedNode);
        }
        Err(in_hand) => in_hand,
    };
    let (ahead, successor, left) =
        match me.withdraw(if passes_turn { Value::OWED } else { Value::NIL }) {
            // SAFETY: line 9 has emptied the node ahead.
            Ahead::Live(me, ahead) if !keep => (ahead, unsafe { me.unlink_or_bury() }, Left::Node),
            Ahead::Live(me, ahead) => (ahead, me.bury(keep), Left::Node),
            Ahead::Aborted(me) => (None, me.bury(keep), Left::Node),
            Ahead::Lock(right) => {
                let overtakes = if right.is_open() { right.overtakes() } else { 0 };
                let right = if passes_turn { Value::open(overtakes, true) } else { right };
                // SAFETY: Token. Line 9 made us the holder.
                (None, unsafe { exit(queue, mynode, right) }, Left::Nothing)
            }
        };
    let is_awaited = left == Left::Node && (in_hand.is_some() || successor.is_some());
    (Wakes { queue, ahead, in_hand, successor }, if is_awaited { Left::AwaitedNode } else { left })
}
