//! One wait to read or to write, from its first poll until it has the lock or is cancelled.
//!
//! A FIFO wait hands its steps to an [`RwWaiter`]. A barging one takes the queue just as it would a
//! barging mutex, and then waits in `next_in` itself.

use core::sync::atomic::Ordering::{AcqRel, Relaxed};
use core::task::{Context, Poll, Waker, ready};
use core::{mem, ptr};

use super::admit::Admitter;
use super::state::{Claim, RawRwLock};
use super::waiter::{Leaving, RwWaiter};
use crate::observe::{Access, Joiner, Share};
use crate::raw::acquire::{Acquisition, Handle, HolderRecord, RawGuard, Sole, WaitState, Yielded};
use crate::raw::mutex::Attempt;
use crate::raw::mutex::policy::Wakes;
use crate::raw::mutex::try_lock::try_lock_slow;
use crate::raw::queue::{Fairness, Flag, Joined, Node, Registered, Registration};
use crate::sys::{Spin, spin};

pub(crate) type Read = RwWait<ReadHold>;
pub(crate) type Write = RwWait<WriteHold>;

/// What a holder keeps, which also tells reading from writing.
pub(crate) trait RwHold: Copy + Unpin {
    const CLAIM: Claim;
    type Record: HolderRecord;

    /// `holder` is the name under which the call took the queue, or else the sentinel's.
    fn new(holder: Node) -> Self;

    /// # Safety
    /// It holds `lock`, and is not used again.
    unsafe fn release(self, lock: &RawRwLock);
}

/// A reader has passed the queue on, and so keeps nothing.
#[derive(Clone, Copy)]
pub(crate) struct ReadHold;

#[derive(Clone, Copy)]
pub(crate) struct WriteHold(Node);

impl RwHold for ReadHold {
    const CLAIM: Claim = Claim::Read;
    type Record = Share;

    fn new(_: Node) -> Self {
        Self
    }

    #[inline]
    unsafe fn release(self, lock: &RawRwLock) {
        // SAFETY: Claim, by the caller's promise.
        unsafe { lock.release_read() }
    }
}

impl RwHold for WriteHold {
    const CLAIM: Claim = Claim::Write;
    type Record = Sole;

    fn new(holder: Node) -> Self {
        Self(holder)
    }

    #[inline]
    unsafe fn release(self, lock: &RawRwLock) {
        // SAFETY: Claim, by the caller's promise.
        unsafe { lock.release_write(self.0, 0) }
    }
}

impl<H: Handle<RawRwLock>> RawGuard<H, Write> {
    /// Goes on as a reader, with no writer in between.
    pub(crate) fn downgrade(self) -> RawGuard<H, Read> {
        // SAFETY: Claim. One write to the state turns our claim into a reader.
        unsafe { self.share(ReadHold, |lock, writer| lock.release_write(writer.0, 1)) }
    }
}

/// Every unsafe method here asks the same of its caller, which is the Handle invariant: `lock` is
/// the only lock that this wait has been used with. After `Ready` the caller overwrites the wait.
pub(crate) enum RwWait<H> {
    /// Every wait starts here. Only a barging one gets further than `Outside`.
    Queueing(Attempt),
    /// A barging wait that holds the gate, and has made its claim.
    NextIn(Node, Registration),
    /// A FIFO wait that has joined the queue.
    Fifo(RwWaiter, Registration),
    /// Has the lock, but has not handed it to its caller yet.
    Holding(H),
}

// SAFETY: Claim. A hold is given only for a claim that is granted, or a state that had room.
unsafe impl<H: RwHold> Acquisition for RwWait<H> {
    type Raw = RawRwLock;
    type Hold = H;
    type Record = H::Record;
    const ACCESS: Access = match H::CLAIM {
        Claim::Read => Access::Read,
        Claim::Write => Access::Write,
    };

    fn new(yielded: Yielded) -> Self {
        Self::Queueing(Attempt::new(yielded))
    }

    #[inline(always)]
    unsafe fn poll(&mut self, lock: &RawRwLock, cx: &mut Context, by: Joiner) -> Poll<H> {
        // SAFETY: Handle. Each kind of lock has states of its own.
        unsafe {
            match *self {
                Self::Queueing(Attempt::Outside(yielded)) if Self::try_fast_path(lock, yielded) => {
                    Poll::Ready(H::new(Node::SENTINEL))
                }
                Self::Queueing(_) if lock.fairness() == Fairness::Fifo => self.join(lock, cx, by),
                Self::Queueing(_) => self.take_gate(lock, cx, by),
                _ => self.resume(lock, cx.waker()),
            }
        }
    }

    unsafe fn keep(&mut self, hold: H) -> bool {
        matches!(mem::replace(self, Self::Holding(hold)), Self::Holding(_))
    }

    fn state(&self) -> WaitState {
        match self {
            Self::Queueing(attempt) => attempt.state(),
            Self::NextIn(..) => WaitState::NextIn,
            Self::Fifo(..) => WaitState::Queued,
            Self::Holding(_) => WaitState::Yielding,
        }
    }

    #[inline]
    unsafe fn cancel(&mut self, lock: &RawRwLock) {
        // SAFETY: Handle. By Kind, a queued attempt finds only slots, which it raises as a mutex's
        // does.
        unsafe {
            match self {
                Self::Queueing(attempt) => attempt.cancel(&lock.queue),
                _ => self.give_up(lock),
            }
        }
    }

    #[inline]
    fn try_take(lock: &RawRwLock) -> Option<H> {
        match H::CLAIM {
            Claim::Read if lock.try_add_reader() => Some(H::new(Node::SENTINEL)),
            Claim::Read => None,
            Claim::Write if lock.add_unqueued_writer() => Some(H::new(Node::SENTINEL)),
            Claim::Write => try_write_slow(lock).map(H::new),
        }
    }

    #[inline]
    unsafe fn release(lock: &RawRwLock, hold: H) {
        // SAFETY: Claim, by the caller's promise.
        unsafe { hold.release(lock) }
    }

    fn fairness(lock: &RawRwLock, _: H) -> Fairness {
        lock.fairness()
    }
}

/// It stays out of the queue while there are readers, so that it never holds another back.
fn try_write_slow(lock: &RawRwLock) -> Option<Node> {
    if !lock.is_idle() {
        return None;
    }
    let holder = match lock.fairness() {
        Fairness::Fifo => try_lock_slow(&lock.queue, |wakes: Wakes| lock.raise(wakes.successor))?,
        Fairness::Barging => Attempt::try_take(&lock.queue)?,
    };
    if lock.add_writer(holder) {
        return Some(holder);
    }
    // SAFETY: Token. We have just taken the queue.
    unsafe { lock.exit(holder) };
    None
}

impl<H: RwHold> RwWait<H> {
    /// Takes the lock by its state alone, if that is fair.
    #[inline(always)]
    fn try_fast_path(lock: &RawRwLock, yielded: Yielded) -> bool {
        match H::CLAIM {
            Claim::Read => lock.add_fair_reader(|| yielded.limit() != 0),
            Claim::Write => lock.add_unqueued_writer(),
        }
    }

    #[inline(never)]
    unsafe fn resume(&mut self, lock: &RawRwLock, waker: &Waker) -> Poll<H> {
        // SAFETY: Handle, and Waiter: we are the owner.
        unsafe {
            match self {
                Self::Fifo(waiter, registration) => waiter.poll(registration, waker).map(H::new),
                Self::Holding(hold) => Poll::Ready(*hold),
                _ => self.wait_as_next_in(lock, waker),
            }
        }
    }

    #[inline(never)]
    unsafe fn give_up(&mut self, lock: &RawRwLock) {
        // SAFETY: Handle and Waiter. The wait no longer says what it had, so that is ours to end.
        unsafe {
            match mem::replace(self, Self::new(Yielded::No)) {
                Self::Fifo(waiter, _) => match waiter.leave() {
                    Leaving::Granted(holder) => H::new(holder).release(lock),
                    Leaving::Waiting { own, is_to_abort } => {
                        let _dropped_last = own.map(Flag::into_waker);
                        if is_to_abort {
                            let mut admitter = Admitter::new(lock);
                            let slot = admitter.abort(waiter);
                            debug_assert!(slot.is_none(), "we have closed the mailbox");
                            admitter.finish();
                        }
                    }
                },
                Self::NextIn(holder, _) => {
                    let _dropped_last = lock.take_next_in().map(Flag::into_waker);
                    lock.unclaim(H::CLAIM);
                    lock.exit(holder);
                }
                Self::Holding(hold) => hold.release(lock),
                Self::Queueing(_) => {}
            }
        }
    }

    // FIFO

    /// Line 2, and the new waiter's first run.
    ///
    /// # Safety
    /// As for `poll`, and the lock is FIFO.
    #[inline(never)]
    unsafe fn join(&mut self, lock: &RawRwLock, cx: &mut Context, by: Joiner) -> Poll<H> {
        let (registration, slot) = Registration::with_slot(cx.waker().clone());
        let place = match by.join(|| lock.queue.join(Fairness::Fifo)) {
            Joined::Holder(holder) => lock.become_next_in(H::CLAIM, holder),
            Joined::Behind(place) => {
                if H::CLAIM == Claim::Write {
                    lock.add_queued_writer();
                }
                place
            }
        };
        let waiter = RwWaiter::new(H::CLAIM, place, slot);
        *self = Self::Fifo(waiter, registration);
        let mut admitter = Admitter::new(lock);
        // SAFETY: Waiter. We are the owner, and the runner of a new one.
        unsafe {
            let own = admitter.run(waiter, (H::CLAIM, place), false).map(Flag::into_waker);
            admitter.finish();
            // If this run has not granted the claim, the one that does wakes us.
            let Some(own) = own else { return Poll::Pending };
            drop(own);
            self.resume(lock, cx.waker())
        }
    }

    // Barging

    /// # Safety
    /// As for `poll`, and the lock is barging.
    #[inline(never)]
    unsafe fn take_gate(&mut self, lock: &RawRwLock, cx: &mut Context, by: Joiner) -> Poll<H> {
        let Self::Queueing(attempt) = self else { unreachable!("the wait is queueing") };
        // SAFETY: Handle. On `Ready` the attempt is overwritten.
        unsafe {
            let holder = ready!(attempt.poll(&lock.queue, cx, by));
            lock.claim(H::CLAIM);
            if lock.is_granted(H::CLAIM, holder) || spin_for_room(lock, H::CLAIM, holder) {
                return Poll::Ready(self.enter(lock, holder));
            }
            *self = Self::NextIn(holder, Registration::NONE);
            self.wait_as_next_in(lock, cx.waker())
        }
    }

    #[inline(never)]
    unsafe fn wait_as_next_in(&mut self, lock: &RawRwLock, waker: &Waker) -> Poll<H> {
        let Self::NextIn(holder, registration) = self else { unreachable!("the wait is next in") };
        let holder = *holder;
        while !lock.is_granted(H::CLAIM, holder) {
            let seen = lock.next_in.load(Relaxed);
            // Release: the slot, to the Acquire in `take_next_in`. Acquire: room that was made
            // before a call of that which found nobody, from the Release there.
            let put = |slot: Flag| lock.next_in.put(seen, slot, AcqRel);
            let is_asleep = !matches!(registration.register(seen, waker, put), Registered::Missed);
            if is_asleep && !lock.is_granted(H::CLAIM, holder) {
                return Poll::Pending;
            }
        }
        // Next in: whoever made room may not have taken our flag out yet.
        if lock.next_in.load(Relaxed).is_flag() {
            drop(lock.take_next_in().map(Flag::into_waker));
        }
        // SAFETY: Handle and Claim.
        Poll::Ready(unsafe { self.enter(lock, holder) })
    }

    /// # Safety
    /// `holder` has `lock`'s gate, and its claim is granted.
    unsafe fn enter(&mut self, lock: &RawRwLock, holder: Node) -> H {
        if H::CLAIM == Claim::Read {
            // Foreign code: the exit may wake somebody.
            *self = Self::Holding(H::new(holder));
            // SAFETY: Token. A reader has no more use for the gate.
            unsafe { lock.exit(holder) };
        }
        H::new(holder)
    }
}

/// Says whether the claim is granted within a moment. That is worth a spin, since everyone else
/// queues behind a holder of the gate that goes to sleep.
fn spin_for_room(lock: &RawRwLock, claim: Claim, holder: Node) -> bool {
    let look = || if lock.is_granted(claim, holder) { Spin::Won(()) } else { Spin::Again };
    spin(ptr::from_ref(&lock.next_in).addr(), look).is_some()
}
