//! Releasing the lock, and raising the flag that comes out: lines 8 and 11.

use core::task::Waker;

use super::listener::take_waker;
use super::queue::{Queue, Taken};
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

/// Raises every flag in `taken`, even if a waker panics.
///
/// # Safety
/// As for [`raise`]. Only `taken.successor` may be a reserved seat's.
#[inline]
pub(super) unsafe fn raise_all(queue: &Queue, taken: Taken) {
    struct WakeOnDrop(Option<Waker>);

    impl Drop for WakeOnDrop {
        #[inline]
        fn drop(&mut self) {
            if let Some(waker) = self.0.take() {
                waker.wake();
            }
        }
    }

    // SAFETY: the caller's promise.
    unsafe {
        let _found = WakeOnDrop(take_waker(taken.found));
        let _in_hand = WakeOnDrop(take_waker(taken.in_hand));
        raise(queue, taken.successor);
    }
}

/// Passes a row of absent seats in a loop. The wakes come last.
///
/// # Safety
/// As for [`raise`].
#[inline(never)]
unsafe fn raise_in_turn(queue: &Queue, mut flag: Flag) {
    loop {
        // SAFETY: Flag. Each flag in turn is ours, and its process is in `queue`.
        let taken = unsafe {
            match flag.go() {
                Go::Slot(slot) => return slot.take().into_inner().wake(),
                Go::Reserved(ptr) => Reservation::raised(ptr, queue),
            }
        };
        match taken {
            Taken { found: None, in_hand: None, successor: Some(next) } => flag = next,
            // SAFETY: as above. This recurs only for a slot that a race left behind.
            _ => return unsafe { raise_all(queue, taken) },
        }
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
