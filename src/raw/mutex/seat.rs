//! A waiter that outlives its attempts: the paper's process.

use core::mem;
use core::task::{Context, Poll, ready};

use super::attempt::{Arrival, Attempt, Queued, Sleep, arrive};
use super::barging;
use super::owner::{ReservationOwner, Turn};
use super::policy::Kept;
use crate::observe::{Caller, Waiter};
use crate::raw::acquire::{
    Acquisition, Handle, HasLock, Observed, RawGuard, WaitState, Yielded, budget,
};
use crate::raw::queue::{Fairness, Joined, Node, Priority, Queue, Value};

/// What a seat does about its place when an attempt ends early.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum SeatKind {
    /// Aborts, and tries line 1 next time.
    Ordinary,
    /// Stays in the queue.
    Reserved,
}

/// What a seat has in its queue.
enum SeatState {
    /// What a plain wait would have, which may be nothing.
    Attempt(Attempt),
    /// A node that an abort has kept, for line 1.
    Away(Queued, Kept),
    Reserved(ReservationOwner),
}

/// The Handle invariant covers each unsafe call here: `state` only ever sees `handle`'s queue.
pub(crate) struct Seat<H: Handle<Queue>> {
    handle: H,
    state: SeatState,
    /// A lost race counts even once the place is lost.
    priority: Priority,
    kind: SeatKind,
    regained: bool,
    waiter: Waiter,
}

impl<H: Handle<Queue> + Clone> Seat<H> {
    pub(crate) fn new(handle: H, kind: SeatKind, caller: Caller) -> Self {
        let waiter = Waiter::new(caller, Attempt::ACCESS);
        Self {
            handle,
            state: SeatState::nothing(),
            priority: Priority::Normal,
            kind,
            regained: false,
            waiter,
        }
    }

    pub(crate) fn kind(&self) -> SeatKind {
        self.kind
    }

    /// Whether the latest attempt took up an earlier attempt's place.
    pub(crate) fn regained(&self) -> bool {
        self.regained
    }

    /// Names the call that makes the next poll.
    pub(crate) fn called_by(&mut self, caller: Caller) -> &mut Self {
        self.waiter.called_by(caller);
        self
    }

    /// Starts an attempt or continues one.
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<RawGuard<H, Attempt>> {
        self.waiter.asks(&self.handle.observed().observer, cx.waker());
        let poll = self.poll_holder(cx);
        let lock = self.handle.observed();
        let poll = match (poll, &mut self.state) {
            // SAFETY: Handle.
            (Poll::Ready(holder), SeatState::Attempt(attempt)) => unsafe {
                budget::spend(attempt, &lock.raw, holder, cx)
            },
            _ => Poll::Pending,
        };
        let Poll::Ready(holder) = poll else {
            if !matches!(&self.state, SeatState::Attempt(attempt) if attempt.state() == WaitState::Outside)
            {
                self.waiter.pending(&lock.observer, Attempt::ACCESS, false);
            }
            return Poll::Pending;
        };
        self.priority = Priority::Normal;
        // SAFETY: Token. The attempt has handed the lock over.
        Poll::Ready(unsafe { RawGuard::new(self.handle.clone(), holder, &mut self.waiter) })
    }

    /// On `Ready`, the state is the attempt that has got the lock.
    fn poll_holder(&mut self, cx: &mut Context<'_>) -> Poll<Node> {
        let Observed { raw: queue, observer } = self.handle.observed();
        let is_reserved = self.kind == SeatKind::Reserved;
        loop {
            match &mut self.state {
                &mut SeatState::Away(mut me, kept) => {
                    if me.place.is_head() && me.was_woken() {
                        self.priority = Priority::Starving;
                    }
                    if self.priority == Priority::Starving {
                        me = Queued::new(me.place, Priority::Starving);
                    }
                    // SAFETY: Handle. An abort kept the place.
                    self.regained = unsafe { self.state.come_back(queue, me, kept, cx) };
                }
                // These seats join as any waiter does, but have their own way to register.
                SeatState::Attempt(Attempt::Outside(yielded))
                    if is_reserved || self.priority == Priority::Starving =>
                {
                    self.regained = false;
                    let fairness = match ready!(arrive(queue, yielded, cx)) {
                        Arrival::Taken(holder) => return Poll::Ready(holder),
                        Arrival::Join(fairness) => fairness,
                    };
                    let may_inherit =
                        fairness == Fairness::Barging && self.priority == Priority::Normal;
                    if may_inherit && barging::gate(queue) == Value::OWED {
                        // An heir has to be polled again. A runner cannot tell whether the owner
                        // is, so the seat yields before it joins.
                        self.priority = Priority::Starving;
                        cx.waker().wake_by_ref();
                        return Poll::Pending;
                    }
                    let me = match self.waiter.joiner(observer).join(|| queue.join(fairness)) {
                        Joined::Behind(place) => Queued::new(place, self.priority),
                        Joined::Holder(holder) => return Poll::Ready(holder),
                    };
                    self.state = SeatState::Attempt(Attempt::Queued(*yielded, me));
                }
                &mut SeatState::Attempt(Attempt::Queued(yielded, me)) if is_reserved => {
                    // Foreign code: if the clone panics, the next poll comes here again.
                    let waker = cx.waker().clone();
                    // SAFETY: Handle. A reserved seat puts no slot in a node, and the next line
                    // drops the other copy of its process.
                    let (owner, wakes) = unsafe {
                        ReservationOwner::new(queue, me.place, yielded, self.priority, waker)
                    };
                    self.state = SeatState::Reserved(owner);
                    wakes.raise();
                }
                SeatState::Attempt(attempt) => {
                    self.regained &= attempt.state() != WaitState::Outside;
                    // SAFETY: Handle.
                    return unsafe { attempt.poll(queue, cx, self.waiter.joiner(observer)) };
                }
                SeatState::Reserved(owner) => {
                    self.regained |= !owner.is_present();
                    // SAFETY: Handle. An owner whose turn is over is replaced at once.
                    match ready!(unsafe { owner.poll(queue, cx) }) {
                        Turn::Taken(holder) => {
                            self.state = SeatState::nothing();
                            return Poll::Ready(holder);
                        }
                        // SAFETY: Handle.
                        Turn::Barged(holder) => unsafe {
                            self.state.give_up(queue, Attempt::Holding(holder))
                        },
                        Turn::Passed(priority) => {
                            if priority == Priority::Starving {
                                self.priority = priority;
                            }
                            self.state = SeatState::nothing();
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
            match &mut self.state {
                SeatState::Attempt(Attempt::Queued(_, me)) if self.kind == SeatKind::Ordinary => {
                    let (_dropped_last, wakes, kept) = me.abort(queue, true);
                    self.state = if kept == Kept::Nothing {
                        SeatState::nothing()
                    } else {
                        SeatState::Away(*me, kept)
                    };
                    wakes.raise();
                }
                SeatState::Attempt(attempt) => attempt.cancel(queue),
                SeatState::Reserved(owner) if owner.is_present() => owner.step_away(queue),
                SeatState::Reserved(_) | SeatState::Away(..) => {}
            }
        }
    }
}

impl<H: Handle<Queue>> Drop for Seat<H> {
    fn drop(&mut self) {
        let Observed { raw: queue, observer } = self.handle.observed();
        let _dropped_last = self.waiter.leave(observer);
        // SAFETY: Handle.
        unsafe { self.state.give_up(queue, Attempt::new(Yielded::No)) }
    }
}

impl SeatState {
    fn nothing() -> Self {
        Self::Attempt(Attempt::new(Yielded::No))
    }

    /// Leaves the queue for good, and goes on with `next`.
    ///
    /// # Safety
    /// What the seat has is in `queue`.
    unsafe fn give_up(&mut self, queue: &Queue, next: Attempt) {
        // SAFETY: Handle. An abort kept the place of a seat that is away.
        unsafe {
            match mem::replace(self, Self::Attempt(next)) {
                Self::Attempt(mut attempt) => attempt.cancel(queue),
                Self::Reserved(owner) => owner.leave(queue),
                Self::Away(me, _) => {
                    // The seat returns to abort for good if it has a turn to pass on, or if it is
                    // last, since no successor may ever come to free its node.
                    let has_turn = me.place.is_head() && me.was_woken();
                    if !has_turn && !queue.is_last(me.place) {
                        queue.retire(me.place);
                    } else if queue.reenter(me.place) {
                        Attempt::Queued(Yielded::No, me).cancel(queue);
                    }
                }
            }
        }
    }

    /// Line 1, for a seat that is away. Says whether it regained its place.
    ///
    /// # Safety
    /// An abort from `queue` has kept the place of `me`.
    unsafe fn come_back(&mut self, queue: &Queue, me: Queued, kept: Kept, cx: &Context) -> bool {
        // SAFETY: Handle and Node. Line 1 has the process queued again.
        unsafe {
            if !queue.reenter(me.place) {
                *self = Self::nothing();
                return false;
            }
            *self = Self::Attempt(Attempt::Queued(Yielded::No, me));
            if me.place.mynode.fairness() == Fairness::Fifo || kept == Kept::Node {
                return true;
            }
            // A seat that was away at every unlock would keep its successor from being the head. So
            // it stays only if it can register in the place of the slot that it forwarded.
            let Self::Attempt(Attempt::Queued(_, me)) = self else { unreachable!("it is back") };
            let slot = queue.process(&mut me.place).skip_to_slot().filter(|seen| seen.is_flag());
            if slot.is_some_and(|seen| me.sleep(queue, seen, cx.waker()) == Sleep::TookOver) {
                return true;
            }
            self.give_up(queue, Attempt::new(Yielded::No));
            false
        }
    }
}
