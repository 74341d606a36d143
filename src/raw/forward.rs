//! Forwarding: an aborter moves its successor's slot ahead, and so need not wake it.
//!
//! ```text
//!   before   P [ flag of X ]   X [ flag of S ]   S
//!   after    P [ flag of S ]   X [ gone(P)   ]   S sleeps on, and splices X out when it runs
//! ```
//!
//! S may be polled, or leave, while X has its slot in hand. The slot then arrives *stale*: nobody
//! waits on it, and raising it does no harm.

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::queue::{Process, Queue};
use super::word::{Flag, MAX_HOPS, Value};

/// How [`Queue::forward`] ended.
pub(super) enum Forward {
    /// The successor's slot took the place of this flag, which stands for line 9.
    Done { found: Option<Flag> },
    /// Line 9 is still to do. The slot is `in_hand` if it came out and could not go in.
    NotDone { in_hand: Option<Flag> },
}

impl Queue {
    /// The step before line 9. It has to precede line 10, after which the successor may free both
    /// nodes.
    ///
    /// # Safety
    /// `me` is in this queue and has not aborted.
    #[inline]
    pub(super) unsafe fn forward(&self, me: &mut Process) -> Forward {
        let not_done = Forward::NotDone { in_hand: None };
        // Our own slot may have been forwarded, and this many rounds reach it.
        // SAFETY: the caller's promise.
        let Some(seen) = unsafe { self.splice(me, MAX_HOPS + 1) }.filter(|v| v.is_live()) else {
            return not_done;
        };
        // SAFETY: Node. One is ours, and only we can free the other.
        let (mynode, pred) = unsafe { (self.word(me.mynode), self.word(me.pred)) };
        let listening = mynode.load(Relaxed);
        if listening.flag().and_then(Flag::forwarded).is_none() {
            return not_done;
        }
        // Acquire: the slot's waker, from the Release that put it there.
        let in_hand = mynode.replace(listening, Value::Nil, Acquire).ok().and_then(Value::flag);
        let Some(forwarded) = in_hand.and_then(Flag::forwarded) else { return not_done };
        // Release and Acquire: the wakers of the two slots, as in `put_flag`.
        match pred.replace(seen, Value::Flag(forwarded), AcqRel) {
            Ok(old) => Forward::Done { found: old.flag() },
            Err(_) => Forward::NotDone { in_hand },
        }
    }

    /// Puts a slot that the process found ahead of it in its own node, since a seat that comes back
    /// finds there the one that it forwarded. Any waiter may also find a stale one, and cannot tell
    /// the difference. Returns the slot, to raise, if the node is in use.
    ///
    /// # Safety
    /// `me` is in this queue and has not aborted, and the caller owns `slot`.
    #[cold]
    pub(super) unsafe fn hand_back(&self, me: &Process, slot: Flag) -> Option<Flag> {
        // SAFETY: Node. It is ours.
        let mynode = unsafe { self.word(me.mynode) };
        // Release: the slot's waker, to the Acquire of whoever takes the flag out.
        mynode.replace(Value::Nil, Value::Flag(slot.handed_back()), Release).err().and(Some(slot))
    }
}
