//! Cells: small heap values whose owner the protocol decides at run time.
//!
//! With `std` their blocks are cut from chunks, and each thread keeps a few for reuse. Without it,
//! and under Miri, each is an allocation of its own, so that a checker can see a use after free.

use core::mem::ManuallyDrop;
use core::ptr::NonNull;
#[cfg(all(feature = "std", not(miri)))]
use core::sync::atomic::AtomicUsize as Count;
use core::task::Waker;

use crate::sys::{AtomicPtr, UnsafeCell};

#[cfg(all(feature = "std", not(miri)))]
mod cache;
#[cfg(all(feature = "std", not(miri)))]
mod chunk;

#[cfg(any(not(feature = "std"), miri))]
use boxed::{give, take};
#[cfg(all(feature = "std", not(miri)))]
use cache::{give, take};

/// Room for a node or a slot. The alignment leaves four bits of its address for a tag.
#[repr(C, align(16))]
union Block {
    node: ManuallyDrop<AtomicPtr<()>>,
    slot: ManuallyDrop<UnsafeCell<Waker>>,
}

/// Whether a `T` needs a *wide* cell, of two blocks. Those have chunks and a cache of their own, so
/// a program that makes none pays nothing for them.
const fn is_wide<T>() -> bool {
    assert!(size_of::<T>() <= 2 * size_of::<Block>() && align_of::<T>() <= align_of::<Block>());
    size_of::<T>() > size_of::<Block>()
}

/// Moves `value` into a new cell, which the caller owns.
#[inline]
pub(crate) fn new_cell<T>(value: T) -> NonNull<T> {
    let cell = if const { is_wide::<T>() } { take::<2>() } else { take::<1>() }.cast::<T>();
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
        if const { is_wide::<T>() } {
            give::<2>(cell.cast())
        } else {
            give::<1>(cell.cast())
        }
        value
    }
}

#[cfg(any(not(feature = "std"), miri))]
mod boxed {
    use alloc::boxed::Box;
    use core::mem::MaybeUninit;

    use super::{Block, NonNull};

    /// Returns `N` uninitialised blocks, which the caller owns.
    pub(super) fn take<const N: usize>() -> NonNull<Block> {
        NonNull::from(Box::leak(Box::<[Block; N]>::new_uninit())).cast()
    }

    /// # Safety
    /// `block` came from [`take`], and nobody uses it again.
    pub(super) unsafe fn give<const N: usize>(block: NonNull<Block>) {
        // SAFETY: `take` made the block from a box of this type.
        drop(unsafe { Box::from_raw(block.cast::<MaybeUninit<[Block; N]>>().as_ptr()) });
    }
}
