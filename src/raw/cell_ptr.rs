//! A pointer to a small heap value whose owner the protocol decides at run time.

use core::ptr::NonNull;

use super::cache::{self, Block};

/// The address of a node or a slot. Copying it copies no ownership.
pub(super) struct CellPtr<T>(NonNull<T>);

impl<T> CellPtr<T> {
    #[inline]
    pub(super) fn new(value: T) -> Self {
        const { assert!(size_of::<T>() <= size_of::<Block>()) };
        const { assert!(align_of::<T>() <= align_of::<Block>()) };
        let cell = cache::take().cast::<T>();
        // SAFETY: the block is ours, and a `T` fits it.
        unsafe { cell.write(value) };
        Self(cell)
    }

    /// # Safety
    /// The cell is not freed while the reference is in use.
    #[inline]
    pub(super) unsafe fn get<'a>(self) -> &'a T {
        // SAFETY: the caller's promise.
        unsafe { self.0.as_ref() }
    }

    /// Frees the cell and returns what it held.
    ///
    /// # Safety
    /// The caller owns the cell, and nobody uses it again.
    #[inline]
    pub(super) unsafe fn take(self) -> T {
        // SAFETY: the caller's promise; `new` wrote the value into a block from the cache.
        unsafe {
            let value = self.0.read();
            cache::give(self.0.cast());
            value
        }
    }

    #[inline]
    pub(super) fn as_ptr(self) -> NonNull<()> {
        self.0.cast()
    }

    #[inline]
    pub(super) fn from_ptr(ptr: NonNull<()>) -> Self {
        Self(ptr.cast())
    }
}

impl<T> Clone for CellPtr<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for CellPtr<T> {}

impl<T> PartialEq for CellPtr<T> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

// SAFETY: a cell is only an address. Its users keep the Node and Flag invariants, under which the
// value may be dropped on any thread.
unsafe impl<T: Send> Send for CellPtr<T> {}
// SAFETY: `&CellPtr` gives nothing but a copy of the address.
unsafe impl<T: Send> Sync for CellPtr<T> {}
