//! A FIFO waiter's process, in a cell that any thread can run, and the rule for which one does.
//!
//! A waiter has one flag, and whoever raises that *signals* the waiter. The signals keep a count
//! of raises that no run has answered yet:
//!
//! | Event                    | If the count is then   | The same thread goes on to              |
//! |--------------------------|------------------------|-----------------------------------------|
//! | the flag is raised       | 1, and the owner waits | run it                                  |
//! | a run has registered     | 1                      | run it again, for the raise meanwhile   |
//! | a run has registered     | 0, and the owner left  | abort it                                |
//! | the owner leaves         | 0                      | abort it                                |
//!
//! In every other case somebody else is at work and will notice, so nobody waits. An abort may find
//! that the flag has been taken but not yet raised, and then the later of the two ends the waiter.
//!
//! The *mailbox* holds the owner's slot. The thread that ends the waiter swaps the outcome in, and
//! an owner that leaves swaps nil in. A waiter holds no pointer to its lock, which may move once
//! the owner is forgotten.

use core::ptr::NonNull;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use core::task::{Poll, Waker};

use super::state::Claim;
use crate::raw::queue::cell::{free_cell, new_cell};
use crate::raw::queue::{Flag, Node, Place, Registered, Registration, Value, Word};
use crate::sys::{AtomicU32, UnsafeCell};

// The signals: two bits that stay set, and the count above them.
const LEFT: u32 = 1;
/// The abort is over, and did not find the flag.
const OVER: u32 = 2;
const RAISED: u32 = 4;

// The outcomes, neither of which is nil or a flag.
const GRANTED: Value = Value::of_number(3);
const ABORTED: Value = Value::of_number(2);

struct Shared {
    mailbox: Word,
    signals: AtomicU32,
    claim: Claim,
    /// The sentinel as `pred` means that the process holds the queue, and has made its claim.
    place: UnsafeCell<Place>,
}

/// The address of a waiter. Its *owner* is the future that made it. Each unsafe method asks that
/// it has not been freed, and that the caller has the part which the method names.
#[derive(Clone, Copy)]
pub(crate) struct RwWaiter(NonNull<Shared>);

// SAFETY: Waiter. One thread at a time touches `place`, and the rest is atomic or constant.
unsafe impl Send for RwWaiter {}
// SAFETY: Waiter, as above.
unsafe impl Sync for RwWaiter {}

/// What the signals have given a thread to do.
#[derive(Clone, Copy)]
pub(super) enum Job {
    Run,
    Abort,
    /// The process has aborted, and its flag is used up.
    End,
}

/// What an owner that leaves finds.
pub(super) enum Leaving {
    /// It has the lock after all, with this node.
    Granted(Node),
    /// It gets its `own` slot back unless the waiter has ended, and may have the job to abort.
    Waiting { own: Option<Flag>, is_to_abort: bool },
}

impl RwWaiter {
    /// The caller is both the owner, who waits with `slot`, and the first runner.
    #[inline]
    pub(super) fn new(claim: Claim, place: Place, slot: Flag) -> Self {
        let (mailbox, place) = (Word::new(slot), UnsafeCell::new(place));
        Self(new_cell(Shared { mailbox, signals: AtomicU32::from(0), claim, place }))
    }

    pub(super) fn from_flag(cell: NonNull<()>) -> Self {
        Self(cell.cast())
    }

    pub(super) fn is_own(self, flag: &Flag) -> bool {
        flag.value().address() == self.0.addr().get()
    }

    /// Another thread may free the waiter as soon as this one has signalled or swapped. So the
    /// reference is never an argument, which would have to stay valid until the call returns. A
    /// reference to a bare atomic may be one, since all of it is in an `UnsafeCell`.
    unsafe fn shared<'a>(self) -> &'a Shared {
        // SAFETY: Waiter, by the caller's promise.
        unsafe { self.0.as_ref() }
    }

    /// Adds to the signals, and returns what they then are.
    unsafe fn signal(self, change: u32) -> u32 {
        // SAFETY: Waiter, by the caller's promise.
        let signals = unsafe { &self.shared().signals };
        // Release and Acquire: each thread's use of the waiter, to the one that has the next job.
        signals.fetch_add(change, AcqRel).wrapping_add(change)
    }
}

// The parts of the threads that take the process's steps.

impl RwWaiter {
    /// For the thread that has taken the flag out of a word.
    pub(super) unsafe fn raised(self) -> Option<Job> {
        // SAFETY: Waiter, by the caller's promise.
        match unsafe { self.signal(RAISED) } {
            RAISED => Some(Job::Run),
            signals if signals & OVER != 0 => Some(Job::End),
            _ => None,
        }
    }

    /// For the thread that has the job to run or to abort.
    pub(super) unsafe fn process(self) -> (Claim, Place) {
        // SAFETY: Waiter. The place is the caller's while it has the job.
        unsafe { (self.shared().claim, self.shared().place.with_mut(|place| *place)) }
    }

    /// For the runner: records where the process stands.
    pub(super) unsafe fn set_place(self, new: Place) {
        // SAFETY: Waiter. The place is the runner's.
        unsafe { self.shared().place.with_mut(|place| *place = new) }
    }

    /// For the runner, whose flag is in no word.
    pub(super) unsafe fn flag(self) -> Flag {
        Flag::runnable(self.0.cast())
    }

    /// For a runner that answered a raise, and has registered again.
    pub(super) unsafe fn registered_again(self) -> Option<Job> {
        // SAFETY: Waiter, by the caller's promise.
        match unsafe { self.signal(RAISED.wrapping_neg()) } {
            0 => None,
            LEFT => Some(Job::Abort),
            _ => Some(Job::Run),
        }
    }

    /// For an aborter that did not get the flag back. Says whether it is to end the waiter.
    pub(super) unsafe fn aborted(self) -> bool {
        // SAFETY: Waiter, by the caller's promise.
        unsafe { self.signal(OVER) >= RAISED }
    }

    /// For the runner whose claim is granted, or whoever is to end an aborted waiter. Returns the
    /// owner's slot, or `None` if the owner has left.
    #[inline]
    pub(super) unsafe fn end(self, is_granted: bool) -> Option<Flag> {
        // SAFETY: Waiter. If the owner has closed the mailbox, we are the later of the two.
        unsafe {
            let mailbox = &self.shared().mailbox;
            // Acquire: the owner's last use of the waiter, from the Release of its swap in
            // `leave`. An owner that did not swap is the aborter, and so is this thread or has
            // signalled since.
            let has_left = !is_granted && mailbox.load(Acquire) == Value::NIL;
            let outcome = if is_granted { GRANTED } else { ABORTED };
            // Release: the grant and our use of the waiter, to the owner's Acquire.
            // Acquire: as above, or the slot, from the Release that put it there.
            let slot = if has_left { None } else { mailbox.swap(outcome, AcqRel).into_flag() };
            if slot.is_none() {
                free_cell(self.0);
            }
            slot
        }
    }
}

// The owner's part. It ends with `Ready`, or with `leave`.

impl RwWaiter {
    /// Gives the process's node once the claim is granted. Until then, `waker` is woken for that.
    #[inline]
    pub(super) unsafe fn poll(self, registration: &mut Registration, waker: &Waker) -> Poll<Node> {
        // SAFETY: Waiter. It is the owner's to free once the outcome is there.
        unsafe {
            let mailbox = &self.shared().mailbox;
            loop {
                // Acquire: the grant, from the Release in `end`.
                let seen = mailbox.load(Acquire);
                if seen == GRANTED {
                    return Poll::Ready(free_cell(self.0).place.into_inner().mynode);
                }
                // Release: the slot, to the Acquire in `end`.
                let put = |slot: Flag| mailbox.put(seen, slot, Release);
                if !matches!(registration.register(seen, waker, put), Registered::Missed) {
                    return Poll::Pending;
                }
            }
        }
    }

    #[inline]
    pub(super) unsafe fn leave(self) -> Leaving {
        // SAFETY: Waiter. It lives until we have closed the mailbox, and is then ours to free if
        // the outcome was there first.
        unsafe {
            let mailbox = &self.shared().mailbox;
            let is_at_rest = self.signal(LEFT) == LEFT;
            // With no runner, nobody else comes to the mailbox before our abort.
            // Release and Acquire: as in `end`, the other way round.
            let old = if is_at_rest { mailbox.take() } else { mailbox.swap(Value::NIL, AcqRel) };
            if old.is_flag() {
                return Leaving::Waiting { own: old.into_flag(), is_to_abort: is_at_rest };
            }
            let mynode = free_cell(self.0).place.into_inner().mynode;
            if *old == GRANTED {
                Leaving::Granted(mynode)
            } else {
                Leaving::Waiting { own: None, is_to_abort: false }
            }
        }
    }
}
