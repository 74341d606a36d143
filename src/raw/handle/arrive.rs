//! Trying for the lock without joining the queue.

use core::task::{Context, Poll, ready};

use super::budget::Yielded;
use crate::raw::policy::{self, barging};
use crate::raw::queue::Queue;
use crate::raw::word::{Node, Order, Value};

/// The new holder, or the order of the queue that the caller has to join.
type Arrival = Result<Node, Order>;

#[inline(always)]
pub(super) fn arrive(queue: &Queue, yielded: &mut Yielded, cx: &mut Context) -> Poll<Arrival> {
    match policy::take_if_free(queue, || yielded.limit()) {
        Ok(holder) => Poll::Ready(Ok(holder)),
        Err(Some(gate)) => linger(queue, gate, yielded, cx),
        Err(None) => Poll::Ready(Err(Order::Fifo)),
    }
}

/// Deals with a gate that held `seen`: spins if it is shut, and may yield if it is open.
#[inline(never)]
fn linger(queue: &Queue, seen: Value, yielded: &mut Yielded, cx: &mut Context) -> Poll<Arrival> {
    let spun = barging::spin_at_gate(queue, seen, || yielded.limit());
    if spun.is_err_and(Value::is_open) {
        ready!(yielded.yield_outside(queue, cx));
    }
    Poll::Ready(spun.or(Err(Order::Barging)))
}
