//! The one state machine behind every kind of wait.

use core::mem;
use core::task::{Context, Poll, Waker, ready};

use super::listener::{Listener, take_waker};
use super::queue::{Joined, Process, Queue, Turn};
use super::release::{raise, unlock};
use super::word::Node;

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
    /// See the type. On `Ready` the caller makes the attempt `Holding`.
    #[inline(never)]
    unsafe fn poll_queue(&mut self, queue: &Queue, waker: &Waker) -> Poll<Node> {
        if let Self::Idle = self {
            *self = queue.join().into();
        }
        let (me, listener) = match self {
            Self::Queued(me, listener) => (me, listener),
            Self::Holding(node) => return Poll::Ready(*node),
            Self::Idle => unreachable!(),
        };
        // SAFETY: the process is queued; and Neighbours, for a flag in `word` is our own.
        let turn = unsafe {
            queue.advance(me, ROUNDS_PER_POLL, |word, seen| listener.listen(word, seen, waker))
        };
        match turn {
            Turn::Come => Poll::Ready(me.mynode),
            Turn::Wait => Poll::Pending,
            Turn::Unfinished => {
                *listener = Listener::DEAF;
                waker.wake_by_ref();
                Poll::Pending
            }
        }
    }

    /// Takes the lock unless a live process is ahead.
    ///
    /// The token may lie behind aborted nodes, and only a process in the queue may look at those,
    /// so this joins, splices, and aborts if it has to.
    pub(super) fn try_once(queue: &Queue) -> Option<Node> {
        if queue.has_lone_holder() {
            return None;
        }
        let mut me = match queue.join() {
            Joined::Holding(node) => return Some(node),
            Joined::Queued(me) => me,
        };
        // SAFETY: the process has just joined `queue`.
        unsafe {
            if let Turn::Come = queue.advance(&mut me, usize::MAX, |_, _| true) {
                return Some(me.mynode);
            }
            Self::Queued(me, Listener::DEAF).abort(queue, None);
        }
        None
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
            // SAFETY: the process is queued; and Flag, for the two that `abort` took out.
            Self::Queued(me, _) => unsafe {
                let aborted = queue.abort(me, kept.is_some());
                if let Some(kept) = kept {
                    *kept = aborted.kept;
                }
                // Dropped last, so that a panic in its drop cannot cost the successor its wake.
                let _own = take_waker(aborted.own);
                raise(queue, aborted.successor);
            },
        }
    }
}
