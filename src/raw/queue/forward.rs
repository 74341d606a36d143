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
use crate::raw::word::{Flag, MAX_HOPS, Value};

impl Process<'_, '_> {
    /// Splices as far ahead as a slot can have been forwarded.
    #[inline(always)]
    pub(crate) fn look_for_slot(&mut self) -> Option<Value> {
        self.look(MAX_HOPS + 1)
    }

    /// Stands in for line 9 where the node `ahead` has just been read, and returns the flag that came out of the predecessor's node. It has
    /// to precede line 10, after which the successor may free both nodes.
    ///
    /// An error means that line 9 is still to do. It has the successor's slot, if that came out and
    /// could not go in.
    #[inline(always)]
    pub(crate) fn forward(&self, ahead: Value) -> Result<Option<Flag>, Option<Flag>> {
        let behind = self.mynode().load(Relaxed);
        if !behind.can_move() || ahead.is_free() {
            return Err(None);
        }
        // Acquire: the slot's waker, from the Release that put it there.
        let taken = self.mynode().replace(behind, Value::NIL, Acquire);
        let slot = taken.and_then(|old| old.into_flag()).ok_or(None)?;
        self.listen(ahead, slot.forwarded()).map_err(Some)
    }

    /// Puts a slot that the process found ahead of it in its own node, since a seat that comes back
    /// finds there the one that it forwarded. Any waiter may also find a stale one, and cannot tell
    /// the difference. Returns the slot, to raise, if the node is in use.
    #[cold]
    pub(crate) fn hand_back(&self, slot: Flag) -> Option<Flag> {
        // Release: the slot's waker, to the Acquire of whoever takes the flag out.
        self.mynode().put(Value::NIL, slot.handed_back(), Release).err()
    }
}
