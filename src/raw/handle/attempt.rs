//! Taking the queue: the state machine behind every kind of wait for a mutex.

use core::mem;
use core::task::{Context, Poll, ready};

use super::arrive::arrive;
use super::budget::Yielded;
use super::lock::{Acquisition, Sole};
use super::probe;
use super::queued::{Queued, Sleep};
use crate::observe::{Access, Joiner};
use crate::raw::policy::{self, Stopped, barging};
use crate::raw::queue::Queue;
use crate::raw::raise::unlock;
use crate::raw::word::{Node, Order, Standing, Value};

/// One pass through the paper's Try section.
///
/// Every unsafe method here asks the same of its caller: `queue` is the only queue that this
/// attempt has been used with.
// The tag and `Yielded` fill one word. Moving a future just after a smaller write stalls the
// processor.
#[cfg_attr(target_pointer_width = "64", repr(u32))]
#[cfg_attr(not(target_pointer_width = "64"), repr(u16))]
pub(crate) enum Attempt {
    Outside(Yielded),
    Queued(Yielded, Queued),
    /// Has the lock, but has not handed it to its caller yet.
    Holding(Node),
}

// SAFETY: Token. The key is the holder's node.
unsafe impl Acquisition for Attempt {
    type Raw = Queue;
    type Key = Node;
    type Stake = Sole;
    const ACCESS: Access = Access::Lock;

    // Not a constant, which the compiler would write out whole.
    #[inline]
    fn new(yielded: Yielded) -> Self {
        Self::Outside(yielded)
    }

    // Left to itself the compiler keeps this a call, which slows an uncontended lock.
    #[inline(always)]
    unsafe fn poll(&mut self, queue: &Queue, cx: &mut Context, by: Joiner) -> Poll<Node> {
        // SAFETY: the caller's promises, and `arrive` gives the queue's own order.
        unsafe {
            match self {
                Self::Outside(yielded) => match (ready!(arrive(queue, yielded, cx)), *yielded) {
                    (Ok(holder), _) => Poll::Ready(holder),
                    (Err(order), yielded) => self.join(queue, order, yielded, cx, by),
                },
                Self::Queued(..) => self.resume(queue, cx),
                Self::Holding(holder) => Poll::Ready(*holder),
            }
        }
    }

    #[inline]
    unsafe fn keep(&mut self, holder: Node) -> bool {
        matches!(mem::replace(self, Self::Holding(holder)), Self::Holding(_))
    }

    #[inline]
    fn has_begun(&self) -> bool {
        !matches!(self, Self::Outside(_))
    }

    #[cfg(feature = "std")]
    #[inline]
    fn is_blocked(&self) -> bool {
        matches!(self, Self::Queued(_, me) if me.listener.is_asleep())
    }

    #[inline(never)]
    unsafe fn cancel(&mut self, queue: &Queue) {
        match mem::replace(self, Self::new(Yielded::No)) {
            Self::Queued(_, mut me) => {
                // SAFETY: the caller's promise. Ours is the only copy of the process now.
                let (_dropped_last, wakes, _) = unsafe { me.abort(queue, false) };
                wakes.raise();
            }
            // SAFETY: Token. The attempt held the lock, and no longer says so.
            Self::Holding(holder) => unsafe { unlock_unused(queue, holder) },
            Self::Outside(_) => {}
        }
    }

    #[inline]
    fn try_take(queue: &Queue) -> Option<Node> {
        match policy::take_if_free(queue, || barging::NO_LIMIT) {
            Ok(holder) => Some(holder),
            Err(Some(_gate)) => None,
            Err(None) => probe::try_lock(queue, |wakes| wakes.raise()),
        }
    }

    #[inline]
    unsafe fn release(queue: &Queue, holder: Node) {
        // SAFETY: the caller's promise.
        unsafe { unlock(queue, holder) }
    }

    #[inline]
    fn order(_: &Queue, holder: Node) -> Order {
        holder.order()
    }
}

impl Attempt {
    /// Lines 2 to 4. A new predecessor's node nearly always holds nil, so this does not read it.
    ///
    /// # Safety
    /// As for [`resume`](Self::resume). The attempt is outside, and `order` is the queue's.
    #[inline(never)]
    unsafe fn join(
        &mut self,
        queue: &Queue,
        order: Order,
        yielded: Yielded,
        cx: &mut Context,
        by: Joiner,
    ) -> Poll<Node> {
        match Queued::join(queue, order, by) {
            Ok(me) => *self = Self::Queued(yielded, me),
            Err(holder) => return Poll::Ready(holder),
        }
        // SAFETY: the caller's promise. The process has just joined.
        unsafe {
            match self.queued().sleep(queue, Value::NIL, cx.waker()) {
                Sleep::Began if order == Order::Fifo || !barging::is_open(queue) => Poll::Pending,
                _ => self.wait(queue, cx, None),
            }
        }
    }

    /// Line 6, for a queued attempt. A wake nearly always brings the token.
    ///
    /// # Safety
    /// See the type. On `Ready`, the caller overwrites the attempt.
    #[inline(never)]
    unsafe fn resume(&mut self, queue: &Queue, cx: &mut Context<'_>) -> Poll<Node> {
        // SAFETY: the caller's promise, and the read has found the token.
        unsafe {
            let me = queue.process(&mut self.queued().place);
            match me.read() {
                Value::TOKEN => Poll::Ready(me.take_token()),
                seen => self.wait(queue, cx, seen.is_live().then_some(seen)),
            }
        }
    }

    /// The whole loop of lines 4 to 6. `live` is what the node ahead holds, if that has just been
    /// read.
    ///
    /// # Safety
    /// As for [`resume`](Self::resume).
    #[inline(never)]
    unsafe fn wait(
        &mut self,
        queue: &Queue,
        cx: &mut Context,
        mut live: Option<Value>,
    ) -> Poll<Node> {
        let Self::Queued(yielded, me) = self else { unreachable!("the attempt is queued") };
        // SAFETY: the caller's promise. A process that has jumped is replaced before it aborts.
        unsafe {
            loop {
                let process = queue.process(&mut me.place);
                let taken = match live.take() {
                    Some(seen) => barging::race(&process, seen, yielded.limit()),
                    None => policy::take(process, yielded.limit()),
                };
                match taken {
                    Ok(holder) if holder.is_barger() => {
                        mem::replace(self, Self::Holding(holder)).cancel(queue);
                        return Poll::Ready(holder);
                    }
                    Ok(holder) => return Poll::Ready(holder),
                    // It claims the turn at its next poll, which shows that it is still polled.
                    Err(Stopped::Behind(Value::OWED)) if !me.listener.has_listened() => {
                        me.recall(Standing::Starving);
                        cx.waker().wake_by_ref();
                    }
                    Err(Stopped::Behind(seen)) => match me.sleep(queue, seen, cx.waker()) {
                        Sleep::Missed => continue,
                        _ => return Poll::Pending, // Line 4.
                    },
                    Err(Stopped::AtLimit) => yielded.yield_in_queue(cx),
                    Err(Stopped::OutOfRounds) => cx.waker().wake_by_ref(),
                }
                me.listener.stay_awake();
                return Poll::Pending;
            }
        }
    }

    #[inline(always)]
    pub(super) fn queued(&mut self) -> &mut Queued {
        let Self::Queued(_, me) = self else { unreachable!("the attempt is queued") };
        me
    }
}

/// [`unlock`], kept out of the way of the abort beside it.
///
/// # Safety
/// As for that function.
#[cold]
unsafe fn unlock_unused(queue: &Queue, holder: Node) {
    // SAFETY: the caller's promise.
    unsafe { unlock(queue, holder) }
}
