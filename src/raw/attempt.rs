//! The one state machine behind every kind of wait.

use core::mem;
use core::task::{Context, Poll, Waker, ready};

use super::gate::Race;
use super::listener::{Listened, Listener, take_waker};
use super::queue::{Arrival, Joined, Process, Queue, Turn};
use super::release::{raise, raise_all, unlock};
use super::tail::{Order, Place};
use super::word::{MAX_HOPS, Value};
use crate::observe::Joiner;

/// How many aborted nodes one poll splices before it lets other tasks run.
const ROUNDS_PER_POLL: usize = 1024;

/// One pass through the paper's Try section.
///
/// Every unsafe method here asks the same of its caller: `queue` is the queue that this attempt
/// has used since it was last `Idle`.
pub(super) enum Attempt {
    Idle,
    Queued(Process, Listener),
    /// Has the lock, but has not handed it to its caller yet.
    Holding(Place),
}

/// An ordinary seat's process, between an abort and line 1.
pub(super) struct Kept {
    pub(super) me: Process,
    /// Whether a successor was listening when it aborted.
    pub(super) was_awaited: bool,
}

/// How far [`Attempt::step`] got.
pub(super) enum Step {
    Holding(Place),
    /// A live process is ahead, and its node held this.
    Behind(Value),
    /// There are more aborted nodes to splice.
    Unfinished,
}

impl From<Joined> for Attempt {
    #[inline]
    fn from(joined: Joined) -> Self {
        match joined {
            Joined::Holding(holder) => Self::Holding(holder),
            Joined::Queued(me) => Self::Queued(me, Listener::DEAF),
        }
    }
}

impl Attempt {
    /// Tries for the lock, and is `Idle` again once it returns it.
    ///
    /// `budget` may have the task yield. A FIFO attempt asks it last, holding the lock, or later
    /// waiters could pass. A barging attempt asks it first.
    ///
    /// # Safety
    /// See the type.
    // Left to itself the compiler keeps this a call, which slows an uncontended lock.
    #[inline(always)]
    pub(super) unsafe fn poll(
        &mut self,
        queue: &Queue,
        cx: &mut Context<'_>,
        budget: impl Fn(&mut Context<'_>) -> Poll<()>,
        joiner: Joiner<'_>,
    ) -> Poll<Place> {
        if let Self::Idle = self {
            // SAFETY: each order is the one that `TAIL` showed.
            unsafe {
                match queue.arrive() {
                    Arrival::Free if queue.lock_if_free() => {
                        *self = Self::Holding(Place::sentinel(Order::Fifo));
                    }
                    Arrival::Barging => {
                        ready!(budget(cx));
                        if queue.barge() {
                            return Poll::Ready(Place::sentinel(Order::Barging));
                        }
                        self.begin(queue, Order::Barging, joiner);
                    }
                    _ => self.begin(queue, Order::Fifo, joiner),
                }
            }
        }
        let holder = match *self {
            Self::Holding(holder) => holder,
            // SAFETY: the caller's promise.
            _ => ready!(unsafe { self.poll_queue(queue, cx.waker()) }),
        };
        if holder.order() == Order::Fifo {
            ready!(budget(cx));
        }
        *self = Self::Idle;
        Poll::Ready(holder)
    }

    /// Starts an attempt that has missed the fast path.
    ///
    /// # Safety
    /// The attempt is `Idle`, and `order` is the queue's.
    #[inline(never)]
    pub(super) unsafe fn begin(&mut self, queue: &Queue, order: Order, joiner: Joiner<'_>) {
        *self = if order == Order::Barging && queue.spin_at_gate() {
            Self::Holding(Place::sentinel(order))
        } else {
            // SAFETY: the caller's promise.
            joiner.join(&queue.observer, || unsafe { queue.join(order) }).into()
        };
    }

    /// # Safety
    /// See the type.
    #[inline(never)]
    unsafe fn poll_queue(&mut self, queue: &Queue, waker: &Waker) -> Poll<Place> {
        loop {
            // SAFETY: the caller's promise.
            let seen = match unsafe { self.step(queue) } {
                Step::Holding(holder) => return Poll::Ready(holder),
                Step::Behind(seen) => seen,
                Step::Unfinished => {
                    waker.wake_by_ref();
                    return Poll::Pending;
                }
            };
            let Self::Queued(me, listener) = self else { unreachable!() };
            if listener.has_listened() && seen.flag().is_none() {
                me.woken_in_vain();
            }
            // SAFETY: the process is queued, and has just seen that.
            if unsafe { listen(queue, me, listener, seen, waker) } != Listen::Missed {
                return Poll::Pending; // Line 4.
            }
        }
    }

    /// Has a seat that has just come back listen in the place of the slot that it forwarded. Says
    /// whether that was still there, which means that the seat has not missed its turn.
    ///
    /// # Safety
    /// See the type.
    pub(super) unsafe fn take_over(&mut self, queue: &Queue, waker: &Waker) -> bool {
        let Self::Queued(me, listener) = self else { unreachable!() };
        // SAFETY: the process is queued, and a node that holds a flag is live.
        unsafe {
            let seen = queue.splice(me, MAX_HOPS + 1).filter(|seen| seen.flag().is_some());
            seen.is_some_and(|seen| listen(queue, me, listener, seen, waker) == Listen::TookOver)
        }
    }

    /// Takes an attempt that has begun as far as it can go without listening.
    ///
    /// # Safety
    /// See the type.
    #[inline]
    pub(super) unsafe fn step(&mut self, queue: &Queue) -> Step {
        let holder = match self {
            Self::Idle => unreachable!(),
            Self::Holding(holder) => *holder,
            // SAFETY: the process is queued.
            Self::Queued(me, listener) => match unsafe { queue.advance(me, ROUNDS_PER_POLL) } {
                Turn::Come => me.place(),
                Turn::Behind(seen) if me.order() == Order::Fifo => return Step::Behind(seen),
                Turn::Behind(seen) => match queue.race(me, seen) {
                    Race::Won => me.place(),
                    Race::Jumped => {
                        let holder = Place::sentinel(Order::Barging);
                        // SAFETY: the caller's promise.
                        unsafe { mem::replace(self, Self::Holding(holder)).abort(queue, None) };
                        holder
                    }
                    Race::Behind(seen) => return Step::Behind(seen),
                },
                Turn::Unfinished => {
                    *listener = Listener::DEAF;
                    return Step::Unfinished;
                }
            },
        };
        *self = Self::Holding(holder);
        Step::Holding(holder)
    }

    #[inline]
    pub(super) fn has_begun(&self) -> bool {
        !matches!(self, Self::Idle)
    }

    /// Whether the last poll stopped at a live process, and not merely to let other tasks run.
    #[cfg(feature = "std")]
    pub(super) fn is_blocked(&self) -> bool {
        matches!(self, Self::Queued(_, listener) if listener.has_listened())
    }

    /// Ends the attempt, releasing the lock if it has it. Given `kept`, a process that is still
    /// queued keeps its node, and is stored there.
    ///
    /// # Safety
    /// See the type.
    #[inline(never)]
    pub(super) unsafe fn abort(&mut self, queue: &Queue, kept: Option<&mut Option<Kept>>) {
        match mem::replace(self, Self::Idle) {
            Self::Idle => {}
            // SAFETY: Token. The attempt held the lock, and is now `Idle`.
            Self::Holding(holder) => unsafe { unlock(queue, holder) },
            // SAFETY: the process is queued; and Flag, for those that `abort` took out.
            Self::Queued(me, listener) => unsafe {
                let (mut taken, me) = queue.abort(me, kept.is_some());
                // Dropped last, so that a panic in its drop cannot cost anyone a wake.
                let own = take_waker(taken.found.take_if(|flag| listener.made(*flag)));
                if let (Some(kept), Some(mut me)) = (kept, me) {
                    if listener.has_listened() && own.is_none() {
                        me.woken_in_vain();
                    }
                    let was_awaited =
                        taken.forwarded || taken.in_hand.or(taken.successor).is_some();
                    *kept = Some(Kept { me, was_awaited });
                }
                raise_all(queue, taken);
            },
        }
    }
}

#[derive(PartialEq)]
enum Listen {
    Placed,
    /// Another's slot came out, and was handed back or raised.
    TookOver,
    /// The node changed first.
    Missed,
}

/// Puts the process's slot in its predecessor's node.
///
/// # Safety
/// `me` is in `queue` and has not aborted, and has read the live `seen` from that node.
#[inline(always)]
unsafe fn listen(
    queue: &Queue,
    me: &mut Process,
    listener: &mut Listener,
    seen: Value,
    waker: &Waker,
) -> Listen {
    // SAFETY: Node keeps the predecessor's node. Neighbours says whose flags are there, and Flag
    // makes one that we took out ours to raise.
    unsafe {
        let listened = listener.listen(queue.word(me.pred), seen, waker, me.is_starving());
        let Listened::Placed { old } = listened else {
            me.woken_in_vain();
            return Listen::Missed;
        };
        raise(queue, old.and_then(|slot| queue.hand_back(me, slot)));
        if old.is_some() { Listen::TookOver } else { Listen::Placed }
    }
}
