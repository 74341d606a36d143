//! Cells: small heap values whose owner the protocol decides at run time.
//!
//! With `std` their blocks are cut from chunks, and each thread keeps a few for reuse. Without it
//! each is an allocation of its own, which lets a sanitizer see it.

use core::mem::ManuallyDrop;
use core::ptr::NonNull;
#[cfg(feature = "std")]
use core::sync::atomic::AtomicUsize as Count;
use core::task::Waker;

use crate::sys::{AtomicPtr, Plain};

#[cfg(feature = "std")]
mod chunk;
#[cfg(feature = "std")]
mod spares;

#[cfg(not(feature = "std"))]
use boxed::{give, take};
#[cfg(feature = "std")]
use spares::{give, take};

/// Room for a node or a slot. The alignment leaves four bits of its address for a tag.
#[repr(C, align(16))]
union Block {
    node: ManuallyDrop<AtomicPtr<()>>,
    slot: ManuallyDrop<Plain<Waker>>,
}

/// Moves `value` into a new cell, which the caller owns.
#[inline]
pub(crate) fn new_cell<T>(value: T) -> NonNull<T> {
    const { assert!(size_of::<T>() <= size_of::<Block>() && align_of::<T>() <= align_of::<Block>()) };
    let cell = take().cast::<T>();
    // SAFETY: the block is ours, and a `T` fits it.
    unsafe { cell.write(value) };
    cell
}

/// Frees a cell, and returns what it held.
///
/// # Safety
/// The caller owns `cell`, which came from [`new_cell`], and nobody uses it again.
#[inline]
pub(crate) unsafe fn free_cell<T>(cell: NonNull<T>) -> T {
    // SAFETY: the caller's promise.
    unsafe {
        let value = cell.read();
        give(cell.cast());
        value
    }
}

#[cfg(not(feature = "std"))]
mod boxed {
    use alloc::boxed::Box;
    use core::mem::MaybeUninit;

    use super::{Block, NonNull};

    /// Returns an uninitialised block, which the caller owns.
    pub(super) fn take() -> NonNull<Block> {
        NonNull::from(Box::leak(Box::<Block>::new_uninit())).cast()
    }

    /// # Safety
    /// `block` came from [`take`], and nobody uses it again.
    pub(super) unsafe fn give(block: NonNull<Block>) {
        // SAFETY: `take` made the block from a box of this type.
        drop(unsafe { Box::from_raw(block.cast::<MaybeUninit<Block>>().as_ptr()) });
    }
}
