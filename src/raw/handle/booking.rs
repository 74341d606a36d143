//! The owner's side of a [reservation](crate::raw::reservation).

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::task::{Context, Poll, Waker};

use super::budget::Yielded;
use crate::raw::policy::{self, Stopped, Wakes, barging};
use crate::raw::queue::{Listener, Place, Queue};
use crate::raw::reservation::{LEFT, RUN, Reservation, STARVING, signal};
use crate::raw::word::{Flag, Node, Standing, Value};
use crate::sys::Arc;

/// Every unsafe method here asks the same of its caller: the booking was made for a place in
/// `queue`, and is not spent.
pub(super) struct Booking {
    reservation: Arc<Reservation>,
    mynode: Node,
    /// Has listened if, and only if, the owner is present. That tells what a tombstone in the
    /// mailbox means: the runner found our slot, or it found none and aborted.
    listener: Listener,
    yielded: Yielded,
}

/// How a booking came to its end.
pub(super) enum Turn {
    /// The owner has taken the gate from further back, and has yet to leave the queue.
    Jumped(Node),
    /// The owner is the holder, and the booking is spent.
    Taken(Node),
    /// The turn came while the owner was away, and the booking is spent.
    Passed(Standing),
}

impl Booking {
    /// Hands a process to a reservation, with its owner present. The caller stores the booking
    /// before it raises the flags.
    ///
    /// # Safety
    /// `place` is in `queue` and has no flag out, and no copy of it is used again.
    pub(super) unsafe fn new(
        queue: &Queue,
        place: Place,
        yielded: Yielded,
        standing: Standing,
        waker: Waker,
    ) -> (Self, Wakes<'_>) {
        let (listener, slot) = Listener::with_slot(waker);
        let reservation = Reservation::new(place, slot);
        let why = if standing == Standing::Starving { RUN + STARVING } else { RUN };
        // SAFETY: the caller's promise.
        let wakes = unsafe { signal(&reservation, queue, why) };
        (Self { reservation, mynode: place.mynode, listener, yielded }, wakes)
    }

    /// Whether the owner is waiting, as opposed to away.
    pub(super) fn is_present(&self) -> bool {
        self.listener.has_listened()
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
            let Some(pred) = seen.onward() else {
                // Release: our slot, to the runner's Acquire. Only our own can come out.
                let put = |slot: Flag| mailbox.put(seen, slot, Release);
                if self.listener.register(seen, cx.waker(), put).is_none() {
                    continue;
                }
                match barging::jump(queue, self.mynode, limit) {
                    Ok(holder) => return Poll::Ready(Turn::Jumped(holder)),
                    Err(gate) if gate.is_open() => break,
                    Err(_) => return Poll::Pending,
                }
            };
            if !self.is_present() {
                return Poll::Ready(Turn::Passed(Standing::starving_if(seen.is_kept())));
            }
            let place = &mut Place { mynode: self.mynode, pred };
            // SAFETY: Runner. The process is parked, and stays so for good if it takes the lock. It
            // has the token or the gate ahead, so its place does not change.
            match policy::take(unsafe { queue.process(place) }, limit) {
                Ok(holder) => return Poll::Ready(Turn::Taken(holder)),
                Err(Stopped::AtLimit) => break,
                Err(_) => {}
            }
            let (listener, slot) = Listener::with_slot(cx.waker().clone());
            self.listener = listener;
            // Relaxed: no runner looks before the signal, whose Release publishes the slot.
            mailbox.swap(slot, Relaxed);
            // SAFETY: the process is parked, and we are its owner.
            unsafe { signal(&self.reservation, queue, RUN + STARVING) }.raise();
        }
        // The gate is open, but the limit on overtakes forbids taking it.
        self.yielded.yield_in_queue(cx);
        Poll::Pending
    }

    /// Has a present owner step away. If its turn had come, the runner passes it on, or listens
    /// again if a barger has the lock by now.
    ///
    /// # Safety
    /// See the type.
    pub(super) unsafe fn step_away(&mut self, queue: &Queue) {
        self.yielded = Yielded::No;
        if self.take_waker().is_none() {
            // SAFETY: our slot was gone, so the process is parked, and we are its owner.
            unsafe { signal(&self.reservation, queue, RUN) }.raise();
        }
    }

    /// Aborts the process, or has its current runner do so.
    ///
    /// # Safety
    /// See the type.
    pub(super) unsafe fn leave(mut self, queue: &Queue) {
        let _dropped_last = self.is_present().then(|| self.take_waker());
        // SAFETY: the caller's promise.
        unsafe { signal(&self.reservation, queue, RUN + LEFT) }.raise();
    }

    fn take_waker(&mut self) -> Option<Waker> {
        self.listener = Listener::DEAF;
        // Relaxed: only our own slot can come out, and `signals` orders the next run.
        let old = self.reservation.mailbox.swap(Value::NIL, Relaxed);
        old.is_flag().then(|| old.into_flag()).flatten().map(Flag::into_waker)
    }
}
