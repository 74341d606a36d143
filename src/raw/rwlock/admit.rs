//! Taking the steps of a FIFO lock's waiters. A reader that is granted passes the queue on, which
//! raises the next flag, so one loop admits all the readers that are next to each other. It ends at
//! a writer, or at a full lock.
//!
//! Readers that arrive meanwhile come in by the state alone, or else queue behind what stops them.
//! So they lengthen the loop only if that goes away in time: a writer is cancelled, or a reader
//! leaves a full lock.

use core::ops::Range;
use core::sync::atomic::Ordering::AcqRel;

use super::state::{Claim, RawRwLock};
use super::waiter::{Job, RwWaiter};
use crate::raw::mutex::policy::{self, SPLICES_PER_POLL};
use crate::raw::queue::{Flag, Go, Node, Place, Put, Registration, Value};

/// How many owners are woken together.
const WAKE_LIST_LEN: usize = 32;

/// The one job that this thread has yet to do for a lock. Each job leads to at most one more.
#[must_use]
pub(super) struct Admitter<'l> {
    lock: &'l RawRwLock,
    next: Option<(Job, RwWaiter)>,
}

impl RawRwLock {
    /// Raises a flag that came out of this lock.
    pub(super) fn raise(&self, flag: Option<Flag>) {
        match flag.map(Flag::into_go) {
            Some(Go::Wake(waker)) => waker.wake(),
            Some(Go::Run(cell)) => {
                let mut admitter = Admitter::new(self);
                admitter.signal(Some(Flag::runnable(cell)));
                admitter.finish();
            }
            None => {}
        }
    }

    /// Makes the claim of a waiter that has just become the queue's holder, and returns its place.
    pub(super) fn become_next_in(&self, claim: Claim, holder: Node) -> Place {
        self.claim(claim);
        Place { mynode: holder, pred: Node::SENTINEL }
    }
}

impl<'l> Admitter<'l> {
    pub(super) fn new(lock: &'l RawRwLock) -> Self {
        Self { lock, next: None }
    }

    /// Does every job, and wakes the owners of the waiters that have ended.
    #[inline]
    pub(super) fn finish(self) {
        if self.next.is_some() {
            self.work();
        }
    }

    fn work(mut self) {
        while let Some((job, waiter)) = self.next.take() {
            let Some(slot) = self.step(job, waiter) else { continue };
            return match self.next {
                // A writer, or a lone reader, needs no list.
                None => slot.into_waker().wake(),
                Some(_) => WakeList::work_through(self, slot),
            };
        }
    }

    /// Does a job that was in `next`. That may give a slot to raise.
    #[inline(always)]
    fn step(&mut self, job: Job, waiter: RwWaiter) -> Option<Flag> {
        // SAFETY: Waiter. The signals gave this thread the job.
        unsafe {
            match job {
                Job::Run => self.run(waiter, waiter.process(), true),
                Job::Abort => self.abort(waiter),
                Job::End => waiter.end(false),
            }
        }
    }

    /// Signals the waiter whose flag has come out of the queue or `next_in`.
    #[inline]
    fn signal(&mut self, flag: Option<Flag>) {
        let Some(flag) = flag else { return };
        let Go::Run(cell) = flag.into_go() else { unreachable!("the lock is a FIFO one") };
        let waiter = RwWaiter::from_flag(cell);
        // SAFETY: Kind and Flag. The waiter is this lock's, and its flag was ours.
        self.next = unsafe { waiter.raised() }.map(|job| (job, waiter));
    }

    /// Lines 3 to 6, and then the same in `next_in`. Returns the owner's slot if the claim is
    /// granted.
    ///
    /// # Safety
    /// The caller is the runner: because the flag `was_raised`, or else because the waiter is new.
    #[inline(always)]
    pub(super) unsafe fn run(
        &mut self,
        waiter: RwWaiter,
        (claim, mut place): (Claim, Place),
        was_raised: bool,
    ) -> Option<Flag> {
        let lock = self.lock;
        // SAFETY: Waiter. The process is ours until its flag is out, or if that was raised, until
        // `registered_again`. After that, only the copy of its place is read.
        unsafe {
            while !place.pred.is_sentinel() {
                let mut me = lock.queue.process(&mut place);
                let Some(seen) = me.skip_aborted(SPLICES_PER_POLL) else { continue };
                if seen == Value::TOKEN {
                    place = lock.become_next_in(claim, me.take_token());
                    if claim == Claim::Write {
                        lock.remove_queued_writer();
                    }
                    break;
                }
                waiter.set_place(*me.place);
                if let Put::Done(_) = me.register(seen, waiter.flag()) {
                    if was_raised {
                        self.next = waiter.registered_again().map(|job| (job, waiter));
                    }
                    return None;
                }
            }
            if lock.is_granted(claim, place.mynode) {
                return self.grant(waiter, claim, place.mynode);
            }
            waiter.set_place(place);
            // Release: the flag, to the Acquire in `take_next_in`. Acquire: room that was made
            // before a call of that which found nobody, from the Release there.
            lock.next_in.swap(waiter.flag(), AcqRel);
            if was_raised {
                self.next = waiter.registered_again().map(|job| (job, waiter));
            }
            if self.next.is_none() && lock.is_granted(claim, place.mynode) {
                self.signal(lock.take_next_in());
            }
            None
        }
    }

    /// # Safety
    /// The caller is the runner, `holder` is the process's node, and its claim is granted.
    unsafe fn grant(&mut self, waiter: RwWaiter, claim: Claim, holder: Node) -> Option<Flag> {
        // SAFETY: Waiter and Token. The queue stays ours unless a writer's owner takes it over.
        unsafe {
            let slot = waiter.end(true);
            let has_owner_left = slot.is_none();
            if has_owner_left {
                self.lock.unclaim(claim);
            }
            if has_owner_left || claim == Claim::Read {
                self.signal(policy::exit(&self.lock.queue, holder, Value::TOKEN));
            }
            slot
        }
    }

    /// # Safety
    /// The signals gave the caller this job.
    #[inline(always)]
    pub(super) unsafe fn abort(&mut self, waiter: RwWaiter) -> Option<Flag> {
        let lock = self.lock;
        // SAFETY: Waiter. The process is ours, and is not used again.
        unsafe {
            let (claim, mut place) = waiter.process();
            let (own, successor) = if place.pred.is_sentinel() {
                let own = lock.take_next_in();
                lock.unclaim(claim);
                (own, policy::exit(&lock.queue, place.mynode, Value::TOKEN))
            } else {
                if claim == Claim::Write {
                    lock.remove_queued_writer();
                }
                // By Kind no flag here moves, so the one ahead can only be ours.
                let me = lock.queue.process(&mut place);
                let (wakes, _) = policy::abort(me, &Registration::NONE, false);
                (wakes.ahead, wakes.successor)
            };
            debug_assert!(own.as_ref().is_none_or(|flag| waiter.is_own(flag)));
            self.signal(successor);
            if own.is_some() || waiter.aborted() { waiter.end(false) } else { None }
        }
    }
}

/// An admitter, and the slots that it has yet to raise. Nobody else can do its next job, so the
/// wakes wait until there is none, and a waker then finds the queue at rest. Only a run of readers
/// that fills the list is cut in two.
struct WakeList<'l> {
    admitter: Admitter<'l>,
    slots: [Option<Flag>; WAKE_LIST_LEN],
    to_raise: Range<usize>,
}

impl<'l> WakeList<'l> {
    #[inline(never)]
    fn work_through(admitter: Admitter<'l>, first: Flag) {
        let mut list = Self { admitter, slots: [const { None }; WAKE_LIST_LEN], to_raise: 0..0 };
        list.slots[0] = Some(first);
        list.fill(1);
        list.work();
    }

    fn is_done(&self) -> bool {
        self.admitter.next.is_none() && self.to_raise.is_empty()
    }

    fn work(&mut self) {
        while !self.is_done() {
            if self.to_raise.is_empty() {
                self.fill(0);
            }
            // Foreign code: at each wake, the list says what is left to do.
            for index in self.to_raise.by_ref() {
                if let Some(slot) = self.slots[index].take() {
                    slot.into_waker().wake();
                }
            }
        }
    }

    /// Does jobs until the list, which has `len` slots, is full.
    fn fill(&mut self, mut len: usize) {
        while len < WAKE_LIST_LEN {
            let Some((job, waiter)) = self.admitter.next.take() else { break };
            if let Some(slot) = self.admitter.step(job, waiter) {
                self.slots[len] = Some(slot);
                len += 1;
            }
        }
        self.to_raise = 0..len;
    }
}

impl Drop for WakeList<'_> {
    /// Work is left only if a waker has panicked, which must not strand the other readers.
    fn drop(&mut self) {
        while !self.is_done() {
            // A second panic would end the process.
            #[cfg(feature = "std")]
            drop(std::panic::catch_unwind(core::panic::AssertUnwindSafe(|| self.work())));
            #[cfg(not(feature = "std"))]
            self.work();
        }
    }
}
