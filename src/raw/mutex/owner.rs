//! The owner's side of a [reservation](super::reservation).

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::task::{Context, Poll, Waker};

use super::policy::{self, Tried, Wakes};
use super::reservation::{LEFT, RUN, Reservation, STARVING, signal};
use crate::raw::acquire::Yielded;
use crate::raw::queue::{Flag, Node, Place, Priority, Queue, Registered, Registration, Value};
use crate::sys::Arc;

/// Every unsafe method here asks the same of its caller: the reservation was made for a place in
/// `queue`, and its turn has been neither taken nor passed.
pub(super) struct ReservationOwner {
    reservation: Arc<Reservation>,
    mynode: Node,
    /// Has registered if, and only if, the owner is present. That tells what a tombstone in the
    /// mailbox means: the runner found our slot, or it found none and aborted.
    registration: Registration,
    yielded: Yielded,
}

/// How a reservation came to its end.
pub(super) enum Turn {
    /// The owner is the holder.
    Taken(Node),
    /// The owner has taken the gate from further back, and has yet to leave the queue.
    Barged(Node),
    /// The turn came while the owner was away.
    Passed(Priority),
}

impl ReservationOwner {
    /// Hands a process to a reservation, with its owner present. The caller stores the owner before
    /// it raises the flags.
    ///
    /// # Safety
    /// `place` is in `queue` and has no flag out, and no copy of it is used again.
    pub(super) unsafe fn new(
        queue: &Queue,
        place: Place,
        yielded: Yielded,
        priority: Priority,
        waker: Waker,
    ) -> (Self, Wakes<'_>) {
        let (registration, slot) = Registration::with_slot(waker);
        let reservation = Reservation::new(place, slot);
        let why = if priority == Priority::Starving { RUN + STARVING } else { RUN };
        // SAFETY: Runner. Nobody else knows of the reservation yet.
        let wakes = unsafe { signal(&reservation, queue, why) };
        (Self { reservation, mynode: place.mynode, registration, yielded }, wakes)
    }

    /// Whether the owner is waiting, as opposed to away.
    pub(super) fn is_present(&self) -> bool {
        self.registration.has_registered()
    }

    /// Has the owner wait, coming back first if it was away.
    ///
    /// # Safety
    /// See the type.
    pub(super) unsafe fn poll(&mut self, queue: &Queue, cx: &mut Context<'_>) -> Poll<Turn> {
        let (mailbox, limit) = (&self.reservation.mailbox, self.yielded.limit());
        loop {
            // Acquire: the runner's use of `pred`, from its Release on the mailbox.
            let seen = mailbox.load(Acquire);
            let tried = match seen.onward() {
                None => {
                    // Release: our slot, to the runner's Acquire. Only our own can come out.
                    let put = |slot: Flag| mailbox.put(seen, slot, Release);
                    if let Registered::Missed = self.registration.register(seen, cx.waker(), put) {
                        continue;
                    }
                    policy::barge_from_queue(queue, self.mynode, seen, || limit)
                }
                Some(_) if !self.is_present() => {
                    return Poll::Ready(Turn::Passed(Priority::starving_if(seen.is_kept())));
                }
                Some(pred) => {
                    let place = &mut Place { mynode: self.mynode, pred };
                    // SAFETY: Runner. The process is parked, and stays so for good if it takes the
                    // lock. It has the token or the gate ahead, so its place does not change.
                    policy::try_in_queue(unsafe { queue.process(place) }, || limit)
                }
            };
            match tried {
                Tried::Taken(holder) => return Poll::Ready(Turn::Taken(holder)),
                Tried::Barged(holder) => return Poll::Ready(Turn::Barged(holder)),
                Tried::AtLimit => {
                    self.yielded.yield_in_queue(cx);
                    return Poll::Pending;
                }
                _ if seen.onward().is_none() => return Poll::Pending,
                Tried::Behind(_) | Tried::Unfinished => {}
            }
            // The turn had come, and a barger has taken it. So the process has to wait again.
            let (registration, slot) = Registration::with_slot(cx.waker().clone());
            self.registration = registration;
            // Relaxed: no runner looks before the signal, whose Release publishes the slot.
            mailbox.swap(slot, Relaxed);
            // SAFETY: Runner. The process is parked, and we are its owner.
            unsafe { signal(&self.reservation, queue, RUN + STARVING) }.raise();
        }
    }

    /// Has a present owner step away. If its turn had come, the runner passes it on, or registers
    /// again if a barger has the lock by now.
    ///
    /// # Safety
    /// See the type.
    pub(super) unsafe fn step_away(&mut self, queue: &Queue) {
        self.yielded = Yielded::No;
        if self.take_waker().is_none() {
            // SAFETY: Runner. Our slot was gone, so the process is parked, and we are its owner.
            unsafe { signal(&self.reservation, queue, RUN) }.raise();
        }
    }

    /// Aborts the process, or has its current runner do so.
    ///
    /// # Safety
    /// See the type.
    pub(super) unsafe fn leave(mut self, queue: &Queue) {
        let _dropped_last = if self.is_present() { self.take_waker() } else { None };
        // SAFETY: Handle and Runner. A signal with `LEFT` may come at any time.
        unsafe { signal(&self.reservation, queue, RUN + LEFT) }.raise();
    }

    fn take_waker(&mut self) -> Option<Waker> {
        self.registration = Registration::NONE;
        // Relaxed: only our own slot can come out, and `signals` orders the next run.
        let old = self.reservation.mailbox.swap(Value::NIL, Relaxed);
        if !old.is_flag() {
            return None;
        }
        old.into_flag().map(Flag::into_waker)
    }
}
