//! When a wait lets other tasks run though it could have the lock. The whole rule is here.
//!
//! A wait spends one unit of its task's cooperative budget when it gets the lock, and yields at
//! most once, so it ends even in a task whose other futures always spend the budget first.
//!
//! - A FIFO wait yields *after* it has got the lock, or later waiters could pass it.
//! - A barging wait yields *before*, and only if it has not been pending yet. It does so for want of
//!   budget, and also *gives way* to a waiter that has been overtaken too often.
//!
//! Timers are polled outside the budget, as they would yield without end.

use core::task::Context;

use super::probe;
use crate::raw::queue::Queue;
use crate::raw::word::{MAX_OVERTAKES, Order};
use crate::sys::executor::{has_budget, wake_with_budget};

/// Says whether a wait that has got the lock, and found no unit to spend, has to yield. If so it
/// wakes its task.
///
/// That wake comes once the task is back in the runtime, as with tokio's mutex. A combinator could
/// answer an earlier one by itself, and pass the lock along its futures for ever.
pub(super) fn yields_after(order: Order, cx: &mut Context<'_>) -> bool {
    let yields = order == Order::Fifo;
    if yields {
        wake_with_budget(cx);
    }
    yields
}

/// The count of overtakes at which a barging wait that is new leaves an open gate alone.
#[inline]
pub(super) fn limit() -> usize {
    if has_budget() { MAX_OVERTAKES } else { 0 }
}

/// Says whether a wait that has met its [`limit`] has to yield, and if so wakes its task. It need
/// not if only dead nodes and absent seats were overtaken.
///
/// This wake comes at once. Without it a `FuturesUnordered` would not notice the yield, and would
/// poll each of its other futures in vain.
pub(super) fn yields_before(queue: &Queue, cx: &mut Context<'_>) -> bool {
    if !has_budget() {
        wake_with_budget(cx);
    } else if !probe::has_waiter(queue) {
        return false;
    }
    cx.waker().wake_by_ref();
    true
}

/// Says whether a wait whose deadline had passed at its first poll has to yield, and if so wakes its
/// task. It spends a unit too, or a loop of such waits would never yield.
#[cfg(feature = "tokio")]
pub(crate) fn yields_at_deadline(cx: &mut Context<'_>) -> bool {
    let yields = !crate::sys::executor::spend_budget(cx);
    if yields {
        wake_with_budget(cx);
    }
    yields
}
