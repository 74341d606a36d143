//! Blocks of memory for cells. With `std`, each thread keeps a few for reuse.

use alloc::boxed::Box;
use core::mem::{ManuallyDrop, MaybeUninit};
use core::ptr::NonNull;
use core::task::Waker;

use crate::sys::{AtomicPtr, Plain};

/// Room for a node or a slot. The alignment leaves three bits of its address for a tag.
#[repr(C, align(8))]
pub(super) union Block {
    node: ManuallyDrop<AtomicPtr<()>>,
    slot: ManuallyDrop<Plain<Waker>>,
    /// The next spare block, while this one is in a cache.
    next: Option<NonNull<Block>>,
}

/// Returns an uninitialised block, which the caller owns.
#[inline]
pub(super) fn take() -> NonNull<Block> {
    #[cfg(feature = "std")]
    if let Some(block) = spares::pop() {
        return block;
    }
    allocate()
}

#[inline(never)]
fn allocate() -> NonNull<Block> {
    #[cfg(feature = "std")]
    spares::open();
    NonNull::from(Box::leak(Box::<Block>::new_uninit())).cast()
}

/// Takes a block back. Never allocates.
///
/// # Safety
/// `block` came from [`take`], and nobody uses it again.
#[inline]
pub(super) unsafe fn give(block: NonNull<Block>) {
    #[cfg(feature = "std")]
    // SAFETY: the caller gives the block up.
    if unsafe { spares::push(block) } {
        return;
    }
    // SAFETY: as above, and it was not cached.
    unsafe { deallocate(block) }
}

/// # Safety
/// As for [`give`].
#[inline(never)]
unsafe fn deallocate(block: NonNull<Block>) {
    // SAFETY: `take` made the block from a box of this type.
    drop(unsafe { Box::from_raw(block.cast::<MaybeUninit<Block>>().as_ptr()) });
}

#[cfg(feature = "std")]
mod spares {
    use core::cell::Cell;
    use core::ptr::NonNull;

    use super::Block;

    /// 2 KiB of blocks on a 64-bit target.
    const CAPACITY: usize = 128;

    /// A stack of blocks, linked through `Block::next`, that this thread owns.
    struct Spares {
        top: Cell<Option<NonNull<Block>>>,
        /// Zero until `CLOSER` is registered and after it has run, so no block is left behind.
        room: Cell<usize>,
    }

    struct Closer;

    // Two thread-locals, because registering a destructor may allocate, and `push` must not.
    std::thread_local! {
        static SPARES: Spares = const { Spares { top: Cell::new(None), room: Cell::new(0) } };
        static CLOSER: Closer = const { Closer };
    }

    /// Makes room in this thread's stack, which is empty, unless the thread is ending.
    pub(super) fn open() {
        let room = CLOSER.try_with(|_| CAPACITY).unwrap_or(0);
        _ = SPARES.try_with(|spares| spares.room.set(room));
    }

    #[inline]
    pub(super) fn pop() -> Option<NonNull<Block>> {
        let popped = SPARES.try_with(|spares| {
            let block = spares.top.get()?;
            // SAFETY: the stack owns the block, and `push` wrote its link.
            spares.top.set(unsafe { block.as_ref().next });
            spares.room.set(spares.room.get() + 1);
            Some(block)
        });
        popped.ok().flatten()
    }

    /// Keeps `block` if there is room, and says whether it did.
    ///
    /// # Safety
    /// The caller owns `block`, and gives it up if this returns `true`.
    #[inline]
    pub(super) unsafe fn push(block: NonNull<Block>) -> bool {
        let pushed = SPARES.try_with(|spares| {
            let Some(room) = spares.room.get().checked_sub(1) else {
                return false;
            };
            spares.room.set(room);
            // SAFETY: the caller owns the block.
            unsafe { (*block.as_ptr()).next = spares.top.replace(Some(block)) };
            true
        });
        pushed.unwrap_or(false)
    }

    impl Drop for Closer {
        fn drop(&mut self) {
            while let Some(block) = pop() {
                // SAFETY: a popped block is ours.
                unsafe { super::deallocate(block) };
            }
            _ = SPARES.try_with(|spares| spares.room.set(0));
        }
    }
}
