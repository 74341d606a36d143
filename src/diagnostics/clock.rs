//! The system's monotonic clock. Three exact readings would cost a hand-off half its speed.

use core::time::Duration;

/// A time, as the distance from some fixed moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Stamp(u64);

impl Stamp {
    pub(super) fn age(self, now: Self) -> Duration {
        Duration::from_nanos(self.nanos_until(now))
    }

    #[inline]
    pub(super) fn nanos_until(self, now: Self) -> u64 {
        now.0.saturating_sub(self.0)
    }
}

#[cfg(any(target_os = "linux", target_os = "android"))]
impl Stamp {
    pub(super) fn now() -> Self {
        Self::read(libc::CLOCK_MONOTONIC)
    }

    /// The time that the kernel noted at its last tick. It lags by up to two ticks.
    #[inline]
    pub(super) fn recent() -> Self {
        Self::read(libc::CLOCK_MONOTONIC_COARSE)
    }

    #[inline]
    fn read(clock: libc::clockid_t) -> Self {
        // SAFETY: a `timespec` is integers, and the call writes only to the one that it is given.
        let time = unsafe {
            let mut time: libc::timespec = core::mem::zeroed();
            libc::clock_gettime(clock, &mut time);
            time
        };
        Self(time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64)
    }
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
impl Stamp {
    pub(super) fn now() -> Self {
        use std::{sync::LazyLock, time::Instant};

        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        Self(START.elapsed().as_nanos() as u64)
    }

    pub(super) fn recent() -> Self {
        Self::now()
    }
}
