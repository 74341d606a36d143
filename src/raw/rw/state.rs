//! The lock's words, and the steps on its state and its door. None of them runs foreign code.
//!
//! | Bits of the state | Meaning                                                           |
//! |-------------------|-------------------------------------------------------------------|
//! | 0 to 29           | the count of readers, with a reader's claim                       |
//! | 30                | an *outsider* holds the lock: a writer that did not use the queue |
//! | 31                | a writer's claim                                                  |
//!
//! The count starts from an *idle* value, which is chosen so that every lock is full at
//! [`MAX_READERS`]. One comparison then tells a reader that there is room and no writer. Forgotten
//! guards can fill a lock, but cannot take its count more than one claim beyond that.

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::raw::queue::Queue;
use crate::raw::word::{Flag, MAX_OVERTAKES, Node, Order, Tail, Value, Word};
use crate::sys::AtomicU32;

/// The same as tokio's.
pub(crate) const MAX_READERS: u32 = u32::MAX >> 3;
const OUTSIDER: u32 = 1 << 30;
const READS_PER_OVERTAKE: u32 = 16;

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
    tally: AtomicU32,
    pub(super) door: Word,
}

impl RawRwLock {
    /// `max_readers` is from 1 to [`MAX_READERS`].
    pub(crate) const fn fifo(max_readers: u32) -> Self {
        let idle = MAX_READERS - max_readers;
        let sentinel = Word::sentinel(Value::of_number(idle));
        Self::new(Queue { tail: Tail::new(Order::Fifo), sentinel }, idle)
    }

    pub(crate) const fn barging() -> Self {
        Self::new(Queue::new(Order::Barging), 0)
    }

    const fn new(queue: Queue, idle: u32) -> Self {
        let door = Word::sentinel(Value::NIL);
        Self { queue, state: AtomicU32::new(idle), tally: AtomicU32::new(0), door }
    }

    #[inline]
    pub(super) fn order(&self) -> Order {
        self.queue.tail.load(Relaxed).map_or(Order::Fifo, Node::order)
    }

    /// The state of a lock that nobody holds or claims.
    #[inline]
    fn idle(&self, order: Order) -> u32 {
        match order {
            Order::Fifo => self.queue.sentinel.load(Relaxed).number(),
            Order::Barging => 0,
        }
    }

    pub(super) fn is_idle(&self) -> bool {
        self.state.load(Relaxed) == self.idle(self.order())
    }
}

// Coming in without a wait

impl RawRwLock {
    /// For a FIFO lock.
    #[inline]
    pub(super) fn has_queued_writer(&self) -> bool {
        // Acquire: the claim of a writer that no longer counts, from `stop_waiting`.
        self.tally.load(Acquire) != 0
    }

    /// For a barging lock whose queue is not empty: whether this read may leave the gate alone. The
    /// rest take it, and so count as overtakes. Taking it for each would have a task give way after
    /// ten reads, and spend most of its time on switching.
    pub(super) fn may_pass_gate(&self) -> bool {
        let gate = self.queue.sentinel.load(Relaxed);
        gate.is_open()
            && gate.overtakes() < MAX_OVERTAKES
            && self.tally.fetch_add(1, Relaxed) % READS_PER_OVERTAKE < READS_PER_OVERTAKE - 1
    }

    /// Adds a reader if there is room. It tries again only if another call has got in or out.
    #[inline]
    pub(super) fn add_reader(&self) -> bool {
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

    /// Takes an idle lock with an empty queue, for a writer that then holds no node.
    #[inline]
    pub(super) fn add_outsider(&self) -> bool {
        self.queue.tail.load(Relaxed).is_none() && self.add_if_idle(Order::Fifo, OUTSIDER)
    }

    /// Makes the claim of a writer that holds the queue, but only if it is granted at once.
    pub(super) fn add_writer(&self, holder: Node) -> bool {
        self.add_if_idle(holder.order(), Claim::Write as u32)
    }

    #[inline]
    fn add_if_idle(&self, order: Order, bit: u32) -> bool {
        let idle = self.idle(order);
        // Acquire: all earlier use of the data, from each holder's Release on the state.
        self.state.load(Relaxed) == idle
            && self.state.compare_exchange(idle, idle + bit, Acquire, Relaxed).is_ok()
    }
}

// Waiting

impl RawRwLock {
    /// For a writer that has queued in a FIFO lock.
    pub(super) fn start_waiting(&self) {
        self.tally.fetch_add(1, Relaxed);
    }

    /// A writer whose turn has come makes its claim first, so that no reader slips in between.
    pub(super) fn stop_waiting(&self) {
        // Release: that claim, to the Acquire in `has_queued_writer`.
        self.tally.fetch_sub(1, Release);
    }

    /// For the queue's holder.
    #[inline]
    pub(super) fn claim(&self, claim: Claim) {
        self.state.fetch_add(claim as u32, Relaxed);
    }

    /// Takes back a claim, granted or not, under which the data was not touched. The caller still
    /// holds the queue, so there is nobody to knock for.
    pub(super) fn unclaim(&self, claim: Claim) {
        self.state.fetch_sub(claim as u32, Relaxed);
    }

    #[inline]
    pub(super) fn is_granted(&self, claim: Claim, holder: Node) -> bool {
        // Acquire: as in `add_if_idle`.
        let state = self.state.load(Acquire);
        match claim {
            Claim::Read => state <= MAX_READERS,
            Claim::Write => state == self.idle(holder.order()) + Claim::Write as u32,
        }
    }

    /// Empties the door. Both this and listening there write to the door, so one sees the other:
    /// either the knock finds the flag, or the listener's next look at the state finds the room.
    pub(super) fn knock(&self) -> Option<Flag> {
        // Release: our change of the state, to the Acquire of whoever listens next.
        // Acquire: the flag, from the Release that put it there.
        self.door.swap(Value::NIL, AcqRel).into_flag()
    }
}

// Leaving. Each of these says whether the caller has to knock.

impl RawRwLock {
    #[inline]
    pub(super) fn remove_reader(&self) -> bool {
        // Release: our reads, to the next writer's Acquire on the state.
        let before = self.state.fetch_sub(1, Release);
        before > MAX_READERS && self.has_made_room(before - 1)
    }

    #[inline(never)]
    fn has_made_room(&self, state: u32) -> bool {
        state == MAX_READERS || state == self.idle(self.order()) + Claim::Write as u32
    }

    /// The outsider leaves, or stays on as one of `readers`.
    #[inline]
    pub(super) fn remove_outsider(&self, readers: u32) -> bool {
        let alone = self.idle(Order::Fifo) + OUTSIDER;
        // Release: our writes, to the next Acquire on the state.
        self.state.fetch_sub(OUTSIDER - readers, Release) != alone
    }

    /// The same for a writer that holds the queue, which never has to knock. By Claim, nobody else
    /// changes the state meanwhile.
    #[inline]
    pub(super) fn remove_writer(&self, holder: Node, readers: u32) {
        // Release: as in `remove_outsider`.
        self.state.store(self.idle(holder.order()) + readers, Release);
    }
}
