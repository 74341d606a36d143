//! One allocation of many blocks, which is freed with the last of them.
//!
//! A block has to lead to its chunk's count, and some allocators align to 16 bytes whatever they
//! are asked. So a chunk may lie anywhere. Each address in it that is a multiple of [`PAGE`] starts
//! a *page*, whose first block points to the count:
//!
//! ```text
//!   [ count | unused ] [ link | blocks ] [ link | blocks ] [ link | blocks ] [ link | bl ]
//!       ^---------------'-----------------'-----------------'-----------------'
//! ```

use alloc::alloc::{Layout, alloc, dealloc, handle_alloc_error};
use core::ptr::NonNull;
use core::sync::atomic::Ordering::AcqRel;

use super::{Block, Count};

const PAGE: usize = 256;
/// 1 KiB, less room for the allocator's own header.
const SIZE: usize = 1008;
const LAYOUT: Layout = Layout::new::<Chunk>();

#[repr(C, align(16))]
struct Chunk([u8; SIZE]);

/// Makes a chunk of cells of `N` blocks, and gives each to `own`, uninitialised, the last first.
pub(super) fn allocate<const N: usize>(mut own: impl FnMut(NonNull<Block>)) {
    // SAFETY: the layout is not empty.
    let Some(chunk) = NonNull::new(unsafe { alloc(LAYOUT) }) else { handle_alloc_error(LAYOUT) };
    let count = chunk.cast::<Count>();
    let pages = (PAGE - chunk.addr().get() % PAGE..SIZE).step_by(PAGE);
    let blocks_in = |page: usize| 1..PAGE.min(SIZE - page) / size_of::<[Block; N]>();
    // SAFETY: the chunk is ours until its last block is given away. Each page and block lies within
    // it, and after the count.
    unsafe {
        count.write(Count::new(pages.clone().map(|page| blocks_in(page).len()).sum()));
        for page in pages.rev() {
            chunk.add(page).cast().write(count);
            for index in blocks_in(page).rev() {
                own(chunk.add(page).cast::<Block>().add(N * index));
            }
        }
    }
}

/// # Safety
/// `block` came from [`allocate`], and nobody uses it again.
pub(super) unsafe fn release(block: NonNull<Block>) {
    let link = block.as_ptr().map_addr(|addr| addr & !(PAGE - 1)).cast::<NonNull<Count>>();
    // SAFETY: our block keeps the chunk alive until the count goes down, and the last one down has
    // it alone.
    unsafe {
        let count = link.read();
        // Release: our use of the block, to the Acquire here of whoever frees the chunk.
        if count.as_ref().fetch_sub(1, AcqRel) == 1 {
            count.drop_in_place();
            dealloc(count.as_ptr().cast(), LAYOUT);
        }
    }
}
