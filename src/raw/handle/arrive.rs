//! Trying for the lock without joining the queue. This is where the two orders part.

use core::sync::atomic::Ordering::Relaxed;
use core::task::{Context, Poll, ready};

use super::budget::Yielded;
use crate::raw::policy::{barging, fifo};
use crate::raw::queue::Queue;
use crate::raw::word::{Node, Order, Value};

/// Returns the new holder, or the order of the queue that the caller has to join.
#[inline(always)]
pub(super) fn arrive(
    queue: &Queue,
    yielded: &mut Yielded,
    cx: &mut Context,
) -> Poll<Result<Node, Order>> {
    // This load also spares a contended lock a compare-and-swap that would fail.
    Poll::Ready(match queue.tail.load(Relaxed) {
        None if fifo::lock_if_free(queue) => Ok(Node::SENTINEL),
        Some(last) if last.order() == Order::Barging => {
            match barging::barge(queue, last, yielded.limit()) {
                Ok(holder) => Ok(holder),
                Err(seen) => ready!(linger(queue, seen, yielded, cx)).ok_or(Order::Barging),
            }
        }
        _ => Err(Order::Fifo),
    })
}

/// Deals with a gate that held `seen`: spins if it is shut, and may yield if it is open.
#[inline(never)]
fn linger(
    queue: &Queue,
    seen: Value,
    yielded: &mut Yielded,
    cx: &mut Context,
) -> Poll<Option<Node>> {
    let spun = if seen.is_open() {
        Err(seen)
    } else {
        barging::spin_at_gate(queue, seen, yielded.limit())
    };
    if spun.is_err_and(Value::is_open) {
        ready!(yielded.yield_outside(queue, cx));
    }
    Poll::Ready(spun.ok())
}
