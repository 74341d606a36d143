//! A brief spin before queueing, which fades out while it does not pay.
//!
//! It never pays if the holder sleeps or shares the thread. So each failure halves the next spin,
//! down to nothing, and a success restores it. The count of failures wraps round, which tries a
//! full spin again now and then.

use core::hint::spin_loop;

const MAX_LOOKS: u32 = 32;
const RETRY_AFTER: u16 = 1024;

/// What one look at the lock found.
pub(crate) enum Spin {
    Won,
    Again,
    /// The lock is promised to a waiter.
    Hopeless,
}

/// Calls `look` a bounded number of times, with pauses between.
#[inline]
pub(crate) fn spin(mut look: impl FnMut() -> Spin) {
    let failures = failures::get();
    for _ in 0..MAX_LOOKS.checked_shr(failures.into()).unwrap_or(0) {
        match look() {
            Spin::Won => return failures::set(0),
            Spin::Again => spin_loop(),
            Spin::Hopeless => return,
        }
    }
    failures::set(failures.wrapping_add(1) % RETRY_AFTER);
}

/// How many spins in a row have failed on this thread.
#[cfg(feature = "std")]
mod failures {
    use core::cell::Cell;

    std::thread_local! {
        static COUNT: Cell<u16> = const { Cell::new(0) };
    }

    #[inline]
    pub(super) fn get() -> u16 {
        COUNT.try_with(Cell::get).unwrap_or(u16::MAX)
    }

    #[inline]
    pub(super) fn set(count: u16) {
        _ = COUNT.try_with(|cell| cell.set(count));
    }
}

/// The same for the whole program. Relaxed: it is a hint, and a lost update does no harm.
#[cfg(not(feature = "std"))]
mod failures {
    use core::sync::atomic::AtomicU16;
    use core::sync::atomic::Ordering::Relaxed;

    static COUNT: AtomicU16 = AtomicU16::new(0);

    pub(super) fn get() -> u16 {
        COUNT.load(Relaxed)
    }

    pub(super) fn set(count: u16) {
        COUNT.store(count, Relaxed);
    }
}

#[test]
fn it_fades_out_while_it_fails_and_comes_back() {
    let looks_in_vain = |_| {
        let mut looks = 0;
        spin(|| (looks += 1, Spin::Again).1);
        looks
    };
    assert_eq!([0; 3].map(looks_in_vain), [32, 16, 8]);
    spin(|| Spin::Won);
    spin(|| Spin::Hopeless);
    assert_eq!([0; 6].map(looks_in_vain), [32, 16, 8, 4, 2, 1]);
    assert_eq!((6..2_000).find(|&turn| looks_in_vain(turn) > 0), Some(1_024));
}
