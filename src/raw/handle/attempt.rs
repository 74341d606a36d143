//! The one state machine behind every kind of wait.

use core::mem;
use core::sync::atomic::Ordering::Relaxed;
use core::task::{Context, Poll, ready};

use super::budget;
use super::waiting::{Listened, Waiting};
use crate::observe::Joiner;
use crate::raw::policy::barging::{self, NO_LIMIT};
use crate::raw::policy::fifo;
use crate::raw::queue::{Listener, Queue};
use crate::raw::raise::unlock;
use crate::raw::word::{Node, Order, Value};
use crate::sys::executor::wake_with_budget;

/// One pass through the paper's Try section.
///
/// Every unsafe method here asks the same of its caller: `queue` is the only queue that this
/// attempt has been used with.
pub(super) enum Attempt {
    New,
    /// Has yet to join, and will not yield before it takes an open gate.
    Yielded,
    Queued(Waiting),
    /// Has the lock, but has not handed it to its caller yet.
    Holding(Node),
}

impl Attempt {
    /// Tries for the lock, and is `New` again once it returns the holder.
    ///
    /// # Safety
    /// See the type.
    // Left to itself the compiler keeps this a call, which slows an uncontended lock.
    #[inline(always)]
    pub(super) unsafe fn poll(
        &mut self,
        queue: &Queue,
        cx: &mut Context<'_>,
        joiner: Joiner<'_>,
    ) -> Poll<Node> {
        // SAFETY: the caller's promise. `arrive` gives the queue's own order.
        unsafe {
            if self.has_begun() {
                return self.resume(queue, cx, true);
            }
            match ready!(self.arrive(queue, cx)) {
                Ok(holder) => self.finish(holder, cx),
                Err(order) => self.join(queue, order, cx, joiner),
            }
        }
    }

    /// Tries for the lock without joining the queue, whose order is the error.
    #[inline(always)]
    pub(super) fn arrive(
        &mut self,
        queue: &Queue,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Node, Order>> {
        // This load also spares a contended lock a compare-and-swap that would fail.
        Poll::Ready(match queue.tail.load(Relaxed) {
            None if fifo::lock_if_free(queue) => Ok(Node::SENTINEL),
            Some(last) if last.order() == Order::Barging => {
                let limit = if matches!(self, Self::New) { budget::limit() } else { NO_LIMIT };
                match barging::barge(queue, last, limit) {
                    Ok(holder) => Ok(holder),
                    Err(seen) => ready!(self.linger(queue, seen, limit, cx)).ok_or(Order::Barging),
                }
            }
            _ => Err(Order::Fifo),
        })
    }

    /// Deals with a gate that held `seen`: spins if it is shut, and yields if it is open.
    #[inline(never)]
    fn linger(
        &mut self,
        queue: &Queue,
        seen: Value,
        limit: usize,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Node>> {
        let spun =
            if seen.is_open() { Err(seen) } else { barging::spin_at_gate(queue, seen, limit) };
        if !spun.is_err_and(Value::is_open) {
            return Poll::Ready(spun.ok());
        }
        *self = Self::Yielded;
        if budget::yields_before(queue, cx) {
            return Poll::Pending;
        }
        Poll::Ready(barging::barge(queue, Node::SENTINEL, NO_LIMIT).ok())
    }

    /// Lines 2 to 4. A new predecessor's node nearly always holds nil, so this does not look first.
    ///
    /// # Safety
    /// See the type. The attempt has not begun, and `order` is the queue's.
    #[inline(never)]
    unsafe fn join(
        &mut self,
        queue: &Queue,
        order: Order,
        cx: &mut Context<'_>,
        joiner: Joiner<'_>,
    ) -> Poll<Node> {
        match joiner.join(&queue.observer, || queue.join(Node::new(order))) {
            Ok(place) => *self = Self::Queued(Waiting::new(place)),
            Err(holder) => return self.finish(holder, cx),
        }
        let Self::Queued(waiting) = self else { unreachable!() };
        // SAFETY: the caller's promise. The process has just joined.
        unsafe {
            match waiting.listen(queue, Value::NIL, cx.waker()) {
                // It has not yielded, so it may not overtake from inside the queue.
                Listened::Missed => self.resume(queue, cx, false),
                _ => Poll::Pending,
            }
        }
    }

    /// The loop of lines 4 to 6, for an attempt that has begun.
    ///
    /// # Safety
    /// See the type.
    #[inline(never)]
    unsafe fn resume(&mut self, queue: &Queue, cx: &mut Context<'_>, may_jump: bool) -> Poll<Node> {
        loop {
            // SAFETY: the caller's promise. `finish` replaces a process that has taken the lock.
            unsafe {
                let taken = match self {
                    Self::Queued(waiting) => waiting.take(queue),
                    Self::Holding(holder) => Ok(*holder),
                    Self::New | Self::Yielded => unreachable!(),
                };
                match taken {
                    Ok(holder) => return self.finish(holder, cx),
                    Err(seen) => ready!(self.wait_behind(queue, seen, cx, may_jump)),
                }
            }
        }
    }

    /// Has a queued attempt, which has just seen `seen` ahead, wait. `Ready` means: look again.
    ///
    /// # Safety
    /// See the type.
    #[inline(never)]
    unsafe fn wait_behind(
        &mut self,
        queue: &Queue,
        seen: Value,
        cx: &mut Context<'_>,
        may_jump: bool,
    ) -> Poll<()> {
        let Self::Queued(waiting) = self else { unreachable!() };
        if seen.marked().is_some() {
            // No slot lies behind so many dead nodes.
            waiting.listener = Listener::DEAF;
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        let may_jump = may_jump && !waiting.place.is_head();
        // SAFETY: the caller's promise.
        unsafe {
            match may_jump.then(|| barging::jump(queue, waiting.place.mynode)).flatten() {
                Some(holder) => mem::replace(self, Self::Holding(holder)).cancel(queue),
                None if waiting.listen(queue, seen, cx.waker()) == Listened::Missed => {}
                None => return Poll::Pending, // Line 4.
            }
        }
        Poll::Ready(())
    }

    /// Hands the lock to the caller, or keeps it for one more poll.
    #[inline(always)]
    pub(super) fn finish(&mut self, holder: Node, cx: &mut Context<'_>) -> Poll<Node> {
        if budget::yields_after(holder, matches!(self, Self::Holding(_))) {
            *self = Self::Holding(holder);
            wake_with_budget(cx);
            return Poll::Pending;
        }
        *self = Self::New;
        Poll::Ready(holder)
    }

    #[inline]
    pub(super) fn has_begun(&self) -> bool {
        matches!(self, Self::Queued(_) | Self::Holding(_))
    }

    /// Ends an attempt for good, releasing the lock if it has it.
    ///
    /// # Safety
    /// See the type.
    #[inline(never)]
    pub(super) unsafe fn cancel(&mut self, queue: &Queue) {
        match *self {
            Self::New | Self::Yielded => {}
            Self::Holding(holder) => {
                *self = Self::New;
                // SAFETY: Token. The attempt held the lock, and no longer says so.
                unsafe { unlock(queue, holder) }
            }
            Self::Queued(mut waiting) => {
                *self = Self::New;
                // SAFETY: the caller's promise. Ours is the only copy of the process now.
                let (_dropped_last, wakes, _) = unsafe { waiting.abort(queue, false) };
                wakes.raise();
            }
        }
    }
}
