//! The paper's three sections, Try, Exit and Abort. This is where a FIFO queue and a barging one
//! part ways. Like the queue's steps, these run no foreign code.

use core::sync::atomic::Ordering::Relaxed;

use super::{barging, fifo};
use crate::raw::queue::{
    Ahead, Fairness, Flag, Forwarded, Node, Priority, Process, Put, Queue, Registration, Value,
};

/// How many aborted nodes one poll splices before it lets other tasks run.
pub(crate) const SPLICES_PER_POLL: usize = 1024;

// Try

/// What a newcomer that has not joined finds.
pub(super) enum FastPath {
    /// It holds the lock, under this name.
    Taken(Node),
    /// The queue is FIFO, and not empty.
    Queue,
    /// The queue is a barging one, and its gate held this.
    Gate(Value),
}

#[inline(always)]
pub(super) fn try_fast_path(queue: &Queue, limit: impl Fn() -> usize) -> FastPath {
    // This load also spares a contended lock a compare-and-swap that would fail.
    match queue.tail.load(Relaxed) {
        None if fifo::lock_if_free(queue) => FastPath::Taken(Node::SENTINEL),
        Some(last) if last.fairness() == Fairness::Barging => {
            match barging::barge(queue, last, limit) {
                Ok(holder) => FastPath::Taken(holder),
                Err(gate) => FastPath::Gate(gate),
            }
        }
        _ => FastPath::Queue,
    }
}

/// What a process in the queue finds.
pub(super) enum Tried {
    /// Its own node holds the lock.
    Taken(Node),
    /// It has taken the gate from further back, under this name, and has yet to abort.
    Barged(Node),
    /// The node ahead holds this live value.
    Behind(Value),
    /// The gate is open, but the limit on overtakes forbids taking it.
    AtLimit,
    /// There are more aborted nodes to splice.
    Unfinished,
}

/// Try, as far as it goes without registering a flag.
#[inline(always)]
pub(super) fn try_in_queue(mut me: Process<'_, '_>, limit: impl Fn() -> usize) -> Tried {
    let Some(seen) = me.skip_aborted(SPLICES_PER_POLL) else { return Tried::Unfinished };
    if seen == Value::TOKEN {
        // SAFETY: Token. The latest read has found it.
        return Tried::Taken(unsafe { me.take_token() });
    }
    try_gate(&me, seen, limit)
}

/// Has a process that has just seen `seen` ahead try the gate, if its queue has one.
#[inline(always)]
pub(super) fn try_gate(me: &Process<'_, '_>, seen: Value, limit: impl Fn() -> usize) -> Tried {
    if !me.place.is_head() {
        return barge_from_queue(me.queue, me.place.mynode, seen, limit);
    }
    match barging::take_as_head(me.queue, me.place.mynode, seen, limit()) {
        Ok(holder) => Tried::Taken(holder),
        Err(gate) if gate.is_open() => Tried::AtLimit,
        Err(gate) => Tried::Behind(gate),
    }
}

/// The same for a waiter that is not the head, and has seen `ahead`.
#[inline(always)]
pub(super) fn barge_from_queue(
    queue: &Queue,
    mynode: Node,
    ahead: Value,
    limit: impl Fn() -> usize,
) -> Tried {
    if mynode.fairness() == Fairness::Fifo {
        return Tried::Behind(ahead);
    }
    match barging::barge(queue, mynode, limit) {
        Ok(holder) => Tried::Barged(holder),
        Err(gate) if gate.is_open() => Tried::AtLimit,
        Err(_) => Tried::Behind(ahead),
    }
}

/// The write of lines 3 and 6. This is the one place that makes a flag a starving one.
#[inline(always)]
pub(super) fn register(me: &Process<'_, '_>, seen: Value, flag: Flag, priority: Priority) -> Put {
    if (priority == Priority::Starving || seen.is_starving()) && me.place.is_head() {
        return barging::register_starving(me.queue, flag);
    }
    me.register(seen, flag)
}

// Exit

/// Exit, if one compare-and-swap is all that it needs. Says whether it was.
///
/// # Safety
/// `holder` holds `queue`'s lock, and is not used again if this succeeds.
#[inline]
pub(crate) unsafe fn exit_if_alone(queue: &Queue, holder: Node) -> bool {
    if holder == Node::SENTINEL {
        return fifo::unlock_if_alone(queue);
    }
    // As in `barging::barge`, this is the next case with constants for its values.
    if holder == Node::barger(Value::OPEN) {
        return barging::unlock_if_unchanged(queue, Value::OPEN);
    }
    holder.open_gate().is_some_and(|open| barging::unlock_if_unchanged(queue, open))
}

/// Exit: releases the lock, and returns the flag for line 8. `right` is what gave the holder the
/// lock, if it is passing it on unused, and otherwise the token.
///
/// # Safety
/// `holder` holds `queue`'s lock, and is not used again.
#[inline]
pub(crate) unsafe fn exit(queue: &Queue, holder: Node, right: Value) -> Option<Flag> {
    // SAFETY: Token, by the caller's promise.
    unsafe {
        match holder.fairness() {
            Fairness::Fifo => fifo::exit(queue, holder),
            Fairness::Barging => barging::exit(queue, holder, right),
        }
    }
}

// Abort

/// The flags that a step took out of `queue`, and that its caller has to raise.
#[must_use]
pub(crate) struct Wakes<'q> {
    pub(super) queue: &'q Queue,
    /// From the predecessor's node: the process's own flag, or a slot that was forwarded there.
    pub(crate) ahead: Option<Flag>,
    /// A slot that was on its way elsewhere.
    pub(super) in_hand: Option<Flag>,
    /// From line 8 or 11.
    pub(crate) successor: Option<Flag>,
}

impl<'q> Wakes<'q> {
    pub(super) fn none(queue: &'q Queue) -> Self {
        Self { queue, ahead: None, in_hand: None, successor: None }
    }
}

/// What an abort left in the queue, for an owner that asked to keep its node.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kept {
    /// The lock had reached it, and the place is lost.
    Nothing,
    Node,
    /// A successor had its flag in the node.
    AwaitedNode,
}

/// Abort: leaves the queue. With `keep`, the node stays its owner's, unless the lock had reached
/// it. `registration` is that of the task that runs the process, if one does.
#[inline(always)]
pub(crate) fn abort<'q>(
    mut me: Process<'q, '_>,
    registration: &Registration,
    keep: bool,
) -> (Wakes<'q>, Kept) {
    let (queue, mynode) = (me.queue, me.place.mynode);
    let mut wakes = Wakes::none(queue);
    let mut nil = Value::NIL;
    match me.skip_to_slot() {
        // The heir of a turn has to run, so its slot is raised and not forwarded.
        Some(gate) if me.place.is_head() && barging::passes_turn(gate, registration, keep) => {
            nil = Value::OWED;
        }
        Some(ahead) => match me.forward(ahead) {
            Forwarded::Done(ahead) => {
                wakes.ahead = ahead;
                wakes.successor = me.mark_aborted(keep);
                return (wakes, Kept::AwaitedNode);
            }
            Forwarded::InHand(slot) => wakes.in_hand = Some(slot),
            Forwarded::Nothing => {}
        },
        None => {}
    }
    match me.withdraw(nil) {
        Ahead::Live(me, ahead) if !keep => {
            wakes.ahead = ahead;
            // SAFETY: Neighbours. Line 9 has taken any flag out of the node ahead.
            wakes.successor = unsafe { me.unlink_or_mark_aborted() };
        }
        Ahead::Live(me, ahead) => {
            wakes.ahead = ahead;
            wakes.successor = me.mark_aborted(keep);
        }
        Ahead::Aborted(me) => wakes.successor = me.mark_aborted(keep),
        Ahead::Lock(right) => {
            let right = if nil == Value::OWED { right.owing() } else { right };
            // SAFETY: Token. Line 9 made us the holder.
            wakes.successor = unsafe { exit(queue, mynode, right) };
            return (wakes, Kept::Nothing);
        }
    }
    let is_awaited = wakes.in_hand.is_some() || wakes.successor.is_some();
    (wakes, if is_awaited { Kept::AwaitedNode } else { Kept::Node })
}
