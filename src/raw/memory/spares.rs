//! Each thread's stack of spare blocks.

use core::cell::Cell;
use core::ptr::NonNull;

use super::{Block, chunk};

const CAPACITY: usize = 128;
/// A length at which both a push and a pop fall outside the stack.
const CLOSED: usize = CAPACITY + 1;

/// This thread owns the first `len` blocks, unless the stack is closed.
struct Stack {
    len: Cell<usize>,
    blocks: [Cell<NonNull<Block>>; CAPACITY],
}

/// Closes the stack when its thread ends.
struct Closer;

impl Drop for Closer {
    fn drop(&mut self) {
        _ = STACK.try_with(Stack::close);
    }
}

/// Without native thread-locals, `std` may destroy `STACK` before `CLOSER`. With them, this
/// destructor would slow every use of the stack.
#[cfg(not(any(
    all(target_os = "linux", not(target_env = "ohos")),
    target_vendor = "apple",
    target_env = "msvc",
)))]
impl Drop for Stack {
    fn drop(&mut self) {
        self.close();
    }
}

std::thread_local! {
    static STACK: Stack = const {
        Stack { len: Cell::new(CLOSED), blocks: [const { Cell::new(NonNull::dangling()) }; CAPACITY] }
    };
    /// Its first use registers a destructor, which may allocate, so that must not fall to `give`.
    static CLOSER: Closer = const { Closer };
}

/// Returns an uninitialised block, which the caller owns.
#[inline]
pub(super) fn take() -> NonNull<Block> {
    STACK.try_with(Stack::pop).ok().flatten().unwrap_or_else(refill)
}

#[cold]
#[inline(never)]
fn refill() -> NonNull<Block> {
    // This opens a closed stack, if something is left to close it again.
    if CLOSER.try_with(|_| ()).is_ok() {
        _ = STACK.try_with(|stack| stack.len.set(stack.len.get() % CLOSED));
    }
    let mut first = None;
    chunk::allocate(|block| {
        if let Some(later) = first.replace(block) {
            // SAFETY: the block is ours.
            unsafe { give(later) }
        }
    });
    first.expect("a chunk has blocks")
}

/// Takes a block back. Never allocates, except that where `Stack` has a destructor, `std` may do
/// so at a thread's first use of it.
///
/// # Safety
/// `block` came from [`take`], and nobody uses it again.
#[inline]
pub(super) unsafe fn give(block: NonNull<Block>) {
    if STACK.try_with(|stack| stack.push(block)) != Ok(true) {
        // SAFETY: the caller's promise, and the stack has not kept the block.
        unsafe { overflow(block) }
    }
}

/// A full stack means that a burst is ending. Its blocks could each pin a chunk, so they all go,
/// and it stays closed until the thread next takes one.
///
/// # Safety
/// As for [`give`].
#[cold]
#[inline(never)]
unsafe fn overflow(block: NonNull<Block>) {
    _ = STACK.try_with(Stack::close);
    // SAFETY: the caller's promise.
    unsafe { chunk::release(block) }
}

impl Stack {
    #[inline]
    fn pop(&self) -> Option<NonNull<Block>> {
        let top = self.len.get().wrapping_sub(1);
        let block = self.blocks.get(top)?.get();
        self.len.set(top);
        Some(block)
    }

    /// Takes `block` over from [`give`] if there is room, and says whether it did.
    #[inline]
    fn push(&self, block: NonNull<Block>) -> bool {
        let Some(top) = self.blocks.get(self.len.get()) else { return false };
        self.len.set(self.len.get() + 1);
        top.set(block);
        true
    }

    fn close(&self) {
        while let Some(block) = self.pop() {
            // SAFETY: a popped block is ours.
            unsafe { chunk::release(block) };
        }
        self.len.set(CLOSED);
    }
}
