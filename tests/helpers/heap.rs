//! Counts what the whole process does to the heap.

use std::alloc::{GlobalAlloc, Layout, System};
use std::hint::black_box;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

static LIVE: AtomicUsize = AtomicUsize::new(0);
static ALLOCATIONS: AtomicUsize = AtomicUsize::new(0);

/// A program has to make this its `#[global_allocator]` before it can count.
pub struct Counting;

// SAFETY: it passes every call on to `System`.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        LIVE.fetch_add(layout.size(), Relaxed);
        ALLOCATIONS.fetch_add(1, Relaxed);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, ptr: *mut u8, layout: Layout) {
        LIVE.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(ptr, layout) }
    }
}

fn start(counter: &AtomicUsize) -> usize {
    drop(black_box(Box::new(0)));
    assert!(ALLOCATIONS.load(Relaxed) > 0, "the global allocator is not `Counting`");
    counter.load(Relaxed)
}

/// How many bytes the heap of the whole process grows by over `work`.
pub fn growth(work: impl FnOnce()) -> isize {
    let before = start(&LIVE);
    work();
    LIVE.load(Relaxed).wrapping_sub(before) as isize
}

/// How many allocations the whole process makes during `work`.
pub fn allocations(work: impl FnOnce()) -> usize {
    let before = start(&ALLOCATIONS);
    work();
    ALLOCATIONS.load(Relaxed) - before
}
