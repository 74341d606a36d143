//! The stages of a wait, in either order.
//!
//! A FIFO wait hands its steps to a request. A barging one takes the queue just as it would a
//! barging mutex, and then waits at the door itself.

use core::sync::atomic::Ordering::{AcqRel, Relaxed};
use core::task::{Context, Poll, Waker, ready};
use core::{mem, ptr};

use super::request::{Leaving, Request};
use super::row::Row;
use super::state::{Claim, RawRwLock};
use crate::observe::Joiner;
use crate::raw::handle::{Acquisition, Attempt, Yielded};
use crate::raw::queue::Listener;
use crate::raw::word::{Flag, Node, Order};
use crate::sys::{Spin, spin};

/// Every unsafe method here asks that the stage is used with one lock and one claim. After `Ready`,
/// which gives a writer's node, the caller overwrites the stage.
pub(super) enum Stage {
    /// Every wait starts here. Only a barging one gets further than `Outside`.
    Queueing(Attempt),
    /// A barging wait that holds the gate, and has made its claim.
    AtDoor(Node, Listener),
    Requested(Request, Listener),
    /// Has the lock, but has not handed it to its caller yet.
    Holding(Node),
}

impl Stage {
    #[inline]
    pub(super) fn new(yielded: Yielded) -> Self {
        Self::Queueing(Attempt::new(yielded))
    }

    #[inline(always)]
    pub(super) unsafe fn poll(
        &mut self,
        lock: &RawRwLock,
        claim: Claim,
        cx: &mut Context<'_>,
        by: Joiner<'_>,
    ) -> Poll<Node> {
        // SAFETY: the caller's promise. Each order has stages of its own.
        unsafe {
            match *self {
                Self::Queueing(Attempt::Outside(yielded)) if lock.walk_in(claim, yielded) => {
                    Poll::Ready(Node::SENTINEL)
                }
                Self::Queueing(_) if lock.order() == Order::Fifo => self.join(lock, claim, cx, by),
                Self::Queueing(_) => self.take_gate(lock, claim, cx, by),
                _ => self.resume(lock, claim, cx.waker()),
            }
        }
    }

    #[inline(never)]
    unsafe fn resume(&mut self, lock: &RawRwLock, claim: Claim, waker: &Waker) -> Poll<Node> {
        // SAFETY: the caller's promise.
        unsafe {
            match self {
                Self::Requested(request, listener) => request.poll(listener, waker),
                Self::Holding(holder) => Poll::Ready(*holder),
                _ => self.wait_at_door(lock, claim, waker),
            }
        }
    }

    /// Ends the wait for good, releasing the lock if it has it, and leaves the stage new.
    #[inline(always)]
    pub(super) unsafe fn cancel(&mut self, lock: &RawRwLock, claim: Claim) {
        // SAFETY: the caller's promise. By Kind, a queued attempt finds only slots, which it raises
        // as a mutex's does.
        unsafe {
            match self {
                Self::Queueing(attempt) => attempt.cancel(&lock.queue),
                _ => self.give_up(lock, claim),
            }
        }
    }

    #[inline(never)]
    unsafe fn give_up(&mut self, lock: &RawRwLock, claim: Claim) {
        // SAFETY: the caller's promise. The stage no longer says what it had.
        unsafe {
            match mem::replace(self, Self::new(Yielded::No)) {
                Self::Requested(request, _) => match request.leave() {
                    Leaving::Granted(holder) => lock.release(claim, holder),
                    Leaving::Waiting { own, is_to_abort } => {
                        let _dropped_last = own.map(Flag::into_waker);
                        if is_to_abort {
                            let mut row = Row::new(lock);
                            let slot = row.abort(request);
                            debug_assert!(slot.is_none(), "we have closed the mailbox");
                            row.finish();
                        }
                    }
                },
                Self::AtDoor(holder, _) => {
                    let _dropped_last = lock.knock().map(Flag::into_waker);
                    lock.unclaim(claim);
                    lock.exit(holder);
                }
                Self::Holding(holder) => lock.release(claim, holder),
                Self::Queueing(_) => {}
            }
        }
    }
}

// FIFO

impl Stage {
    /// Line 2, and the new request's first run.
    #[inline(never)]
    unsafe fn join(
        &mut self,
        lock: &RawRwLock,
        claim: Claim,
        cx: &mut Context<'_>,
        by: Joiner<'_>,
    ) -> Poll<Node> {
        let (listener, slot) = Listener::with_slot(cx.waker().clone());
        let place = match by.join(|| lock.queue.join(Order::Fifo)) {
            Ok(place) if claim == Claim::Read => place,
            Ok(place) => {
                lock.start_waiting();
                place
            }
            Err(holder) => lock.come_to_door(claim, holder),
        };
        let (request, mut row) = (Request::new(claim, place, slot), Row::new(lock));
        *self = Self::Requested(request, listener);
        // SAFETY: Request. We are the owner, and the runner of a new request.
        unsafe {
            let own = row.run(request, (claim, place), false).map(Flag::into_waker);
            row.finish();
            // If this run has not granted the claim, the one that does wakes us.
            own.map_or(Poll::Pending, |waker| {
                drop(waker);
                self.resume(lock, claim, cx.waker())
            })
        }
    }
}

// Barging

impl Stage {
    #[inline(never)]
    unsafe fn take_gate(
        &mut self,
        lock: &RawRwLock,
        claim: Claim,
        cx: &mut Context<'_>,
        by: Joiner<'_>,
    ) -> Poll<Node> {
        let Self::Queueing(attempt) = self else { unreachable!("the wait is queueing") };
        // SAFETY: the caller's promise. On `Ready` the attempt is overwritten.
        unsafe {
            let holder = ready!(attempt.poll(&lock.queue, cx, by));
            lock.claim(claim);
            if lock.is_granted(claim, holder) || spin_at_door(lock, claim, holder) {
                return self.enter(lock, claim, holder);
            }
            *self = Self::AtDoor(holder, Listener::DEAF);
            self.wait_at_door(lock, claim, cx.waker())
        }
    }

    #[inline(never)]
    unsafe fn wait_at_door(&mut self, lock: &RawRwLock, claim: Claim, waker: &Waker) -> Poll<Node> {
        let Self::AtDoor(holder, listener) = self else { unreachable!("the wait is at the door") };
        let holder = *holder;
        while !lock.is_granted(claim, holder) {
            let seen = lock.door.load(Relaxed);
            // Release: the slot, to the Acquire in `knock`. Acquire: room that was made before a
            // knock which found nobody, from the Release there.
            let put = |slot: Flag| lock.door.put(seen, slot, AcqRel);
            if listener.register(seen, waker, put).is_some() && !lock.is_granted(claim, holder) {
                return Poll::Pending;
            }
        }
        // Door: the knock may still be on its way.
        if lock.door.load(Relaxed).is_flag() {
            drop(lock.knock().map(Flag::into_waker));
        }
        // SAFETY: the caller's promise.
        unsafe { self.enter(lock, claim, holder) }
    }

    /// `holder` has the gate, and its claim is granted.
    #[inline]
    unsafe fn enter(&mut self, lock: &RawRwLock, claim: Claim, holder: Node) -> Poll<Node> {
        if claim == Claim::Read {
            // Whole: the exit may wake somebody.
            *self = Self::Holding(holder);
            // SAFETY: Token. A reader has no more use for the gate.
            unsafe { lock.exit(holder) };
        }
        Poll::Ready(holder)
    }
}

/// Says whether the claim is granted within a moment. That is worth a spin, since everyone else
/// queues behind a holder of the gate that goes to sleep.
#[inline(never)]
fn spin_at_door(lock: &RawRwLock, claim: Claim, holder: Node) -> bool {
    let mut is_granted = false;
    spin(ptr::from_ref(&lock.door).addr(), || {
        is_granted = lock.is_granted(claim, holder);
        if is_granted { Spin::Won } else { Spin::Again }
    });
    is_granted
}
