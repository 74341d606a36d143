//! A brief spin before queueing, which fades out while it does not pay.
//!
//! It never pays if the holder sleeps or shares the thread. So each failure halves the next spin,
//! down to nothing, and a success restores it. The count of failures wraps round, which tries a
//! full spin again now and then. There are several counts, and a lock's address picks one, so that
//! a lock whose holders sleep seldom costs a busy one its spin.

use core::hint::spin_loop;

const MAX_LOOKS: u32 = 32;
const RETRY_AFTER: u16 = 1024;
const HISTORIES: usize = 16;

/// What one look at the lock found.
pub(crate) enum Spin<R> {
    Won(R),
    Again,
    /// The lock is promised to a waiter.
    Hopeless(R),
}

/// Calls `look` a bounded number of times, with pauses between. `lock` is an address.
#[inline]
pub(crate) fn spin<R>(lock: usize, look: impl FnMut() -> Spin<R>) -> Option<R> {
    // The high bits of the product depend on all the low bits of the address.
    let history = ((lock as u32).wrapping_mul(0x9e37_79b9) >> (32 - HISTORIES.ilog2())) as usize;
    let failures = failures::get(history);
    let has_faded = u32::from(failures) > MAX_LOOKS.ilog2();
    if has_faded {
        failures::set(history, failures.wrapping_add(1) % RETRY_AFTER);
        return None;
    }
    repeat(history, failures, look)
}

/// Kept apart, so that a spin which has faded out saves no registers for it.
#[inline(never)]
fn repeat<R>(history: usize, failures: u16, mut look: impl FnMut() -> Spin<R>) -> Option<R> {
    for _ in 0..MAX_LOOKS >> failures {
        match look() {
            Spin::Won(result) => {
                failures::set(history, 0);
                return Some(result);
            }
            Spin::Hopeless(result) => return Some(result),
            Spin::Again => spin_loop(),
        }
    }
    failures::set(history, failures + 1);
    None
}

/// How many spins in a row have failed on this thread.
#[cfg(feature = "std")]
mod failures {
    use core::cell::Cell;

    use super::HISTORIES;

    std::thread_local! {
        static COUNTS: [Cell<u16>; HISTORIES] = const { [const { Cell::new(0) }; HISTORIES] };
    }

    #[inline]
    pub(super) fn get(history: usize) -> u16 {
        COUNTS.try_with(|counts| counts[history].get()).unwrap_or(u16::MAX)
    }

    #[inline]
    pub(super) fn set(history: usize, count: u16) {
        _ = COUNTS.try_with(|counts| counts[history].set(count));
    }
}

/// The same for the whole program. Relaxed: it is a hint, and a lost update does no harm.
#[cfg(not(feature = "std"))]
mod failures {
    use core::sync::atomic::AtomicU16;
    use core::sync::atomic::Ordering::Relaxed;

    use super::HISTORIES;

    static COUNTS: [AtomicU16; HISTORIES] = [const { AtomicU16::new(0) }; HISTORIES];

    pub(super) fn get(history: usize) -> u16 {
        COUNTS[history].load(Relaxed)
    }

    pub(super) fn set(history: usize, count: u16) {
        COUNTS[history].store(count, Relaxed);
    }
}

#[test]
fn it_fades_out_while_it_fails_and_comes_back_for_each_lock() {
    let (lock, other) = (64, 128);
    let looks_in_vain = |lock: usize| {
        let mut looks = 0;
        spin::<()>(lock, || {
            looks += 1;
            Spin::Again
        });
        looks
    };
    assert_eq!([lock; 3].map(looks_in_vain), [32, 16, 8]);
    spin(lock, || Spin::Won(()));
    spin(lock, || Spin::Hopeless(()));
    assert_eq!([lock; 6].map(looks_in_vain), [32, 16, 8, 4, 2, 1]);
    assert_eq!(looks_in_vain(other), 32);
    assert_eq!((6..2_000).find(|_| looks_in_vain(lock) > 0), Some(1_024));
}
