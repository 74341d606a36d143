//! How the check tells locks, keys, holders and calls apart, and which came first.

use core::num::NonZeroU64;

use crossbeam_utils::atomic::AtomicCell;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct LockId(NonZeroU64);

impl LockId {
    pub(super) const MIN: Self = Self(NonZeroU64::MIN);
    pub(super) const MAX: Self = Self(NonZeroU64::MAX);

    pub(super) fn next() -> Self {
        Self(next_number())
    }
}

/// One call, from when it asks until it gives up or its guard is dropped. A later call has a
/// higher id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct CallId(NonZeroU64);

impl CallId {
    pub(super) fn next() -> Self {
        Self(next_number())
    }
}

/// No two are equal, so the time of an edge also tells it from the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Time(NonZeroU64);

impl Time {
    pub(super) fn now() -> Self {
        Self(next_number())
    }
}

/// A key of a `LockMap`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    pub(super) map: LockId,
    pub(super) hash: u64,
}

/// Tells apart those who hold one lock at the same time.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Holder {
    /// A mutex's holder, or a writer.
    Sole,
    Reader(u64),
}

/// A lock, and one of its holders.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Hold {
    pub(super) lock: LockId,
    pub(super) holder: Holder,
}

impl Hold {
    pub(super) fn sole(lock: LockId) -> Self {
        Self { lock, holder: Holder::Sole }
    }
}

fn next_number() -> NonZeroU64 {
    static COUNT: AtomicCell<u64> = AtomicCell::new(0);
    NonZeroU64::MIN.saturating_add(COUNT.fetch_add(1))
}
