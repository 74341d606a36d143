//! What the lock asks of the platform: shared memory, a spin, and the executor's answers.
//!
//! The checks in `tests/models` compile `src/raw` against their own
//! version of this module, so the library needs no test-only flag.

mod access;
pub(crate) mod executor;
#[cfg(feature = "diagnostics")]
mod location;
mod spin;

pub(crate) use alloc::sync::Arc;
pub(crate) use core::sync::atomic::{AtomicPtr, AtomicU32, AtomicUsize};

pub use self::access::Access;
pub(crate) use self::access::LockKind;
#[cfg(feature = "diagnostics")]
pub(crate) use self::location::AtomicLocation;
pub(crate) use self::spin::{Spin, spin};

/// How often a barging lock is taken past its first waiter before new waits give way. More is
/// faster, and makes that waiter sit through more sections. The models use a smaller bound.
pub(crate) const MAX_OVERTAKES: usize = 64;
/// How many reads count as one overtake.
pub(crate) const READS_PER_OVERTAKE: usize = 2;

/// Non-atomic data that the protocol passes from one thread to another. It has the methods
/// of loom's cell, so that the models can track it.
pub(crate) struct UnsafeCell<T>(core::cell::UnsafeCell<T>);

impl<T> UnsafeCell<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(core::cell::UnsafeCell::new(value))
    }

    pub(crate) fn into_inner(self) -> T {
        self.0.into_inner()
    }

    pub(crate) fn with_mut<R>(&self, access: impl FnOnce(*mut T) -> R) -> R {
        access(self.0.get())
    }
}
