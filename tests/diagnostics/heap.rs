//! A global allocator that counts for each thread, so that the test harness does not disturb it.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    static LIVE: Cell<isize> = const { Cell::new(0) };
    static ASKED: Cell<usize> = const { Cell::new(0) };
    static ALIGNMENT: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: it passes every call on to `System`.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        LIVE.set(LIVE.get().wrapping_add_unsigned(layout.size()));
        ASKED.set(ASKED.get().wrapping_add(layout.size()));
        ALIGNMENT.set(ALIGNMENT.get().max(layout.align()));
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, ptr: *mut u8, layout: Layout) {
        LIVE.set(LIVE.get().wrapping_sub_unsigned(layout.size()));
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(ptr, layout) }
    }
}

/// How many more bytes this thread has allocated than it has freed.
pub fn live() -> isize {
    LIVE.get()
}

/// How many more bytes this thread allocates during `work` than it frees.
pub fn growth(work: impl FnOnce()) -> isize {
    let before = LIVE.get();
    work();
    LIVE.get().wrapping_sub(before)
}

/// How many bytes this thread allocates during `work`, whether or not it frees them.
pub fn allocated(work: impl FnOnce()) -> usize {
    let before = ASKED.get();
    work();
    ASKED.get().wrapping_sub(before)
}

/// The largest alignment that this thread has asked for since the last call.
pub fn take_alignment() -> usize {
    ALIGNMENT.take()
}

/// How many bytes this thread has ever asked for.
pub fn asked() -> usize {
    ASKED.get()
}
