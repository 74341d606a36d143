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

/// Takes a block back. Never allocates, except that on targets without native thread-locals, such
/// as Android, `std` allocates at a thread's first use of one.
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

    /// Blocks that this thread owns, linked through `Block::next`.
    struct Stack(Cell<Option<NonNull<Block>>>);

    std::thread_local! {
        static STACK: Stack = const { Stack(Cell::new(None)) };
        /// Zero until the thread has used `STACK`. That first use registers a destructor, which
        /// may allocate, so it must not fall to `push`.
        static ROOM: Cell<usize> = const { Cell::new(0) };
    }

    /// Makes room in this thread's stack, which [`pop`] has just found empty.
    pub(super) fn open() {
        _ = ROOM.try_with(|room| room.set(CAPACITY));
    }

    #[inline]
    pub(super) fn pop() -> Option<NonNull<Block>> {
        let block = STACK.try_with(Stack::pop).ok()??;
        _ = ROOM.try_with(|room| room.set(room.get() + 1));
        Some(block)
    }

    /// Keeps `block` if there is room, and says whether it did.
    ///
    /// # Safety
    /// The caller owns `block`, and gives it up if this returns `true`.
    #[inline]
    pub(super) unsafe fn push(block: NonNull<Block>) -> bool {
        let take_room = |room: &Cell<usize>| room.get().checked_sub(1).map(|left| room.set(left));
        // SAFETY: the caller owns the block.
        let link = |stack: &Stack| unsafe { (*block.as_ptr()).next = stack.0.replace(Some(block)) };
        ROOM.try_with(take_room) == Ok(Some(())) && STACK.try_with(link).is_ok()
    }

    impl Stack {
        #[inline]
        fn pop(&self) -> Option<NonNull<Block>> {
            let block = self.0.get()?;
            // SAFETY: the stack owns the block, and `push` wrote its link.
            self.0.set(unsafe { block.as_ref().next });
            Some(block)
        }
    }

    impl Drop for Stack {
        fn drop(&mut self) {
            while let Some(block) = self.pop() {
                // SAFETY: a popped block is ours.
                unsafe { super::deallocate(block) };
            }
        }
    }
}
