//! The one state machine behind every kind of wait.

use core::mem;
use core::sync::atomic::Ordering::Relaxed;
use core::task::{Context, Poll, Waker, ready};

use super::budget;
use super::waiting::{Listened, Waiting};
use crate::observe::Joiner;
use crate::raw::policy::barging::{self, GATE, NO_LIMIT};
use crate::raw::policy::fifo;
use crate::raw::queue::{Listener, Queue};
use crate::raw::raise::unlock;
use crate::raw::word::{Node, Order, Value};
use crate::sys::executor::spend_budget;

/// One pass through the paper's Try section.
///
/// Every unsafe method here asks the same of its caller: `queue` is the only queue that this
/// attempt has been used with.
#[repr(usize)] // A future that is moved just after a write of one byte stalls the processor.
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
        // SAFETY: the caller's promise. `arrive` gives the queue's own order, and `finish` replaces
        // a process that has taken the lock.
        let holder = unsafe {
            match self {
                Self::New | Self::Yielded => match ready!(self.arrive(queue, cx)) {
                    Ok(holder) => holder,
                    Err(order) => ready!(self.join(queue, order, cx.waker(), joiner)),
                },
                Self::Queued(_) => ready!(self.resume(queue, cx.waker())),
                Self::Holding(holder) => *holder,
            }
        };
        self.finish(holder, cx)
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

    /// Deals with a gate that held `seen`: spins if it is shut, and may yield if it is open.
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
        Poll::Ready(barging::barge(queue, GATE, NO_LIMIT).ok())
    }

    /// Line 2, in a queue of that `order`. The error is the holder, if the lock was free after all.
    #[inline(always)]
    pub(super) fn enter(
        &mut self,
        queue: &Queue,
        order: Order,
        by: Joiner<'_>,
    ) -> Result<&mut Waiting, Node> {
        let place = by.join(&queue.observer, || queue.join(Node::new(order)))?;
        Ok(self.queued(Waiting { place, listener: Listener::DEAF }))
    }

    #[inline(always)]
    pub(super) fn queued(&mut self, waiting: Waiting) -> &mut Waiting {
        *self = Self::Queued(waiting);
        self.waiting()
    }

    #[inline(always)]
    fn waiting(&mut self) -> &mut Waiting {
        let Self::Queued(waiting) = self else { unreachable!("the attempt is queued") };
        waiting
    }

    /// Lines 2 to 4. A new predecessor's node nearly always holds nil, so this does not read it.
    ///
    /// # Safety
    /// As for [`resume`](Self::resume). The attempt has not begun, and `order` is the queue's.
    #[inline(never)]
    unsafe fn join(
        &mut self,
        queue: &Queue,
        order: Order,
        waker: &Waker,
        by: Joiner,
    ) -> Poll<Node> {
        // SAFETY: the caller's promise. The process has just joined.
        unsafe {
            match self.enter(queue, order, by).map(|me| me.listen(queue, Value::NIL, waker)) {
                // It has not yielded, so it may not overtake from inside the queue.
                Ok(Listened::Missed) => self.wait(queue, waker, None, false),
                Ok(_) => Poll::Pending,
                Err(holder) => Poll::Ready(holder),
            }
        }
    }

    /// Line 6, for a queued attempt. A wake nearly always brings the token.
    ///
    /// # Safety
    /// See the type. On `Ready`, the caller calls [`finish`](Self::finish).
    #[inline(never)]
    unsafe fn resume(&mut self, queue: &Queue, waker: &Waker) -> Poll<Node> {
        // SAFETY: the caller's promise, and the read has found the token.
        unsafe {
            let me = queue.process(&mut self.waiting().place);
            match me.read() {
                Value::TOKEN => Poll::Ready(me.take_token()),
                seen => self.wait(queue, waker, Some(seen).filter(|seen| seen.is_live()), true),
            }
        }
    }

    /// The whole loop of lines 4 to 6. `live` is what the node ahead holds, if that has just been
    /// read. With `jumps`, a waiter that is not the head may take an open gate.
    ///
    /// # Safety
    /// As for [`resume`](Self::resume).
    #[inline(never)]
    unsafe fn wait(
        &mut self,
        queue: &Queue,
        waker: &Waker,
        mut live: Option<Value>,
        jumps: bool,
    ) -> Poll<Node> {
        let me = self.waiting();
        // SAFETY: the caller's promise. A process that has jumped is replaced before it aborts.
        unsafe {
            loop {
                let seen = match live.take().map_or_else(|| me.take(queue), |v| Err(Some(v))) {
                    Ok(holder) => return Poll::Ready(holder),
                    Err(Some(seen)) => seen,
                    Err(None) => break,
                };
                if let Some(holder) =
                    barging::jump(queue, me.place.mynode, jumps && !me.place.is_head())
                {
                    mem::replace(self, Self::Holding(holder)).cancel(queue);
                    return Poll::Ready(holder);
                }
                if me.listen(queue, seen, waker) != Listened::Missed {
                    return Poll::Pending; // Line 4.
                }
            }
        }
        // There is more to splice, after other tasks have run. No slot lies so far ahead.
        me.listener = Listener::DEAF;
        waker.wake_by_ref();
        Poll::Pending
    }

    /// Hands the lock to the caller, or keeps it for one more poll.
    #[inline(always)]
    pub(super) fn finish(&mut self, holder: Node, cx: &mut Context<'_>) -> Poll<Node> {
        if !spend_budget(cx) && self.yields(holder, cx) {
            return Poll::Pending;
        }
        *self = Self::New;
        Poll::Ready(holder)
    }

    #[cold]
    fn yields(&mut self, holder: Node, cx: &mut Context<'_>) -> bool {
        let has_yielded = matches!(mem::replace(self, Self::Holding(holder)), Self::Holding(_));
        !has_yielded && budget::yields_after(holder.order(), cx)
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
        match self {
            Self::New | Self::Yielded => {}
            &mut Self::Holding(holder) => {
                *self = Self::New;
                // SAFETY: Token. The attempt held the lock, and no longer says so.
                unsafe { unlock(queue, holder) }
            }
            &mut Self::Queued(mut waiting) => {
                *self = Self::New;
                // SAFETY: the caller's promise. Ours is the only copy of the process now.
                let (_dropped_last, wakes, _) = unsafe { waiting.abort(queue, false) };
                wakes.raise();
            }
        }
    }
}
