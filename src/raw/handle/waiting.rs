//! A process that a task runs for itself.

use core::task::Waker;

use crate::raw::policy::barging;
use crate::raw::policy::{self, Left, Stopped, Wakes};
use crate::raw::queue::{Listener, Place, Queue};
use crate::raw::word::{Flag, Node, Value};

/// How many aborted nodes one poll splices before it lets other tasks run.
pub(super) const ROUNDS_PER_POLL: usize = 1024;

/// Every unsafe method here asks the same of its caller: the place is in `queue`, and has neither
/// taken the lock nor aborted since line 1 or 2.
#[derive(Clone, Copy)]
pub(super) struct Waiting {
    pub(super) place: Place,
    pub(super) listener: Listener,
}

/// How a try at listening ended.
#[derive(PartialEq)]
pub(super) enum Listened {
    Yes,
    /// Another's slot came out, and was handed back or raised.
    TookOver,
    /// The node changed first.
    Missed,
}

impl Waiting {
    /// [`policy::take`].
    ///
    /// # Safety
    /// See the type.
    pub(super) unsafe fn take(&mut self, queue: &Queue, limit: usize) -> Result<Node, Stopped> {
        // SAFETY: the caller's promise.
        policy::take(unsafe { queue.process(&mut self.place) }, ROUNDS_PER_POLL, limit)
    }

    /// Puts a slot of `waker` in the predecessor's node, if that holds the live value `seen`.
    ///
    /// # Safety
    /// See the type.
    #[inline(always)]
    pub(super) unsafe fn listen(&mut self, queue: &Queue, seen: Value, waker: &Waker) -> Listened {
        // SAFETY: the caller's promise.
        let me = unsafe { queue.process(&mut self.place) };
        let was_woken = self.listener.was_woken(seen);
        let put = |slot: Flag| barging::listen(&me, seen, slot, was_woken);
        match self.listener.listen(seen, waker, put) {
            Some(None) => Listened::Yes,
            Some(Some(slot)) => {
                Wakes { in_hand: me.hand_back(slot), ..Wakes::none(queue) }.raise();
                Listened::TookOver
            }
            None => {
                // An unlock came between the look and the write, which is news as a wake is.
                if me.place.is_head() && !self.listener.has_listened() {
                    self.listener = Listener::WOKEN;
                }
                Listened::Missed
            }
        }
    }

    /// [`policy::abort`]. The waiter's own waker comes out too, to be dropped after the others are
    /// woken, so that a panic in its drop cannot cost anyone a wake.
    ///
    /// # Safety
    /// See the type.
    #[inline(always)]
    pub(super) unsafe fn abort<'q>(
        &mut self,
        queue: &'q Queue,
        keep: bool,
    ) -> (Option<Waker>, Wakes<'q>, Left) {
        // SAFETY: the caller's promise.
        let (mut wakes, left) = policy::abort(unsafe { queue.process(&mut self.place) }, keep);
        let own = wakes.ahead.take_if(|flag| self.listener.made(flag.value()));
        if keep {
            // A seat that comes back still has its news, and with that any race that it has lost.
            let own = own.as_ref().map(Flag::value);
            let was_woken = own.map_or(self.listener.has_listened(), Value::is_starving);
            self.listener = if was_woken { Listener::WOKEN } else { Listener::DEAF };
        }
        (own.map(Flag::into_waker), wakes, left)
    }
}
