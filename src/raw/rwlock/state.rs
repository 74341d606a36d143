//! The lock's atomic words, and the steps on them. None of them runs foreign code.
//!
//! | Bits of the state | Meaning                                                    |
//! |-------------------|------------------------------------------------------------|
//! | 0 to 29           | the count of readers, with a reader's claim                |
//! | 30                | a writer that did not queue holds the lock                 |
//! | 31                | the claim of a writer that holds the queue, granted or not |
//!
//! The count starts from an *idle* value, which is chosen so that every lock is full at
//! [`MAX_READERS`]. One comparison then tells a reader that there is room and no writer. Forgotten
//! guards can fill a lock, but cannot take its count more than one claim beyond that.

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::raw::queue::{Fairness, Flag, Node, Queue, Tail, Value, Word};
use crate::sys::{AtomicU32, MAX_OVERTAKES, READS_PER_OVERTAKE};

/// The same as tokio's.
pub(crate) const MAX_READERS: u32 = u32::MAX >> 3;
const UNQUEUED_WRITER: u32 = 1 << 30;

/// What a call adds to the state.
#[derive(Clone, Copy, PartialEq)]
#[repr(u32)]
pub(crate) enum Claim {
    Read = 1,
    Write = 1 << 31,
}

pub(crate) struct RawRwLock {
    /// A FIFO lock has no other use for the sentinel, and keeps its idle count there.
    pub(super) queue: Queue,
    state: AtomicU32,
    /// What keeps new readers from passing the queue without end. A FIFO lock counts here the
    /// queued writers that have yet to make their claim, and a barging one the reads that came past
    /// its queue. Only fairness rests on it.
    counter: AtomicU32,
    /// The flag of the queue's holder, while it waits for its claim to be granted.
    pub(super) next_in: Word,
}

impl RawRwLock {
    /// `max_readers` is from 1 to [`MAX_READERS`].
    pub(crate) const fn fifo(max_readers: u32) -> Self {
        let idle = MAX_READERS - max_readers;
        let sentinel = Word::in_lock(Value::of_number(idle));
        Self::new(Queue { tail: Tail::new(Fairness::Fifo), sentinel }, idle)
    }

    pub(crate) const fn barging() -> Self {
        Self::new(Queue::new(Fairness::Barging), 0)
    }

    const fn new(queue: Queue, idle: u32) -> Self {
        let next_in = Word::in_lock(Value::NIL);
        Self { queue, state: AtomicU32::new(idle), counter: AtomicU32::new(0), next_in }
    }

    #[inline]
    pub(super) fn fairness(&self) -> Fairness {
        self.queue.tail.load(Relaxed).map_or(Fairness::Fifo, Node::fairness)
    }

    /// The state of a lock that nobody holds or claims.
    #[inline]
    fn idle(&self, fairness: Fairness) -> u32 {
        match fairness {
            Fairness::Fifo => self.queue.sentinel.load(Relaxed).number(),
            Fairness::Barging => 0,
        }
    }

    pub(super) fn is_idle(&self) -> bool {
        self.state.load(Relaxed) == self.idle(self.fairness())
    }
}

// Coming in without a wait

impl RawRwLock {
    /// Adds a reader, unless that would pass the queue unfairly. A barging reader that may have to
    /// yield, for a waiter or for its budget, is turned away, and finds that out at the gate.
    #[inline(always)]
    pub(super) fn add_fair_reader(&self, has_budget: impl FnOnce() -> bool) -> bool {
        let may_read = match self.queue.tail.load(Relaxed) {
            Some(last) if last.fairness() == Fairness::Barging => {
                has_budget() && (last.is_sentinel() || self.may_pass_gate())
            }
            _ => !self.has_queued_writer(),
        };
        may_read && self.add_reader()
    }

    /// The same for a reader that cannot yield.
    #[inline]
    pub(super) fn try_add_reader(&self) -> bool {
        (self.fairness() == Fairness::Barging || !self.has_queued_writer()) && self.add_reader()
    }

    /// For a FIFO lock.
    #[inline]
    fn has_queued_writer(&self) -> bool {
        // Acquire: the claim of a writer that no longer counts, from `remove_queued_writer`.
        self.counter.load(Acquire) != 0
    }

    /// For a barging lock whose queue is not empty: whether this read may leave the gate alone. The
    /// rest take it, and so count as overtakes. Reads are short and run side by side, so a task
    /// that gave way as often as a writer does would spend most of its time on switching.
    #[inline(never)]
    fn may_pass_gate(&self) -> bool {
        let gate = self.queue.sentinel.load(Relaxed);
        if !gate.is_open() || gate.overtakes() >= MAX_OVERTAKES {
            return false;
        }
        let earlier_reads = self.counter.fetch_add(1, Relaxed) as usize;
        earlier_reads % READS_PER_OVERTAKE != READS_PER_OVERTAKE - 1
    }

    /// Adds a reader if there is room. It tries again only if another call has got in or out.
    #[inline]
    fn add_reader(&self) -> bool {
        let mut state = self.state.load(Relaxed);
        while state < MAX_READERS {
            // Acquire: the last writer's writes, from its Release on the state.
            match self.state.compare_exchange(state, state + 1, Acquire, Relaxed) {
                Ok(_) => return true,
                Err(newer) => state = newer,
            }
        }
        false
    }

    /// Takes an idle FIFO lock with an empty queue, for a writer that then has no node.
    #[inline]
    pub(super) fn add_unqueued_writer(&self) -> bool {
        self.queue.tail.load(Relaxed).is_none() && self.add_if_idle(Fairness::Fifo, UNQUEUED_WRITER)
    }

    /// Makes the claim of a writer that holds the queue, but only if it is granted at once.
    pub(super) fn add_writer(&self, holder: Node) -> bool {
        self.add_if_idle(holder.fairness(), Claim::Write as u32)
    }

    #[inline]
    fn add_if_idle(&self, fairness: Fairness, bit: u32) -> bool {
        let idle = self.idle(fairness);
        // Acquire: all earlier use of the data, from each holder's Release on the state.
        self.state.load(Relaxed) == idle
            && self.state.compare_exchange(idle, idle + bit, Acquire, Relaxed).is_ok()
    }
}

// Waiting

impl RawRwLock {
    /// For a writer that has queued in a FIFO lock.
    pub(super) fn add_queued_writer(&self) {
        self.counter.fetch_add(1, Relaxed);
    }

    /// A writer whose turn has come makes its claim first, so that no reader slips in between.
    pub(super) fn remove_queued_writer(&self) {
        // Release: that claim, to the Acquire in `has_queued_writer`.
        self.counter.fetch_sub(1, Release);
    }

    /// For the queue's holder.
    pub(super) fn claim(&self, claim: Claim) {
        self.state.fetch_add(claim as u32, Relaxed);
    }

    /// Takes back a claim, granted or not, under which the data was not touched. The caller still
    /// holds the queue, so there is nobody to wake.
    pub(super) fn unclaim(&self, claim: Claim) {
        self.state.fetch_sub(claim as u32, Relaxed);
    }

    #[inline]
    pub(super) fn is_granted(&self, claim: Claim, holder: Node) -> bool {
        // Acquire: as in `add_if_idle`.
        let state = self.state.load(Acquire);
        match claim {
            Claim::Read => state <= MAX_READERS,
            Claim::Write => state == self.idle(holder.fairness()) + Claim::Write as u32,
        }
    }

    /// Empties `next_in`. Both this and registering there write to that word, so one sees the
    /// other: either this finds the flag, or the waiter's next read of the state finds the room.
    #[inline]
    pub(super) fn take_next_in(&self) -> Option<Flag> {
        // Release: our change of the state, to the Acquire of whoever registers next.
        // Acquire: the flag, from the Release that put it there.
        self.next_in.swap(Value::NIL, AcqRel).into_flag()
    }
}

// Leaving

impl RawRwLock {
    /// Says whether that has made room for a claim.
    #[inline]
    pub(super) fn remove_reader(&self) -> bool {
        // Release: our reads, to the next writer's Acquire on the state.
        let before = self.state.fetch_sub(1, Release);
        before > MAX_READERS && self.has_made_room(before - 1)
    }

    #[inline(never)]
    fn has_made_room(&self, state: u32) -> bool {
        state == MAX_READERS || state == self.idle(self.fairness()) + Claim::Write as u32
    }

    /// The writer leaves, or stays on as one of `readers`. Says whether there is a claim.
    #[inline]
    pub(super) fn remove_unqueued_writer(&self, readers: u32) -> bool {
        let alone = self.idle(Fairness::Fifo) + UNQUEUED_WRITER;
        // Release: our writes, to the next Acquire on the state.
        self.state.fetch_sub(UNQUEUED_WRITER - readers, Release) != alone
    }

    /// The same for a writer that holds the queue. By Claim, nobody else changes the state
    /// meanwhile.
    #[inline]
    pub(super) fn remove_writer(&self, holder: Node, readers: u32) {
        // Release: as in `remove_unqueued_writer`.
        self.state.store(self.idle(holder.fairness()) + readers, Release);
    }
}
