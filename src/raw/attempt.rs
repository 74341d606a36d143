//! The one state machine behind every kind of wait.

use core::mem;
use core::task::{Context, Poll, Waker, ready};

use super::listener::{Listened, Listener, take_waker};
use super::queue::{Joined, Process, Queue, Turn};
use super::release::{raise, raise_all, unlock};
use super::word::{Node, Value};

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
    Holding(Node),
}

/// How far [`Attempt::step`] got.
pub(super) enum Step {
    Holding(Node),
    /// A live process is ahead, and its node held this.
    Behind(Value),
    /// There are more aborted nodes to splice.
    Unfinished,
}

impl From<Joined> for Attempt {
    #[inline]
    fn from(joined: Joined) -> Self {
        match joined {
            Joined::Holding(node) => Self::Holding(node),
            Joined::Queued(me) => Self::Queued(me, Listener::DEAF),
        }
    }
}

impl Attempt {
    /// Tries for the lock. Once it has it, asks `gate` for leave to return, and is `Idle` again.
    ///
    /// # Safety
    /// See the type.
    // Left to itself the compiler keeps this a call, which slows an uncontended lock.
    #[inline(always)]
    pub(super) unsafe fn poll(
        &mut self,
        queue: &Queue,
        cx: &mut Context<'_>,
        gate: impl FnOnce(&mut Context<'_>) -> Poll<()>,
    ) -> Poll<Node> {
        let node = if matches!(self, Self::Idle) && queue.lock_if_free() {
            Node::SENTINEL
        } else {
            // SAFETY: the caller's promise.
            ready!(unsafe { self.poll_queue(queue, cx.waker()) })
        };
        *self = Self::Holding(node);
        ready!(gate(cx));
        *self = Self::Idle;
        Poll::Ready(node)
    }

    /// # Safety
    /// See the type.
    #[inline(never)]
    unsafe fn poll_queue(&mut self, queue: &Queue, waker: &Waker) -> Poll<Node> {
        loop {
            // SAFETY: the caller's promise.
            let seen = match unsafe { self.step(queue) } {
                Step::Holding(node) => return Poll::Ready(node),
                Step::Behind(seen) => seen,
                Step::Unfinished => {
                    waker.wake_by_ref();
                    return Poll::Pending;
                }
            };
            let Self::Queued(me, listener) = self else { unreachable!() };
            // SAFETY: the process is queued, and Node keeps its predecessor's node. Neighbours
            // says whose flags are there, and Flag makes one that we took out ours to raise.
            unsafe {
                match listener.listen(queue.word(me.pred), seen, waker) {
                    Listened::Missed => continue,
                    Listened::Placed { foreign: None } => {}
                    Listened::Placed { foreign: Some(flag) } => {
                        raise(queue, queue.hand_back(me, flag));
                    }
                }
            }
            return Poll::Pending; // Line 4.
        }
    }

    /// Joins the queue if need be, and goes as far as it can without listening.
    ///
    /// # Safety
    /// See the type.
    #[inline]
    pub(super) unsafe fn step(&mut self, queue: &Queue) -> Step {
        if let Self::Idle = self {
            *self = queue.join().into();
        }
        let node = match self {
            Self::Idle => unreachable!(),
            Self::Holding(node) => *node,
            // SAFETY: the process is queued.
            Self::Queued(me, listener) => match unsafe { queue.advance(me, ROUNDS_PER_POLL) } {
                Turn::Come => me.mynode,
                Turn::Behind(seen) => return Step::Behind(seen),
                Turn::Unfinished => {
                    *listener = Listener::DEAF;
                    return Step::Unfinished;
                }
            },
        };
        *self = Self::Holding(node);
        Step::Holding(node)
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
    pub(super) unsafe fn abort(&mut self, queue: &Queue, kept: Option<&mut Option<Process>>) {
        match mem::replace(self, Self::Idle) {
            Self::Idle => {}
            // SAFETY: Token. The attempt held the lock, and is now `Idle`.
            Self::Holding(node) => unsafe { unlock(queue, node) },
            // SAFETY: the process is queued; and Flag, for those that `abort` took out.
            Self::Queued(me, listener) => unsafe {
                let (mut taken, me) = queue.abort(me, kept.is_some());
                if let Some(kept) = kept {
                    *kept = me;
                }
                // Dropped last, so that a panic in its drop cannot cost anyone a wake.
                let _own = take_waker(taken.found.take_if(|flag| listener.made(*flag)));
                raise_all(queue, taken);
            },
        }
    }
}
