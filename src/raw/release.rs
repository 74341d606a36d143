//! Releasing the lock, and raising the flag that comes out: lines 8 and 11.

use super::queue::Queue;
use super::reservation::Reservation;
use super::word::{Flag, Go, Node};

/// Lines 8 and 11.
///
/// # Safety
/// The caller owns `flag`, and took it from `queue`.
#[inline]
pub(super) unsafe fn raise(queue: &Queue, flag: Option<Flag>) {
    if let Some(flag) = flag {
        // SAFETY: the caller's promise.
        unsafe { raise_in_turn(queue, flag) }
    }
}

/// Passes a row of absent seats in a loop. The one wake comes last.
///
/// # Safety
/// As for [`raise`].
#[inline(never)]
unsafe fn raise_in_turn(queue: &Queue, mut flag: Flag) {
    loop {
        // SAFETY: Flag. Each flag in turn is ours, and its process is in `queue`.
        let next = unsafe {
            match flag.go() {
                Go::Slot(slot) => return slot.take().into_inner().wake(),
                Go::Reserved(ptr) => Reservation::raised(ptr, queue),
            }
        };
        let Some(next) = next else { return };
        flag = next;
    }
}

/// Releases the lock.
///
/// # Safety
/// `node` holds `queue`'s lock, and is not used again.
#[inline]
pub(super) unsafe fn unlock(queue: &Queue, node: Node) {
    if node.is_sentinel() {
        // SAFETY: the caller's promise; and Flag, for what `exit` took out.
        unsafe { raise(queue, queue.exit(Node::SENTINEL)) }
    } else {
        // SAFETY: the caller's promise.
        unsafe { unlock_after_waiting(queue, node) }
    }
}

/// The same out of line, so that the fast path, which frees no node, is small enough to inline.
///
/// # Safety
/// As for [`unlock`].
#[inline(never)]
unsafe fn unlock_after_waiting(queue: &Queue, node: Node) {
    // SAFETY: as in `unlock`.
    unsafe { raise(queue, queue.exit(node)) }
}
