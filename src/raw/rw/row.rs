//! Taking the steps of requests. A reader that is granted passes the queue on, which raises the
//! next flag, so one loop admits a whole *row* of readers. It ends at a writer, or at a full lock.
//!
//! Readers that arrive meanwhile come in by the state alone, or else queue behind what stops them.
//! So they lengthen the row only if that goes away in time: a writer is cancelled, or a reader
//! leaves a full lock.

use core::ops::Range;
use core::sync::atomic::Ordering::AcqRel;

use super::request::{Job, Request};
use super::state::{Claim, RawRwLock};
use crate::raw::policy::{self, ROUNDS_PER_POLL};
use crate::raw::queue::{Listener, Place};
use crate::raw::word::{Flag, Go, Node, Value};

/// How many owners are woken together.
const BATCH: usize = 32;

/// The one job that this thread has yet to do for a lock. Each job leads to at most one more.
#[must_use]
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

    /// Does every job, and wakes the owners of the requests that have ended.
    #[inline]
    pub(super) fn finish(self) {
        if self.next.is_some() {
            Batch::work_through(self);
        }
    }

    /// Does the next job, if there is one. That may give a slot to raise.
    #[inline]
    fn step(&mut self) -> Option<Option<Flag>> {
        let (job, request) = self.next.take()?;
        // SAFETY: Request. The job is ours.
        Some(unsafe {
            match job {
                Job::Run => self.run(request, request.process(), true),
                Job::Abort => self.abort(request),
                Job::End => request.end(false),
            }
        })
    }

    /// Ends a run whose flag is out again. Another thread may have the request from here on, unless
    /// the signals give this one a job.
    ///
    /// # Safety
    /// As for [`run`](Self::run).
    #[inline]
    unsafe fn let_go(&mut self, request: Request, was_raised: bool) {
        if was_raised {
            // SAFETY: the caller's promise.
            self.next = unsafe { request.listened() }.map(|job| (job, request));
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
                    self.let_go(request, was_raised);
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
            self.let_go(request, was_raised);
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
                let (wakes, _) =
                    policy::abort(lock.queue.process(&mut place), &Listener::DEAF, false);
                (wakes.ahead, wakes.successor)
            };
            debug_assert!(own.as_ref().is_none_or(|flag| request.made(flag)));
            self.signal(successor);
            (own.is_some() || request.aborted()).then(|| request.end(false)).flatten()
        }
    }
}

/// A row, and the slots that it has yet to raise. Nobody else can do the row's next job, so the
/// wakes wait until there is none, and a waker then finds the queue at rest. Only a row that fills
/// the batch is cut in two.
struct Batch<'l> {
    row: Row<'l>,
    slots: [Option<Flag>; BATCH],
    to_raise: Range<usize>,
}

impl<'l> Batch<'l> {
    #[inline(never)]
    fn work_through(row: Row<'l>) {
        Self { row, slots: [const { None }; BATCH], to_raise: 0..0 }.work();
    }

    fn is_done(&self) -> bool {
        self.row.next.is_none() && self.to_raise.is_empty()
    }

    fn work(&mut self) {
        while !self.is_done() {
            if self.to_raise.is_empty() {
                let mut len = 0;
                while len < BATCH {
                    let Some(slot) = self.row.step() else { break };
                    self.slots[len] = slot;
                    len += usize::from(self.slots[len].is_some());
                }
                self.to_raise = 0..len;
            }
            // Whole: the batch says what is left to do.
            for slot in self.to_raise.by_ref().filter_map(|index| self.slots[index].take()) {
                slot.into_waker().wake();
            }
        }
    }
}

impl Drop for Batch<'_> {
    /// Work is left only if a waker has panicked, which must not strand the rest of the row.
    #[inline]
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
