//! Each thread's cache of free cells: a stack for each number of blocks, `N`, that a cell can have.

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

/// Closes a stack when its thread ends. A destructor on the stack itself would be registered at
/// its first use, which may be a cancel, and that must not allocate.
struct Closer<const N: usize>;

impl<const N: usize> Drop for Closer<N> {
    fn drop(&mut self) {
        with_stack::<N, ()>(Stack::close);
    }
}

/// Without native thread-locals, `std` may destroy `STACK` before `CLOSER`. With them, this
/// destructor would slow every use of the stack. `.ci/targets` checks the list against rustc's.
#[cfg(not(any(
    all(target_os = "linux", not(target_env = "ohos"), not(target_abi = "x32")),
    target_vendor = "apple",
    all(target_env = "msvc", not(target_vendor = "win7")),
)))]
impl Drop for Stack {
    fn drop(&mut self) {
        self.close();
    }
}

std::thread_local! {
    static STACK: Stack = const { Stack::closed() };
    static WIDE_STACK: Stack = const { Stack::closed() };
    static CLOSER: Closer<1> = const { Closer };
    static WIDE_CLOSER: Closer<2> = const { Closer };
}

#[inline(always)]
fn with_stack<const N: usize, R>(access: impl FnOnce(&Stack) -> R) -> Option<R> {
    if N == 1 { STACK.try_with(access) } else { WIDE_STACK.try_with(access) }.ok()
}

/// Returns an uninitialised cell, which the caller owns.
#[inline]
pub(super) fn take<const N: usize>() -> NonNull<Block> {
    with_stack::<N, _>(Stack::pop).flatten().unwrap_or_else(refill::<N>)
}

#[cold]
#[inline(never)]
fn refill<const N: usize>() -> NonNull<Block> {
    let closer = if N == 1 { CLOSER.try_with(|_| ()) } else { WIDE_CLOSER.try_with(|_| ()) };
    // A thread that is ending has nothing left to close the stack again.
    if closer.is_ok() {
        with_stack::<N, ()>(Stack::open);
    }
    let mut first = None;
    chunk::allocate::<N>(|block| {
        if let Some(later) = first.replace(block) {
            // SAFETY: the block is ours.
            unsafe { give::<N>(later) }
        }
    });
    first.expect("a chunk has blocks")
}

/// Takes a block back. Never allocates, except that where `Stack` has a destructor, `std` may do
/// so at a thread's first use of it.
///
/// # Safety
/// `block` came from [`take`] with the same `N`, and nobody uses it again.
#[inline]
pub(super) unsafe fn give<const N: usize>(block: NonNull<Block>) {
    if with_stack::<N, bool>(|stack| stack.push(block)) != Some(true) {
        // SAFETY: the caller's promise, and the stack has not kept the block.
        unsafe { overflow::<N>(block) }
    }
}

/// A full stack means that a burst is ending. Its blocks could each pin a chunk, so they all go,
/// and it stays closed until the thread next takes one.
///
/// # Safety
/// As for [`give`].
#[cold]
#[inline(never)]
unsafe fn overflow<const N: usize>(block: NonNull<Block>) {
    with_stack::<N, ()>(Stack::close);
    // SAFETY: the caller's promise.
    unsafe { chunk::release(block) }
}

impl Stack {
    const fn closed() -> Self {
        let blocks = [const { Cell::new(NonNull::dangling()) }; CAPACITY];
        Self { len: Cell::new(CLOSED), blocks }
    }

    #[inline]
    fn pop(&self) -> Option<NonNull<Block>> {
        // The one bounds check also turns away an empty stack and a closed one. This runs for
        // every cell, and a test for each would show in the instruction counts.
        let top = self.len.get().wrapping_sub(1);
        let block = self.blocks.get(top)?.get();
        self.len.set(top);
        Some(block)
    }

    /// Takes `block` over from [`give`] if there is room, and says whether it did.
    #[inline]
    fn push(&self, block: NonNull<Block>) -> bool {
        let len = self.len.get();
        let Some(top) = self.blocks.get(len) else { return false };
        top.set(block);
        self.len.set(len + 1);
        true
    }

    fn open(&self) {
        if self.len.get() == CLOSED {
            self.len.set(0);
        }
    }

    fn close(&self) {
        while let Some(block) = self.pop() {
            // SAFETY: a popped block is ours.
            unsafe { chunk::release(block) };
        }
        self.len.set(CLOSED);
    }
}
