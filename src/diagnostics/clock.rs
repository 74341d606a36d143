//! The system's monotonic clock. Three exact readings would cost a hand-off half its speed.

use core::time::Duration;

/// A time, as the nanoseconds since some fixed moment.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Stamp(u64);

impl Stamp {
    pub(super) fn now() -> Self {
        Self(system::exact())
    }

    /// Quicker to read than [`now`](Self::now), but on Linux it lags by up to two of the kernel's
    /// ticks.
    #[inline]
    pub(super) fn recent() -> Self {
        Self(system::coarse())
    }

    pub(super) fn age(self, now: Self) -> Duration {
        Duration::from_nanos(self.nanos_until(now))
    }

    pub(super) fn nanos_until(self, now: Self) -> u64 {
        now.0.saturating_sub(self.0)
    }
}

// The first reading can allocate. A cancel or an unlock reads the clock only after a join has.
#[cfg(any(target_os = "linux", target_os = "android"))]
mod system {
    use rustix::time::{ClockId, clock_gettime};

    pub(super) fn exact() -> u64 {
        read(ClockId::Monotonic)
    }

    #[inline]
    pub(super) fn coarse() -> u64 {
        read(ClockId::MonotonicCoarse)
    }

    #[inline]
    fn read(clock: ClockId) -> u64 {
        let time = clock_gettime(clock);
        time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
    }
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
mod system {
    use std::sync::LazyLock;
    use std::time::Instant;

    pub(super) use self::exact as coarse;

    pub(super) fn exact() -> u64 {
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        // This target has no clock, so every age is zero there.
        if cfg!(all(target_family = "wasm", target_os = "unknown")) {
            return 0;
        }
        START.elapsed().as_nanos() as u64
    }
}
