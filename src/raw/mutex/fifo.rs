//! First come, first served: the paper's own order, and a fast path for a lock that nobody wants.
//!
//! `TAIL` has one value more than in the paper, *free*. A newcomer that sees it tries once to make
//! the sentinel its node, and a holder with nobody behind it tries once to set it back.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::raw::queue::{Flag, Node, Queue};

/// Takes a free lock, with the sentinel for a node.
#[inline]
pub(super) fn lock_if_free(queue: &Queue) -> bool {
    // Acquire: the last holder's writes, from the Release on `TAIL` of the last to leave.
    queue.tail.replace(None, Some(Node::SENTINEL), Acquire)
}

/// The way back, for the holder that came by [`lock_if_free`].
#[inline]
pub(super) fn unlock_if_alone(queue: &Queue) -> bool {
    // Release: our writes, to the Acquire in `lock_if_free` or line 2.
    queue.tail.replace(Some(Node::SENTINEL), None, Release)
}

/// Whether a holder came by the fast path and nobody is behind it. Any other node in `TAIL` proves
/// nothing: it may have aborted.
pub(super) fn has_lone_holder(queue: &Queue) -> bool {
    queue.tail.load(Relaxed) == Some(Node::SENTINEL) && queue.sentinel.load(Relaxed).is_live()
}

/// # Safety
/// As for [`super::policy::exit`].
#[inline]
pub(super) unsafe fn exit(queue: &Queue, holder: Node) -> Option<Flag> {
    // SAFETY: Node. The holder's node is ours, and is the first.
    unsafe {
        if !holder.is_sentinel() {
            if let Some(old) = queue.unlink(holder, None) {
                return old.into_flag();
            }
        }
        queue.pass_token(holder)
    }
}
