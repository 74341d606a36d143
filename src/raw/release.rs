//! Releasing the lock, and raising the flag that comes out: lines 8 and 11.

use core::task::Waker;

use super::listener::take_waker;
use super::queue::{Queue, Taken};
use super::reservation::Reservation;
use super::tail::Place;
use super::word::{Flag, Go};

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

/// Raises every flag in `taken`, even if one waker panics.
///
/// # Safety
/// As for [`raise`]. Only `taken.successor` may be a reserved seat's.
#[inline]
pub(super) unsafe fn raise_all(queue: &Queue, taken: Taken) {
    // SAFETY: the caller's promise.
    unsafe {
        match taken {
            Taken { found: None, in_hand: None, successor, .. } => raise(queue, successor),
            Taken { found, in_hand, successor, .. } => {
                raise_several(queue, [found, in_hand], successor)
            }
        }
    }
}

/// # Safety
/// As for [`raise_all`].
#[cold]
unsafe fn raise_several(queue: &Queue, slots: [Option<Flag>; 2], successor: Option<Flag>) {
    struct WakeOnDrop(Option<Waker>);

    impl Drop for WakeOnDrop {
        fn drop(&mut self) {
            if let Some(waker) = self.0.take() {
                waker.wake();
            }
        }
    }

    // SAFETY: the caller's promise.
    unsafe {
        let _slots = slots.map(|slot| WakeOnDrop(take_waker(slot)));
        raise(queue, successor);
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
            Taken { found: None, in_hand: None, successor: Some(next), .. } => flag = next,
            // SAFETY: as above. This recurs only for a slot that a race left behind.
            _ => return unsafe { raise_all(queue, taken) },
        }
    }
}

/// Releases the lock.
///
/// # Safety
/// `holder` holds `queue`'s lock, and is not used again.
#[inline]
pub(super) unsafe fn unlock(queue: &Queue, holder: Place) {
    // SAFETY: the caller's promise.
    unsafe {
        if !queue.unlock_if_alone(holder) {
            unlock_slowly(queue, holder);
        }
    }
}

/// Out of line, so that the drop of a guard is small enough to inline.
///
/// # Safety
/// As for [`unlock`].
#[inline(never)]
unsafe fn unlock_slowly(queue: &Queue, holder: Place) {
    // SAFETY: the caller's promise; and Flag, for what `exit` took out.
    unsafe { raise(queue, queue.exit(holder)) }
}
