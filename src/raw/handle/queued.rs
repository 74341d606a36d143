//! A process in the queue that a task runs for itself.

use core::task::Waker;

use crate::observe::Joiner;
use crate::raw::policy::{self, Left, Wakes, barging};
use crate::raw::queue::{Listener, Place, Queue};
use crate::raw::word::{Flag, Node, Order, Standing, Value};

/// Every unsafe method here asks the same of its caller: the place is in `queue`, and has neither
/// taken the lock nor aborted since line 1 or 2.
#[derive(Clone, Copy)]
pub(crate) struct Queued {
    pub(super) place: Place,
    pub(super) listener: Listener,
}

/// How a try at going to sleep ended.
#[derive(PartialEq)]
pub(super) enum Sleep {
    Began,
    /// The same, in the place of another's slot, which was handed back or raised.
    TookOver,
    /// The node ahead changed first.
    Missed,
}

impl Queued {
    /// Line 2, in a queue of that `order`. The error is the holder, if the lock was free after all.
    #[inline(always)]
    pub(super) fn join(queue: &Queue, order: Order, by: Joiner<'_>) -> Result<Self, Node> {
        Ok(Self { place: by.join(|| queue.join(order))?, listener: Listener::DEAF })
    }

    /// Whether a seat that is away had earned the next turn.
    pub(super) fn has_turn(&self) -> bool {
        self.place.is_head() && self.listener.has_listened()
    }

    /// Has a seat with no slot out, if it is starving, insist once it listens as the head.
    pub(super) fn recall(&mut self, standing: Standing) {
        if standing == Standing::Starving {
            self.listener = Listener::resting(standing);
        }
    }

    /// Puts a slot of `waker` in the predecessor's node, if that holds the live value `seen`.
    ///
    /// # Safety
    /// See the type.
    #[inline(always)]
    pub(super) unsafe fn sleep(&mut self, queue: &Queue, seen: Value, waker: &Waker) -> Sleep {
        // SAFETY: the caller's promise.
        let me = unsafe { queue.process(&mut self.place) };
        let standing = self.listener.standing(seen);
        let put = |slot: Flag| barging::listen_or_insist(&me, seen, slot, standing);
        match self.listener.register(seen, waker, put) {
            Some(None) => Sleep::Began,
            Some(Some(slot)) => {
                Wakes { in_hand: me.hand_back(slot), ..Wakes::none(queue) }.raise();
                Sleep::TookOver
            }
            None => {
                // An unlock came between the look and the write, which is news as a wake is.
                if me.place.is_head() && !self.listener.has_listened() && !barging::owes_turn(queue)
                {
                    self.listener = Listener::resting(Standing::Starving);
                }
                Sleep::Missed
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
        let (mut wakes, left) =
            policy::abort(unsafe { queue.process(&mut self.place) }, &self.listener, keep);
        let own = wakes.ahead.take_if(|flag| self.listener.made(flag.value()));
        if keep {
            // A seat that comes back still has its news, and with that any race that it has lost.
            let own = own.as_ref().map(Flag::value);
            let is_starving = own.map_or(self.listener.has_listened(), Value::is_starving);
            self.listener = Listener::resting(Standing::starving_if(is_starving));
        }
        (own.map(Flag::into_waker), wakes, left)
    }
}
