//! Who gets the lock: the paper's sections put together, for a [`fifo`] and a [`barging`] queue.
//!
//! Like the queue's steps, these run no foreign code.

pub(crate) mod barging;
pub(crate) mod fifo;

use super::queue::{Ahead, Process, Queue};
use super::word::{Flag, Node, Order, Tail, Value, Word};
use crate::observe::Observer;

impl Queue {
    #[cfg_attr(feature = "tracing", track_caller)]
    pub(crate) const fn new(order: Order) -> Self {
        let sentinel = Word::sentinel(match order {
            Order::Fifo => Value::NIL,
            Order::Barging => Value::OPEN,
        });
        Self { tail: Tail::new(order), sentinel, observer: Observer::new() }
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

/// How an abort left a node that its owner asked to keep.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kept {
    /// The lock had reached it, and the place is lost.
    No,
    Alone,
    /// A successor was listening.
    Awaited,
}

/// Try, as far as it goes without listening: returns the new holder, or what the node ahead holds.
/// That is a live value, or `None` if `rounds` splices were not enough.
#[inline(always)]
pub(crate) fn take(mut me: Process<'_, '_>, rounds: usize) -> Result<Node, Option<Value>> {
    match me.look(rounds).ok_or(None)? {
        // SAFETY: the look found the token.
        Value::TOKEN => Ok(unsafe { me.take_token() }),
        seen if seen.is_open() => barging::take_as_head(me, seen).map_err(Some),
        seen => Err(Some(seen)),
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

/// Exit: releases the lock, and returns the flag for line 8.
///
/// # Safety
/// `holder` holds `queue`'s lock, and is not used again.
#[inline]
pub(crate) unsafe fn exit(queue: &Queue, holder: Node) -> Option<Flag> {
    // SAFETY: the caller's promise.
    unsafe {
        match holder.order() {
            Order::Fifo => fifo::exit(queue, holder),
            Order::Barging => barging::exit(queue, holder),
        }
    }
}

/// Abort: leaves the queue. With `keep`, the node stays its owner's, unless the lock had reached it.
#[inline(always)]
pub(crate) fn abort<'q>(mut me: Process<'q, '_>, keep: bool) -> (Wakes<'q>, Kept) {
    let (queue, mynode) = (me.queue, me.place.mynode);
    let mut wakes = Wakes::none(queue);
    let mut may_unlink = !keep;
    let forwarded = me.forward();
    let has_forwarded = forwarded.is_ok();
    match forwarded {
        Ok(ahead) => (wakes.ahead, may_unlink) = (ahead, false),
        Err(in_hand) => {
            wakes.in_hand = in_hand;
            match me.withdraw() {
                Ahead::Live(ahead) => wakes.ahead = ahead,
                Ahead::Aborted => may_unlink = false,
                Ahead::Free => {
                    // SAFETY: Token. Line 9 made us the holder.
                    wakes.successor = unsafe { exit(queue, mynode) };
                    return (wakes, Kept::No);
                }
            }
        }
    }
    // SAFETY: Node. It is ours, and line 9 has emptied the one ahead.
    let unlinked =
        may_unlink.then(|| unsafe { queue.unlink(mynode, Some(me.place.pred)) }).flatten();
    wakes.successor = match unlinked {
        Some(held) => held.into_flag(),
        None => me.mark(keep),
    };
    let is_awaited = has_forwarded || wakes.in_hand.is_some() || wakes.successor.is_some();
    (wakes, if is_awaited { Kept::Awaited } else { Kept::Alone })
}
