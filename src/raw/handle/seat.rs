//! A waiter that outlives its attempts: the paper's process.

use core::mem;
use core::task::{Context, Poll, ready};

use super::arrive::arrive;
use super::attempt::Attempt;
use super::booking::{Booking, Turn};
use super::budget::Yielded;
use super::held::{Handle, HasQueue, Held};
use super::waiting::{Listened, Waiting};
use crate::observe::{Caller, Waiter};
use crate::raw::policy::Left;
use crate::raw::queue::{Listener, Queue};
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
    Away(Waiting, Left),
    Booked(Yielded, Booking),
}

/// The Handle invariant covers each unsafe call here: `stay` only ever sees `handle`'s queue.
pub(crate) struct Seat<H: Handle> {
    handle: H,
    stay: Stay,
    /// Whether it has lost a race at the gate. That counts even once it has lost its place.
    has_lost: bool,
    kind: Kind,
    regained: bool,
    waiter: Waiter,
}

impl<H: Handle> Seat<H> {
    pub(crate) fn new(handle: H, kind: Kind, caller: Caller) -> Self {
        let waiter = Waiter::new(caller);
        Self { handle, stay: Stay::nothing(), has_lost: false, kind, regained: false, waiter }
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
        let (queue, stay) = (self.handle.queue(), &mut self.stay);
        loop {
            let attempt = match stay {
                Stay::Attempt(attempt) => attempt,
                &mut Stay::Away(me, left) => {
                    self.has_lost |= me.place.is_head() && me.listener.has_listened();
                    // SAFETY: Handle. An abort kept the place.
                    self.regained = unsafe { stay.reset().come_back(queue, me, left, cx) };
                    continue;
                }
                Stay::Booked(yielded, booking) => {
                    self.regained |= !booking.is_present();
                    // SAFETY: Handle. A spent booking is replaced at once.
                    match unsafe { booking.poll(queue, cx.waker(), yielded.limit()) } {
                        Turn::NotYet => {}
                        Turn::AtLimit => yielded.yield_in_queue(cx),
                        Turn::Taken(holder) => return stay.reset().finish(holder, cx),
                        Turn::Jumped(holder) => {
                            // SAFETY: Handle.
                            unsafe { stay.give_up(queue, Attempt::Holding(holder)) };
                            continue;
                        }
                        Turn::Missed { has_lost } => {
                            (*stay, self.has_lost) = (Stay::nothing(), has_lost);
                            continue;
                        }
                    }
                    return Poll::Pending;
                }
            };
            self.regained &= attempt.has_begun();
            let is_plain = self.kind == Kind::Ordinary && !self.has_lost;
            let (Attempt::Outside(yielded), false) = (&mut *attempt, is_plain) else {
                // SAFETY: Handle.
                return unsafe { attempt.poll(queue, cx, self.waiter.joiner()) };
            };
            // This seat joins as any waiter does, but has its own way to listen.
            let (arrived, yielded) = (ready!(arrive(queue, yielded, cx)), *yielded);
            let entered =
                arrived.map_or_else(|order| attempt.enter(queue, order, self.waiter.joiner()), Err);
            let me = match entered {
                Ok(me) => me,
                Err(holder) => return attempt.finish(holder, cx),
            };
            if self.kind == Kind::Ordinary {
                me.listener = Listener::WOKEN;
                continue;
            }
            // SAFETY: the process has just joined, and with no limit to spare it does not jump.
            if let Ok(holder) = unsafe { me.take(queue, 0) } {
                return attempt.finish(holder, cx);
            }
            // Whole: if the clone panics, the attempt goes on as a plain wait's would.
            let waker = cx.waker().clone();
            // SAFETY: the process has not listened, and the next line drops its other copy.
            let (booking, wakes) = unsafe { Booking::new(queue, me.place, self.has_lost, waker) };
            *stay = Stay::Booked(yielded, booking);
            wakes.raise();
        }
    }

    /// Ends the current attempt, if there is one.
    pub(crate) fn abort(&mut self) {
        let queue = self.handle.queue();
        let _dropped_last = self.waiter.leave(&queue.observer);
        // SAFETY: Handle. A process that aborts is replaced before any foreign code runs.
        unsafe {
            match &mut self.stay {
                Stay::Attempt(Attempt::Queued(_, me)) if self.kind == Kind::Ordinary => {
                    let (_dropped_last, wakes, left) = me.abort(queue, true);
                    self.stay =
                        if left == Left::Nothing { Stay::nothing() } else { Stay::Away(*me, left) };
                    wakes.raise();
                }
                Stay::Attempt(attempt) => attempt.cancel(queue),
                Stay::Booked(yielded, booking) if booking.is_present() => {
                    *yielded = Yielded::No;
                    booking.step_away(queue);
                }
                Stay::Booked(..) | Stay::Away(..) => {}
            }
        }
    }
}

impl<H: Handle> Drop for Seat<H> {
    fn drop(&mut self) {
        let queue = self.handle.queue();
        let _dropped_last = self.waiter.leave(&queue.observer);
        // SAFETY: Handle.
        unsafe { self.stay.give_up(queue, Attempt::new()) }
    }
}

impl Stay {
    #[inline]
    fn nothing() -> Self {
        Self::Attempt(Attempt::new())
    }

    /// Forgets a stay that is over.
    #[inline]
    fn reset(&mut self) -> &mut Attempt {
        *self = Self::nothing();
        let Self::Attempt(attempt) = self else { unreachable!() };
        attempt
    }

    /// Leaves the queue for good, and goes on with `next`.
    ///
    /// # Safety
    /// The stay is in `queue`.
    unsafe fn give_up(&mut self, queue: &Queue, next: Attempt) {
        // SAFETY: the caller's promise. An abort kept the place of a seat that is away.
        unsafe {
            match mem::replace(self, Self::Attempt(next)) {
                Self::Attempt(mut attempt) => attempt.cancel(queue),
                Self::Booked(_, booking) => booking.leave(queue),
                Self::Away(me, _) if !queue.is_last(me.place) => queue.retire(me.place),
                // No successor may ever come to free the node, so the seat returns to unlink it.
                Self::Away(me, _) if queue.reenter(me.place) => {
                    Attempt::Queued(Yielded::No, me).cancel(queue)
                }
                Self::Away(..) => {}
            }
        }
    }
}

impl Attempt {
    /// Line 1, for a seat that is away. Says whether it regained its place.
    ///
    /// # Safety
    /// The attempt is new, and an abort from `queue` has kept the place of `me`.
    #[inline]
    unsafe fn come_back(&mut self, queue: &Queue, me: Waiting, left: Left, cx: &Context) -> bool {
        // SAFETY: the caller's promise, and line 1 has the process queued again.
        unsafe {
            if !queue.reenter(me.place) {
                return false;
            }
            let me = self.queue_as(me);
            if me.place.mynode.order() == Order::Fifo || left == Left::Node {
                return true;
            }
            // A seat that was away at every unlock would keep its successor from being the head. So
            // it stays only if it can listen in the place of the slot that it forwarded.
            let slot = queue.process(&mut me.place).look_for_slot().filter(|v| v.is_flag());
            let stays = slot.is_some_and(|v| me.listen(queue, v, cx.waker()) == Listened::TookOver);
            if !stays {
                self.cancel(queue);
            }
            stays
        }
    }
}
