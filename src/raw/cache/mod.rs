//! Blocks of memory for cells.
//!
//! With `std` they are cut from chunks, and each thread keeps a few for reuse. Without it each is
//! an allocation of its own, which lets a sanitizer see it.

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
pub(super) use boxed::{give, take};
#[cfg(feature = "std")]
pub(super) use spares::{give, take};

/// Room for a node or a slot. The alignment leaves four bits of its address for a tag.
#[repr(C, align(16))]
pub(crate) union Block {
    node: ManuallyDrop<AtomicPtr<()>>,
    slot: ManuallyDrop<Plain<Waker>>,
    /// The next spare block, while this one is in a cache.
    next: Option<NonNull<Block>>,
}

#[cfg(not(feature = "std"))]
mod boxed {
    use alloc::boxed::Box;
    use core::mem::MaybeUninit;

    use super::{Block, NonNull};

    /// Returns an uninitialised block, which the caller owns.
    pub(crate) fn take() -> NonNull<Block> {
        NonNull::from(Box::leak(Box::<Block>::new_uninit())).cast()
    }

    /// # Safety
    /// `block` came from [`take`], and nobody uses it again.
    pub(crate) unsafe fn give(block: NonNull<Block>) {
        // SAFETY: `take` made the block from a box of this type.
        drop(unsafe { Box::from_raw(block.cast::<MaybeUninit<Block>>().as_ptr()) });
    }
}
