//! How the check tells locks, keys, calls and edges apart.

use core::num::NonZeroU64;

use crossbeam_utils::atomic::AtomicCell;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct LockId(NonZeroU64);

impl LockId {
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

/// A later edge has a higher id, so these also serve as times.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct EdgeId(NonZeroU64);

impl EdgeId {
    pub(super) fn next() -> Self {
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

fn next_number() -> NonZeroU64 {
    static COUNT: AtomicCell<u64> = AtomicCell::new(0);
    NonZeroU64::MIN.saturating_add(COUNT.fetch_add(1))
}
