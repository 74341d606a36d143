//! Taking the steps of requests. A reader that is granted passes the queue on, which raises the
//! next flag, so one loop admits a whole *row* of readers. It ends at a writer, or at a full lock.
//!
//! Readers that arrive meanwhile do not lengthen the row: they come in by the state alone, or else
//! queue behind the writer that stops them.

use core::sync::atomic::Ordering::AcqRel;

use super::request::{Job, Request};
use super::state::{Claim, RawRwLock};
use crate::raw::policy::{self, ROUNDS_PER_POLL};
use crate::raw::queue::Place;
use crate::raw::word::{Flag, Go, Node, Value};

/// The one job that this thread has yet to do for a lock. Each job leads to at most one more.
pub(super) struct Row<'l> {
    lock: &'l RawRwLock,
    next: Option<(Job, Request)>,
}

impl RawRwLock {
    /// Raises a flag that came out of this lock's queue or door.
    #[inline]
    pub(super) fn raise(&self, flag: Option<Flag>) {
        if let Some(flag) = flag {
            self.raise_now(flag);
        }
    }

    #[inline(never)]
    fn raise_now(&self, flag: Flag) {
        match flag.into_go() {
            Go::Wake(waker) => waker.wake(),
            Go::Run(cell) => {
                let mut row = Row::new(self);
                row.signal(Some(Flag::reserved(cell)));
                row.finish();
            }
        }
    }

    /// The place of a request that has just become the queue's holder, and so makes its claim.
    pub(super) fn come_to_door(&self, claim: Claim, holder: Node) -> Place {
        self.claim(claim);
        Place { mynode: holder, pred: Node::SENTINEL }
    }
}

impl<'l> Row<'l> {
    pub(super) fn new(lock: &'l RawRwLock) -> Self {
        Self { lock, next: None }
    }

    /// Does every job, and wakes each owner as soon as its request has ended.
    #[inline]
    pub(super) fn finish(self) {
        if self.next.is_some() {
            { self }.work();
        }
    }

    #[inline(never)]
    fn work(&mut self) {
        while let Some((job, request)) = self.next.take() {
            // SAFETY: Request. The job is ours.
            let slot = unsafe {
                match job {
                    Job::Run => self.run(request, request.process(), true),
                    Job::Abort => self.abort(request),
                    Job::End => request.end(false),
                }
            };
            // Whole: the next job is written back.
            if let Some(slot) = slot {
                slot.into_waker().wake();
            }
        }
    }

    /// Signals the request whose flag has come out of the queue or the door.
    #[inline]
    fn signal(&mut self, flag: Option<Flag>) {
        self.next = flag.and_then(|flag| {
            let Go::Run(cell) = flag.into_go() else { unreachable!("the lock is a FIFO one") };
            let request = Request::from_flag(cell);
            // SAFETY: Kind and Flag. The request is this lock's, and its flag was ours.
            Some((unsafe { request.raised() }?, request))
        });
    }

    /// Lines 3 to 6, and then the same at the door. Returns the owner's slot if the claim is
    /// granted.
    ///
    /// # Safety
    /// The caller is the runner: because the flag was raised, or else because the request is new.
    #[inline(always)]
    pub(super) unsafe fn run(
        &mut self,
        request: Request,
        (claim, mut place): (Claim, Place),
        was_raised: bool,
    ) -> Option<Flag> {
        let lock = self.lock;
        // SAFETY: Request. The process is ours until it listens, or for a raised request until
        // `listened`. After that, only the copy of its place is read.
        unsafe {
            while !place.pred.is_sentinel() {
                let mut me = lock.queue.process(&mut place);
                let Some(seen) = me.look(ROUNDS_PER_POLL) else { continue };
                if seen == Value::TOKEN {
                    place = lock.come_to_door(claim, me.take_token());
                    if claim == Claim::Write {
                        lock.stop_waiting();
                    }
                    continue;
                }
                request.set_place(*me.place);
                if me.listen(seen, request.flag()).is_ok() {
                    self.next = was_raised.then(|| Some((request.listened()?, request))).flatten();
                    return None;
                }
            }
            if lock.is_granted(claim, place.mynode) {
                return self.grant(request, claim, place.mynode);
            }
            request.set_place(place);
            // Release: the flag, to the Acquire in `knock`. Acquire: room that was made before a
            // knock which found nobody, from the Release there.
            lock.door.swap(request.flag(), AcqRel);
            self.next = was_raised.then(|| Some((request.listened()?, request))).flatten();
            if self.next.is_none() && lock.is_granted(claim, place.mynode) {
                self.signal(lock.knock());
            }
            None
        }
    }

    /// # Safety
    /// The caller is the runner, `holder` is the process's node, and its claim is granted.
    unsafe fn grant(&mut self, request: Request, claim: Claim, holder: Node) -> Option<Flag> {
        // SAFETY: the caller's promise. The queue stays ours unless a writer takes it over.
        unsafe {
            let slot = request.end(true);
            if slot.is_none() {
                self.lock.unclaim(claim);
            }
            if slot.is_none() || claim == Claim::Read {
                self.signal(policy::exit(&self.lock.queue, holder, Value::TOKEN));
            }
            slot
        }
    }

    /// # Safety
    /// The signals gave the caller this job.
    #[inline(always)]
    pub(super) unsafe fn abort(&mut self, request: Request) -> Option<Flag> {
        let lock = self.lock;
        // SAFETY: Request. The process is ours, and is not used again.
        unsafe {
            let (claim, mut place) = request.process();
            let (own, successor) = if place.pred.is_sentinel() {
                let own = lock.knock();
                lock.unclaim(claim);
                (own, policy::exit(&lock.queue, place.mynode, Value::TOKEN))
            } else {
                if claim == Claim::Write {
                    lock.stop_waiting();
                }
                // Kind: no flag here moves, so the one ahead can only be ours.
                let (wakes, _) = policy::abort(lock.queue.process(&mut place), false);
                (wakes.ahead, wakes.successor)
            };
            debug_assert!(own.as_ref().is_none_or(|flag| request.made(flag)));
            self.signal(successor);
            (own.is_some() || request.aborted()).then(|| request.end(false)).flatten()
        }
    }
}

impl Drop for Row<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.next.is_some() {
            work_after_panic(self);
        }
    }
}

/// A waker has panicked, which must not strand the rest of the row.
#[cold]
fn work_after_panic(row: &mut Row<'_>) {
    // A second panic would end the process.
    #[cfg(feature = "std")]
    while std::panic::catch_unwind(core::panic::AssertUnwindSafe(|| row.work())).is_err() {}
    #[cfg(not(feature = "std"))]
    row.work();
}
