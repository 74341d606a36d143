//! When a wait lets other tasks run though it could have the lock. The whole rule is here.
//!
//! A wait spends one unit of its task's cooperative budget when it gets the lock. It yields at most
//! once, so it ends even in a task whose other futures always spend the budget first.
//!
//! - A FIFO wait yields *after* it has got the lock, or later waiters could pass it.
//! - A barging wait yields *before* it takes an open gate. It does so for want of budget, and also
//!   *gives way* to a first waiter that has been overtaken too often. Having queued is no
//!   excuse, since a task may go on running after one of its futures was pending.
//!
//! A wait that gives way stays outside the queue if its task has a budget, since that will make the
//! next holder yield in turn. Elsewhere nothing would, so it joins first, and counts as a waiter.
//!
//! Timers are polled outside the budget, as they would yield without end.
//!
//! A wake for want of budget is deferred until the task is back in the runtime, as with tokio's
//! mutex. A combinator could answer an earlier one by itself, and so never yield.

use core::task::{Context, Poll};

use super::lock::{Acquisition, Yielded};
use crate::raw::queue::Fairness;
use crate::sys::MAX_OVERTAKES;
use crate::sys::executor::{has_budget, is_budgeted, spend_budget, wake_with_budget};

/// A limit on overtakes that no open gate reaches.
pub(crate) const NO_LIMIT: usize = MAX_OVERTAKES + 1;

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
    pub(crate) fn yield_in_queue(&mut self, cx: &mut Context<'_>) {
        *self = Self::Yes;
        if has_budget() { cx.waker().wake_by_ref() } else { wake_with_budget(cx) }
    }

    /// The same for a wait that has not joined. `Ready` means that it is to join after all, which
    /// is also the way on if only aborted nodes and absent seats were overtaken.
    ///
    /// It is always woken at once. Otherwise a `FuturesUnordered` would not notice the yield, and
    /// would poll each of its other new futures in vain.
    #[inline(never)]
    pub(crate) fn yield_outside(
        &mut self,
        cx: &mut Context<'_>,
        has_waiter: impl FnOnce() -> bool,
    ) -> Poll<()> {
        if !has_budget() {
            wake_with_budget(cx);
        } else if !is_budgeted() || !has_waiter() {
            return Poll::Ready(());
        }
        *self = Self::Yes;
        cx.waker().wake_by_ref();
        Poll::Pending
    }
}

/// Spends a unit for an `attempt` whose poll has just given `hold`. On `Ready` the attempt is new
/// again. Otherwise it keeps the lock for one more poll.
///
/// # Safety
/// `hold` holds `lock`, and `attempt` has been used with no other.
#[inline(always)]
pub(crate) unsafe fn spend<A: Acquisition>(
    attempt: &mut A,
    lock: &A::Raw,
    hold: A::Hold,
    cx: &mut Context<'_>,
) -> Poll<A::Hold> {
    if !spend_budget(cx) {
        // SAFETY: Handle and Token. Unless it yields, the attempt forgets the hold again.
        let has_yielded = unsafe { attempt.keep(hold) };
        if !has_yielded && yields_holding(A::fairness(lock, hold), cx) {
            return Poll::Pending;
        }
    }
    *attempt = A::new(Yielded::No);
    Poll::Ready(hold)
}

/// Says whether a wait that has just got the lock, and found no unit to spend, has to yield. If so
/// it wakes its task.
#[cold]
fn yields_holding(fairness: Fairness, cx: &mut Context<'_>) -> bool {
    if fairness == Fairness::Barging {
        return false;
    }
    wake_with_budget(cx);
    true
}

/// Spends a unit for a wait whose deadline had passed at its first poll, or else wakes its task and
/// says that it has to yield. This is the one wait that spends a unit without the lock, since a
/// loop of them would otherwise never yield.
#[cfg(feature = "tokio")]
pub(crate) fn yields_at_deadline(cx: &mut Context<'_>) -> bool {
    if spend_budget(cx) {
        return false;
    }
    wake_with_budget(cx);
    true
}
