//! A line of source in an atomic word.

use core::panic::Location;
use core::ptr;
use core::sync::atomic::AtomicPtr;
use core::sync::atomic::Ordering::{Acquire, Release};

/// An `AtomicCell` would keep the reference as an integer, and so lose its provenance.
///
/// - **Static.** The pointer always comes from a `&'static Location`.
pub(crate) struct AtomicLocation(AtomicPtr<Location<'static>>);

impl AtomicLocation {
    pub(crate) fn new(location: &'static Location<'static>) -> Self {
        Self(AtomicPtr::new(ptr::from_ref(location).cast_mut()))
    }

    #[inline]
    pub(crate) fn store(&self, location: &'static Location<'static>) {
        // Release: the location and the caller's earlier stores, to the Acquire in `load`.
        self.0.store(ptr::from_ref(location).cast_mut(), Release);
    }

    pub(crate) fn load(&self) -> &'static Location<'static> {
        // SAFETY: Static. Acquire: the location, from the Release in `store`.
        unsafe { &*self.0.load(Acquire) }
    }
}
