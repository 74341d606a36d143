//! Each thread's stack of spare blocks.

use core::cell::Cell;
use core::ptr::NonNull;

use super::{Block, chunk};

const CAPACITY: usize = 128;

/// Blocks that this thread owns, linked through `Block::next`.
struct Stack {
    top: Cell<Option<NonNull<Block>>>,
    /// Zero while the stack is full, and while it is closed and empty.
    room: Cell<usize>,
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
    static STACK: Stack = const { Stack { top: Cell::new(None), room: Cell::new(0) } };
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
    if CLOSER.try_with(|_| ()).is_ok() {
        _ = STACK.try_with(|stack| stack.room.set(CAPACITY));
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
    // SAFETY: the caller gives the block up, to the stack or else to its chunk.
    unsafe {
        if STACK.try_with(|stack| stack.push(block)) != Ok(true) {
            overflow(block);
        }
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
        let block = self.top.get()?;
        // SAFETY: the stack owns the block, and `push` wrote its link.
        self.top.set(unsafe { block.as_ref().next });
        self.room.set(self.room.get() + 1);
        Some(block)
    }

    /// Keeps `block` if there is room, and says whether it did.
    ///
    /// # Safety
    /// The caller owns `block`, and gives it up if this returns `true`.
    #[inline]
    unsafe fn push(&self, block: NonNull<Block>) -> bool {
        let Some(room) = self.room.get().checked_sub(1) else { return false };
        self.room.set(room);
        // SAFETY: the caller's promise.
        unsafe { (*block.as_ptr()).next = self.top.replace(Some(block)) };
        true
    }

    fn close(&self) {
        while let Some(block) = self.pop() {
            // SAFETY: a popped block is ours.
            unsafe { chunk::release(block) };
        }
        self.room.set(0);
    }
}
