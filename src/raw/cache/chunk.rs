//! One allocation of many blocks, which is freed with the last of them.

use alloc::alloc::{Layout, alloc, dealloc, handle_alloc_error};
use core::mem::MaybeUninit;
use core::ptr::NonNull;
use core::sync::atomic::Ordering::AcqRel;

use super::{Block, Count};

/// A chunk starts at a multiple of this, so a block's address leads to it.
const SPAN: usize = 1024;
/// The count takes 16 bytes. Leaving 16 more for the allocator's header lets chunks lie end to end.
const BLOCKS: usize = (SPAN - 32) / size_of::<Block>();

#[repr(C)]
struct Chunk {
    /// How many blocks are not yet released.
    live: Count,
    blocks: [MaybeUninit<Block>; BLOCKS],
}

const LAYOUT: Layout = match Layout::from_size_align(size_of::<Chunk>(), SPAN) {
    Ok(layout) if layout.size() <= SPAN => layout,
    _ => panic!("a chunk fits its span"),
};

/// Makes a chunk. The caller owns each of its blocks, uninitialised.
pub(super) fn allocate() -> impl DoubleEndedIterator<Item = NonNull<Block>> {
    // SAFETY: the layout is not empty.
    let Some(chunk) = NonNull::new(unsafe { alloc(LAYOUT) }.cast::<Chunk>()) else {
        handle_alloc_error(LAYOUT)
    };
    // SAFETY: the chunk is ours, and both fields lie within it.
    let first = unsafe {
        (&raw mut (*chunk.as_ptr()).live).write(Count::new(BLOCKS));
        NonNull::new_unchecked(&raw mut (*chunk.as_ptr()).blocks).cast::<Block>()
    };
    // SAFETY: there are that many blocks.
    (0..BLOCKS).map(move |index| unsafe { first.add(index) })
}

/// # Safety
/// `block` came from [`allocate`], and nobody uses it again.
pub(super) unsafe fn release(block: NonNull<Block>) {
    let chunk = block.as_ptr().map_addr(|addr| addr & !(SPAN - 1)).cast::<Chunk>();
    // SAFETY: our block keeps the chunk alive until the count goes down, and the last one down has
    // it alone.
    unsafe {
        // Release: our use of the block, to the Acquire here of whoever frees the chunk.
        if (*chunk).live.fetch_sub(1, AcqRel) == 1 {
            chunk.drop_in_place();
            dealloc(chunk.cast(), LAYOUT);
        }
    }
}
