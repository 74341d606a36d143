//! A waiter that outlives its attempts: the paper's process.

use core::mem;
use core::task::{Context, Poll, Waker, ready};

use super::attempt::Attempt;
use super::booking::Booking;
use super::held::{Handle, HasQueue, Held};
use super::waiting::{Listened, Waiting};
use crate::observe::{Caller, Waiter};
use crate::raw::policy::Kept;
use crate::raw::policy::barging;
use crate::raw::queue::Queue;
use crate::raw::word::{Node, Order};

/// What a seat does about its place when an attempt ends early.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    /// Aborts, and tries line 1 next time.
    Ordinary,
    /// Stays in the queue.
    Reserved,
}

/// What a seat has in its queue.
enum Stay {
    /// What a plain wait would have, which may be nothing.
    Attempt(Attempt),
    /// A node that an abort has kept, for line 1.
    Away(Waiting, Kept),
    Booked(Booking),
}

const NOTHING: Stay = Stay::Attempt(Attempt::New);

/// The Handle invariant covers each unsafe call here: `stay` only ever sees `handle`'s queue.
pub(crate) struct Seat<H: Handle> {
    handle: H,
    stay: Stay,
    /// A lost race that outlives a reservation, as it would stay with an ordinary seat's node.
    has_lost: bool,
    kind: Kind,
    regained: bool,
    waiter: Waiter,
}

impl<H: Handle> Seat<H> {
    pub(crate) fn new(handle: H, kind: Kind, caller: Caller) -> Self {
        let waiter = Waiter::new(caller);
        Self { handle, stay: NOTHING, has_lost: false, kind, regained: false, waiter }
    }

    pub(crate) fn kind(&self) -> Kind {
        self.kind
    }

    /// Whether the latest attempt took up an earlier attempt's place.
    pub(crate) fn regained(&self) -> bool {
        self.regained
    }

    /// Names the call that makes the next poll.
    #[inline]
    pub(crate) fn called_by(&mut self, caller: Caller) -> &mut Self {
        self.waiter.called_by(caller);
        self
    }

    /// Starts an attempt or continues one.
    #[inline]
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Held<H>> {
        let Poll::Ready(holder) = self.poll_holder(cx) else {
            if !matches!(&self.stay, Stay::Attempt(attempt) if !attempt.has_begun()) {
                self.waiter.pending(&self.handle.queue().observer);
            }
            return Poll::Pending;
        };
        self.has_lost = false;
        // SAFETY: Token. The attempt has handed the lock over.
        Poll::Ready(unsafe { Held::new(self.handle.clone(), holder, &mut self.waiter) })
    }

    fn poll_holder(&mut self, cx: &mut Context<'_>) -> Poll<Node> {
        // A seat that joins in this poll has not yielded, so it may not overtake from the queue.
        let mut may_jump = true;
        loop {
            let queue = self.handle.queue();
            match &mut self.stay {
                // SAFETY: Handle.
                Stay::Away(..) => self.regained = unsafe { self.stay.come_back(queue, cx.waker()) },
                Stay::Attempt(attempt) => {
                    self.regained &= attempt.has_begun();
                    if self.kind == Kind::Ordinary || attempt.has_begun() {
                        // SAFETY: Handle.
                        return unsafe { attempt.poll(queue, cx, self.waiter.joiner()) };
                    }
                    let taken = ready!(attempt.arrive(queue, cx));
                    if let Some(holder) = taken.map_or_else(|order| self.book(order, cx), Some) {
                        return self.stay.finish(holder, cx);
                    }
                    may_jump = false;
                }
                Stay::Booked(booking) => {
                    self.regained |= !booking.is_present();
                    // SAFETY: Handle. A spent booking is replaced at once.
                    match unsafe { booking.poll(queue, cx.waker()) } {
                        Poll::Ready(Ok(holder)) => return self.stay.finish(holder, cx),
                        Poll::Ready(Err(has_lost)) => {
                            (self.stay, self.has_lost) = (NOTHING, has_lost)
                        }
                        Poll::Pending => {
                            let jumped = may_jump.then(|| barging::jump(queue, booking.mynode));
                            let Some(holder) = jumped.flatten() else { return Poll::Pending };
                            let holding = Stay::Attempt(Attempt::Holding(holder));
                            // SAFETY: Handle.
                            unsafe { mem::replace(&mut self.stay, holding).give_up(queue) };
                        }
                    }
                }
            }
        }
    }

    /// Has a reserved seat join the queue, whose `order` that is. Returns the holder if that gave
    /// it the lock.
    fn book(&mut self, order: Order, cx: &mut Context<'_>) -> Option<Node> {
        let queue = self.handle.queue();
        let joined = self.waiter.joiner().join(&queue.observer, || queue.join(Node::new(order)));
        let mut waiting = match joined {
            Ok(place) => Waiting::new(place),
            Err(holder) => return Some(holder),
        };
        // SAFETY: the process has just joined.
        if let Ok(holder) = unsafe { waiting.take(queue) } {
            return Some(holder);
        }
        // Whole: if the clone panics, the attempt goes on as a plain wait's would.
        self.stay = Stay::Attempt(Attempt::Queued(waiting));
        self.stay = Stay::Booked(Booking::new(waiting.place, cx.waker().clone()));
        if let Stay::Booked(booking) = &self.stay {
            // SAFETY: Handle. The booking is new.
            unsafe { booking.start(queue, self.has_lost) };
        }
        None
    }

    /// Ends the current attempt, if there is one.
    pub(crate) fn abort(&mut self) {
        let queue = self.handle.queue();
        let _dropped_last = self.waiter.leave(&queue.observer);
        // SAFETY: Handle. A process that aborts is replaced before any foreign code runs.
        unsafe {
            match &mut self.stay {
                Stay::Attempt(Attempt::Queued(waiting)) if self.kind == Kind::Ordinary => {
                    let (_dropped_last, wakes, kept) = waiting.abort(queue, true);
                    self.stay = if kept == Kept::No { NOTHING } else { Stay::Away(*waiting, kept) };
                    wakes.raise();
                }
                Stay::Attempt(attempt) => attempt.cancel(queue),
                Stay::Booked(booking) if booking.is_present() => booking.step_away(queue),
                Stay::Booked(_) | Stay::Away(..) => {}
            }
        }
    }
}

impl<H: Handle> Drop for Seat<H> {
    fn drop(&mut self) {
        let queue = self.handle.queue();
        let _dropped_last = self.waiter.leave(&queue.observer);
        // SAFETY: Handle.
        unsafe { mem::replace(&mut self.stay, NOTHING).give_up(queue) }
    }
}

impl Stay {
    /// Line 1, for a seat that is away. Says whether it regained its place.
    ///
    /// # Safety
    /// The stay is in `queue`.
    unsafe fn come_back(&mut self, queue: &Queue, waker: &Waker) -> bool {
        let Self::Away(waiting, kept) = mem::replace(self, NOTHING) else { unreachable!() };
        // SAFETY: an abort kept the place.
        if !unsafe { queue.reenter(waiting.place) } {
            return false;
        }
        *self = Self::Attempt(Attempt::Queued(waiting));
        if waiting.place.mynode.order() == Order::Fifo || kept == Kept::Alone {
            return true;
        }
        // A seat that was away at every unlock would keep its successor from being the head. So it
        // stays only if it can listen in the place of the slot that it forwarded.
        let Self::Attempt(attempt) = self else { unreachable!() };
        let Attempt::Queued(waiting) = attempt else { unreachable!() };
        // SAFETY: line 1 has the process queued again.
        unsafe {
            let seen = queue.process(&mut waiting.place).look_for_slot();
            let listened = seen.filter(|v| v.is_flag()).map(|v| waiting.listen(queue, v, waker));
            let stays = listened == Some(Listened::TookOver);
            if !stays {
                attempt.cancel(queue);
            }
            stays
        }
    }

    /// [`Attempt::finish`], for a reserved seat that has just got the lock.
    fn finish(&mut self, holder: Node, cx: &mut Context<'_>) -> Poll<Node> {
        *self = NOTHING;
        let Self::Attempt(attempt) = self else { unreachable!() };
        attempt.finish(holder, cx)
    }

    /// Leaves the queue for good.
    ///
    /// # Safety
    /// The stay is in `queue`.
    unsafe fn give_up(self, queue: &Queue) {
        // SAFETY: the caller's promise. An abort kept the place of a seat that is away.
        unsafe {
            match self {
                Self::Attempt(mut attempt) => attempt.cancel(queue),
                Self::Booked(booking) => booking.leave(queue),
                Self::Away(waiting, _) if !queue.is_last(waiting.place) => {
                    queue.retire(waiting.place)
                }
                // No successor may ever come to free the node, so the seat returns to unlink it.
                Self::Away(waiting, _) if queue.reenter(waiting.place) => {
                    Attempt::Queued(waiting).cancel(queue);
                }
                Self::Away(..) => {}
            }
        }
    }
}
