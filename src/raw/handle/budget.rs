//! When a wait lets other tasks run though it could have the lock. The whole rule is here.
//!
//! A wait spends one unit of its task's cooperative budget when it gets the lock. It yields at most
//! once, so it ends even in a task whose other futures always spend the budget first.
//!
//! - A FIFO wait yields *after* it has got the lock, or later waiters could pass it.
//! - A barging wait yields *before* it takes an open gate. It does so for want of budget, and also
//!   *gives way* to a head that has been overtaken too often. Having queued is no excuse, since a
//!   task may go on running after one of its futures was pending.
//!
//! A wait that gives way stays outside the queue if its task has a budget, since that will make the
//! next holder yield in turn. Elsewhere nothing would, so it joins first, and counts as a waiter.
//!
//! Timers are polled outside the budget, as they would yield without end.
//!
//! A wake for want of budget is deferred until the task is back in the runtime, as with tokio's
//! mutex. A combinator could answer an earlier one by itself, and so never yield.

use core::task::{Context, Poll};

use super::lock::Acquisition;
use super::probe;
use crate::raw::policy::barging::NO_LIMIT;
use crate::raw::queue::Queue;
use crate::raw::word::{MAX_OVERTAKES, Order};
use crate::sys::executor::{has_budget, is_budgeted, spend_budget, wake_with_budget};

/// Whether a barging wait has had its one yield.
#[derive(Clone, Copy)]
#[cfg_attr(target_pointer_width = "64", repr(u32))]
#[cfg_attr(not(target_pointer_width = "64"), repr(u16))]
pub(crate) enum Yielded {
    No,
    Yes,
}

impl Yielded {
    /// The count of overtakes at which the wait has to leave an open gate alone.
    #[inline]
    pub(crate) fn limit(self) -> usize {
        match self {
            Self::No if has_budget() => MAX_OVERTAKES,
            Self::No => 0,
            Self::Yes => NO_LIMIT,
        }
    }

    /// Has a wait in the queue, which has met its limit, yield.
    pub(super) fn yield_in_queue(&mut self, cx: &mut Context<'_>) {
        *self = Self::Yes;
        if has_budget() { cx.waker().wake_by_ref() } else { wake_with_budget(cx) }
    }

    /// The same for a wait that has not joined. `Ready` means that it is to join after all, which
    /// is also the way on if only dead nodes and absent seats were overtaken.
    ///
    /// It is always woken at once. Otherwise a `FuturesUnordered` would not notice the yield, and
    /// would poll each of its other new futures in vain.
    #[inline(never)]
    pub(super) fn yield_outside(&mut self, queue: &Queue, cx: &mut Context<'_>) -> Poll<()> {
        if !has_budget() {
            wake_with_budget(cx);
        } else if !(is_budgeted() && probe::has_waiter(queue)) {
            return Poll::Ready(());
        }
        *self = Self::Yes;
        cx.waker().wake_by_ref();
        Poll::Pending
    }
}

/// Spends a unit for an `attempt` whose poll has just given `key`. On `Ready` the attempt is new
/// again. Otherwise it keeps the lock for one more poll.
///
/// # Safety
/// `key` holds `lock`, and `attempt` has been used with no other.
#[inline(always)]
pub(super) unsafe fn spend<A: Acquisition>(
    attempt: &mut A,
    lock: &A::Raw,
    key: A::Key,
    cx: &mut Context<'_>,
) -> Poll<A::Key> {
    // SAFETY: the caller's promise. Unless it yields, the attempt forgets the key again.
    if !spend_budget(cx) && !unsafe { attempt.keep(key) } && yields_holding(A::order(lock, key), cx)
    {
        return Poll::Pending;
    }
    *attempt = A::new(Yielded::No);
    Poll::Ready(key)
}

/// Says whether a wait that has just got the lock, and found no unit to spend, has to yield. If so
/// it wakes its task.
#[cold]
fn yields_holding(order: Order, cx: &mut Context<'_>) -> bool {
    (order == Order::Fifo).then(|| wake_with_budget(cx)).is_some()
}

/// The same for a wait whose deadline had passed at its first poll. This is the one wait that
/// spends a unit without the lock, or a loop of them would never yield.
#[cfg(feature = "tokio")]
pub(crate) fn yields_at_deadline(cx: &mut Context<'_>) -> bool {
    (!spend_budget(cx)).then(|| wake_with_budget(cx)).is_some()
}
