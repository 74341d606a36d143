//! What the lock asks of the platform: shared memory, a spin, and the executor's answers.
//!
//! The checks in `tests/loom` and `tests/steps` compile `src/raw` against their own
//! version of this module, so the library needs no test-only flag.

mod access;
pub(crate) mod executor;
#[cfg(feature = "diagnostics")]
mod location;
mod spin;

use core::cell::UnsafeCell;

pub(crate) use alloc::sync::Arc;
pub(crate) use core::sync::atomic::{AtomicPtr, AtomicU32, AtomicUsize};

pub use self::access::Access;
pub(crate) use self::access::LockKind;
#[cfg(feature = "diagnostics")]
pub(crate) use self::location::AtomicLocation;
pub(crate) use self::spin::{Spin, spin};

/// Non-atomic data that the protocol passes from one thread to another.
pub(crate) struct Plain<T>(UnsafeCell<T>);

impl<T> Plain<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(UnsafeCell::new(value))
    }

    pub(crate) fn into_inner(self) -> T {
        self.0.into_inner()
    }

    pub(crate) fn with_mut<R>(&self, access: impl FnOnce(*mut T) -> R) -> R {
        access(self.0.get())
    }
}
