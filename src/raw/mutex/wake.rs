//! Raising flags: the writes of lines 8 and 11. This is where the core runs foreign code.

use core::ptr::NonNull;
use core::task::Waker;

use super::policy::{self, Wakes};
use super::reservation::{RUN, Reservation, signal};
use crate::raw::queue::{Flag, Go, Node, Queue, Value};

/// Releases the lock.
///
/// # Safety
/// `holder` holds `queue`'s lock, and is not used again.
#[inline]
pub(super) unsafe fn unlock(queue: &Queue, holder: Node) {
    // SAFETY: Token, by the caller's promise.
    unsafe {
        if !policy::exit_if_alone(queue, holder) {
            hand_over(queue, holder);
        }
    }
}

/// Out of line, so that the drop of a guard is small enough to inline.
///
/// # Safety
/// As for [`unlock`].
#[inline(never)]
unsafe fn hand_over(queue: &Queue, holder: Node) {
    // SAFETY: Token, by the caller's promise.
    if let Some(flag) = unsafe { policy::exit(queue, holder, Value::TOKEN) } {
        raise(queue, flag);
    }
}

impl Wakes<'_> {
    /// Raises every flag, even if one waker panics.
    #[inline(always)]
    pub(super) fn raise(self) {
        if self.ahead.is_some() || self.in_hand.is_some() || self.successor.is_some() {
            raise_several(self.queue, self.ahead, self.in_hand, self.successor);
        }
    }
}

/// `flag` came out of `queue`.
#[inline(always)]
fn raise(queue: &Queue, flag: Flag) {
    match flag.into_go() {
        Go::Wake(waker) => waker.wake(),
        // SAFETY: Flag. It came out of `queue` just now.
        Go::Run(reservation) => unsafe { run_in_turn(queue, reservation) },
    }
}

#[cold]
fn raise_several(queue: &Queue, ahead: Option<Flag>, in_hand: Option<Flag>, last: Option<Flag>) {
    struct WakeOnDrop(Option<Waker>);

    impl Drop for WakeOnDrop {
        fn drop(&mut self) {
            if let Some(waker) = self.0.take() {
                waker.wake();
            }
        }
    }

    let _slots = [ahead, in_hand].map(|slot| WakeOnDrop(slot.map(Flag::into_waker)));
    if let Some(flag) = last {
        raise(queue, flag);
    }
}

/// Takes a reserved seat's steps, and passes a run of absent ones in a loop.
///
/// # Safety
/// `reservation` came out of a flag, and that out of `queue`.
#[cold]
unsafe fn run_in_turn(queue: &Queue, mut reservation: NonNull<()>) {
    loop {
        // SAFETY: Flag. A process has one flag out at a time, and none while it is parked.
        let wakes = unsafe { signal(&Reservation::from_flag(reservation), queue, RUN) };
        let Wakes { ahead: None, in_hand: None, successor: Some(next), .. } = wakes else {
            // This recurs only for a slot that a race left behind.
            return wakes.raise();
        };
        match next.into_go() {
            Go::Wake(waker) => return waker.wake(),
            Go::Run(next) => reservation = next,
        }
    }
}
