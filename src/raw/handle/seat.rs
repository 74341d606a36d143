//! A waiter that outlives its attempts: the paper's process.

use core::mem;
use core::task::{Context, Poll, ready};

use super::arrive::arrive;
use super::attempt::Attempt;
use super::booking::{Booking, Turn};
use super::budget::{self, Yielded};
use super::held::RawGuard;
use super::lock::{Acquisition, Handle, HasLock, Observed};
use super::queued::{Queued, Sleep};
use crate::observe::{Caller, Waiter};
use crate::raw::policy::{Left, barging};
use crate::raw::queue::Queue;
use crate::raw::word::{Node, Order, Standing};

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
    Away(Queued, Left),
    Booked(Booking),
}

/// The Handle invariant covers each unsafe call here: `stay` only ever sees `handle`'s queue.
pub(crate) struct Seat<H: Handle> {
    handle: H,
    stay: Stay,
    /// A lost race counts even once the place is lost.
    standing: Standing,
    kind: Kind,
    regained: bool,
    waiter: Waiter,
}

impl<H: Handle + Clone> Seat<H> {
    pub(crate) fn new(handle: H, kind: Kind, caller: Caller) -> Self {
        let waiter = Waiter::new(caller, Attempt::ACCESS);
        Self {
            handle,
            stay: Stay::nothing(),
            standing: Standing::Patient,
            kind,
            regained: false,
            waiter,
        }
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
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<RawGuard<H>> {
        self.waiter.asks(&self.handle.observed().observer, cx.waker());
        let poll = self.poll_holder(cx);
        let lock = self.handle.observed();
        let poll = match (poll, &mut self.stay) {
            // SAFETY: Handle.
            (Poll::Ready(holder), Stay::Attempt(attempt)) => unsafe {
                budget::spend(attempt, &lock.raw, holder, cx)
            },
            _ => Poll::Pending,
        };
        let Poll::Ready(holder) = poll else {
            if !matches!(&self.stay, Stay::Attempt(attempt) if !attempt.has_begun()) {
                self.waiter.pending(&lock.observer, Attempt::ACCESS, false);
            }
            return Poll::Pending;
        };
        self.standing = Standing::Patient;
        // SAFETY: Token. The attempt has handed the lock over.
        Poll::Ready(unsafe { RawGuard::new(self.handle.clone(), holder, &mut self.waiter) })
    }

    /// On `Ready`, the stay is the attempt that has got the lock.
    fn poll_holder(&mut self, cx: &mut Context<'_>) -> Poll<Node> {
        let Observed { raw: queue, observer } = self.handle.observed();
        let is_reserved = self.kind == Kind::Reserved;
        loop {
            match &mut self.stay {
                &mut Stay::Away(mut me, left) => {
                    if me.has_turn() {
                        self.standing = Standing::Starving;
                    }
                    me.recall(self.standing);
                    // SAFETY: Handle. An abort kept the place.
                    self.regained = unsafe { self.stay.come_back(queue, me, left, cx) };
                }
                // These seats join as any waiter does, but have their own way to listen.
                Stay::Attempt(Attempt::Outside(yielded))
                    if is_reserved || self.standing == Standing::Starving =>
                {
                    self.regained = false;
                    let (arrived, yielded) = (ready!(arrive(queue, yielded, cx)), *yielded);
                    let is_patient = self.standing == Standing::Patient;
                    if arrived == Err(Order::Barging) && is_patient && barging::owes_turn(queue) {
                        // Like any heir it has to be polled again, and its runner cannot see that.
                        self.standing = Standing::Starving;
                        cx.waker().wake_by_ref();
                        return Poll::Pending;
                    }
                    let attempt = self.stay.set(Attempt::new(Yielded::No));
                    let join = |order| Queued::join(queue, order, self.waiter.joiner(observer));
                    match arrived.map_or_else(join, Err) {
                        Ok(me) => *attempt = Attempt::Queued(yielded, me),
                        Err(holder) => return Poll::Ready(holder),
                    }
                    attempt.queued().recall(self.standing);
                }
                &mut Stay::Attempt(Attempt::Queued(yielded, me)) if is_reserved => {
                    // Whole: if the clone panics, the next poll comes here again.
                    let waker = cx.waker().clone();
                    // SAFETY: Handle. A reserved seat puts no slot in a node, and the next line
                    // drops the other copy of its process.
                    let (booking, wakes) =
                        unsafe { Booking::new(queue, me.place, yielded, self.standing, waker) };
                    self.stay = Stay::Booked(booking);
                    wakes.raise();
                }
                Stay::Attempt(attempt) => {
                    self.regained &= attempt.has_begun();
                    // SAFETY: Handle.
                    return unsafe { attempt.poll(queue, cx, self.waiter.joiner(observer)) };
                }
                Stay::Booked(booking) => {
                    self.regained |= !booking.is_present();
                    // SAFETY: Handle. A spent booking is replaced at once.
                    match ready!(unsafe { booking.poll(queue, cx) }) {
                        Turn::Taken(holder) => {
                            self.stay = Stay::nothing();
                            return Poll::Ready(holder);
                        }
                        // SAFETY: Handle.
                        Turn::Jumped(holder) => unsafe {
                            self.stay.give_up(queue, Attempt::Holding(holder))
                        },
                        Turn::Passed(standing) => {
                            self.standing = self.standing.max(standing);
                            self.stay = Stay::nothing();
                        }
                    }
                }
            }
        }
    }

    /// Ends the current attempt, if there is one.
    pub(crate) fn abort(&mut self) {
        let Observed { raw: queue, observer } = self.handle.observed();
        let _dropped_last = self.waiter.leave(observer);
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
                Stay::Booked(booking) if booking.is_present() => booking.step_away(queue),
                Stay::Booked(_) | Stay::Away(..) => {}
            }
        }
    }
}

impl<H: Handle> Drop for Seat<H> {
    fn drop(&mut self) {
        let Observed { raw: queue, observer } = self.handle.observed();
        let _dropped_last = self.waiter.leave(observer);
        // SAFETY: Handle.
        unsafe { self.stay.give_up(queue, Attempt::new(Yielded::No)) }
    }
}

impl Stay {
    #[inline]
    fn nothing() -> Self {
        Self::Attempt(Attempt::new(Yielded::No))
    }

    /// Forgets a stay that is over, and goes on with `next`.
    #[inline]
    fn set(&mut self, next: Attempt) -> &mut Attempt {
        *self = Self::Attempt(next);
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
                Self::Booked(booking) => booking.leave(queue),
                Self::Away(me, _) if !queue.is_last(me.place) && !me.has_turn() => {
                    queue.retire(me.place)
                }
                // No successor may ever come to free the node, so the seat returns to unlink it. It
                // also returns to pass its turn on.
                Self::Away(me, _) if queue.reenter(me.place) => {
                    Attempt::Queued(Yielded::No, me).cancel(queue)
                }
                Self::Away(..) => {}
            }
        }
    }

    /// Line 1, for a seat that is away. Says whether it regained its place.
    ///
    /// # Safety
    /// An abort from `queue` has kept the place of `me`.
    #[inline]
    unsafe fn come_back(&mut self, queue: &Queue, me: Queued, left: Left, cx: &Context) -> bool {
        // SAFETY: the caller's promise, and line 1 has the process queued again.
        unsafe {
            if !queue.reenter(me.place) {
                *self = Self::nothing();
                return false;
            }
            let attempt = self.set(Attempt::Queued(Yielded::No, me));
            if me.place.mynode.order() == Order::Fifo || left == Left::Node {
                return true;
            }
            // A seat that was away at every unlock would keep its successor from being the head. So
            // it stays only if it can listen in the place of the slot that it forwarded.
            let me = attempt.queued();
            let slot = queue.process(&mut me.place).look_for_slot().filter(|v| v.is_flag());
            let stays = slot.is_some_and(|v| me.sleep(queue, v, cx.waker()) == Sleep::TookOver);
            if !stays {
                attempt.cancel(queue);
            }
            stays
        }
    }
}
