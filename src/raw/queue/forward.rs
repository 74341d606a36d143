//! Forwarding: an aborter moves its successor's slot ahead, and so need not wake it.
//!
//! ```text
//!   before   P [ flag of X ]   X [ flag of S ]   S
//!   after    P [ flag of S ]   X [ gone(P)   ]   S sleeps on, and splices X out when it runs
//! ```
//!
//! S may be polled, or leave, while X has its slot in hand. The slot then arrives *stale*: nobody
//! waits on it, and raising it does no harm.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::Process;
use super::word::{Flag, MAX_HOPS, Put, Value};

/// How a try at forwarding ended. Unless it is done, line 9 is still to do.
pub(crate) enum Forwarded {
    /// The successor's slot has taken the place of this flag.
    Done(Option<Flag>),
    /// There was no slot that could move.
    Nothing,
    /// The successor's slot came out, and could not go in.
    InHand(Flag),
}

impl Process<'_, '_> {
    /// Splices as far ahead as a slot can have been forwarded, and returns what is there.
    #[inline(always)]
    pub(crate) fn skip_to_slot(&mut self) -> Option<Value> {
        self.skip_aborted(MAX_HOPS + 1)
    }

    /// Stands in for line 9. `ahead` has just been read from the predecessor's node. It has to
    /// precede line 10, after which the successor may free both nodes.
    #[inline(always)]
    pub(crate) fn forward(&self, ahead: Value) -> Forwarded {
        let behind = self.mynode().load(Relaxed);
        if !behind.can_move() || ahead.is_free() {
            return Forwarded::Nothing;
        }
        // Acquire: the slot's waker, from the Release that put it there.
        let taken = self.mynode().replace(behind, Value::NIL, Acquire);
        let Some(slot) = taken.and_then(|old| old.into_flag()) else { return Forwarded::Nothing };
        match self.register(ahead, slot.forwarded()) {
            Put::Done(old) => Forwarded::Done(old),
            Put::Failed(slot) => Forwarded::InHand(slot),
        }
    }

    /// Puts a slot that the process found ahead of it in its own node, since a seat that comes back
    /// finds there the one that it forwarded. Any waiter may also find a stale one, and cannot tell
    /// the difference. Returns the slot, to raise, if the node is in use.
    #[cold]
    pub(crate) fn hand_back(&self, slot: Flag) -> Option<Flag> {
        // Release: the slot's waker, to the Acquire of whoever takes the flag out.
        match self.mynode().put(Value::NIL, slot.handed_back(), Release) {
            Put::Done(_) => None,
            Put::Failed(slot) => Some(slot),
        }
    }
}
