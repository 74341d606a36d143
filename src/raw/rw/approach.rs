//! A barging waiter's way in. It takes the queue just as it would a barging mutex, so it is passed
//! no more often than there, and then waits at the door for those who are inside already.

use core::mem;
use core::sync::atomic::Ordering::{AcqRel, Relaxed};
use core::task::{Context, Poll, Waker};

use super::state::{Claim, RawRwLock};
use crate::observe::Joiner;
use crate::raw::handle::{Acquisition, Attempt};
use crate::raw::queue::Listener;
use crate::raw::word::{Flag, Node};
use crate::sys::{Spin, spin};

/// Every unsafe method here asks that it is used with one lock, a barging one, and one claim.
pub(super) enum Approach {
    Queueing { attempt: Attempt, is_counted: bool },
    AtDoor { holder: Node, listener: Listener },
}

impl Approach {
    /// Gives the queue's holder once the claim is granted. The caller then overwrites the value.
    pub(super) unsafe fn poll(
        &mut self,
        lock: &RawRwLock,
        claim: Claim,
        cx: &mut Context<'_>,
        by: Joiner<'_>,
    ) -> Poll<Node> {
        if let Self::Queueing { attempt, is_counted } = self {
            // SAFETY: the caller's promise. On `Ready` the attempt is overwritten.
            let Poll::Ready(holder) = (unsafe { attempt.poll(&lock.queue, cx, by) }) else {
                if attempt.has_begun() && !mem::replace(is_counted, true) {
                    lock.start_waiting();
                }
                return Poll::Pending;
            };
            lock.claim(claim);
            if *is_counted {
                lock.stop_waiting();
            }
            if is_granted_soon(lock, claim, holder) {
                return Poll::Ready(holder);
            }
            *self = Self::AtDoor { holder, listener: Listener::DEAF };
        }
        let Self::AtDoor { holder, listener } = self else { unreachable!() };
        while !lock.is_granted(claim, *holder) {
            if listen(lock, listener, cx.waker()) && !lock.is_granted(claim, *holder) {
                return Poll::Pending;
            }
        }
        // Door: a knock may still be on its way.
        if lock.door.load(Relaxed).is_flag() {
            drop(lock.knock().map(Flag::into_waker));
        }
        Poll::Ready(*holder)
    }

    #[cfg(feature = "std")]
    pub(super) fn is_blocked(&self) -> bool {
        !matches!(self, Self::Queueing { attempt, .. } if !attempt.is_blocked())
    }

    pub(super) unsafe fn cancel(self, lock: &RawRwLock, claim: Claim) {
        match self {
            Self::Queueing { mut attempt, is_counted } => {
                if is_counted {
                    lock.stop_waiting();
                }
                // SAFETY: the caller's promise. By Kind, the mutex's way to raise flags serves.
                unsafe { attempt.cancel(&lock.queue) };
            }
            Self::AtDoor { holder, .. } => {
                let _dropped_last = lock.knock().map(Flag::into_waker);
                lock.unclaim(claim);
                // SAFETY: Token. We hold the gate.
                unsafe { lock.exit(holder) };
            }
        }
    }
}

/// Spins for a moment, since everyone queues behind a holder that goes to sleep.
#[inline]
fn is_granted_soon(lock: &RawRwLock, claim: Claim, holder: Node) -> bool {
    let mut is_granted = lock.is_granted(claim, holder);
    if !is_granted {
        spin(|| {
            is_granted = lock.is_granted(claim, holder);
            if is_granted { Spin::Won } else { Spin::Again }
        });
    }
    is_granted
}

/// Has a knock wake `waker`, unless one comes first.
fn listen(lock: &RawRwLock, listener: &mut Listener, waker: &Waker) -> bool {
    let seen = lock.door.load(Relaxed);
    // Release: the slot, to the Acquire in `knock`. Acquire: room that was made before a knock
    // which found nobody, from the Release there.
    listener.register(seen, waker, |slot| lock.door.put(seen, slot, AcqRel)).is_some()
}
