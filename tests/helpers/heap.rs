//! Counts what the whole process does to the heap, and what each thread does.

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
        this_thread::count_allocation(layout);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, ptr: *mut u8, layout: Layout) {
        LIVE.fetch_sub(layout.size(), Relaxed);
        this_thread::count_free(layout);
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(ptr, layout) }
    }
}

fn assert_counting() {
    drop(black_box(Box::new(0)));
    assert!(ALLOCATIONS.load(Relaxed) > 0, "the global allocator is not `Counting`");
}

fn start(counter: &AtomicUsize) -> usize {
    assert_counting();
    counter.load(Relaxed)
}

/// How many bytes the whole process has on the heap.
pub fn live() -> usize {
    start(&LIVE)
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

/// Counts that a test harness does not disturb, since it runs on other threads.
pub mod this_thread {
    use std::alloc::Layout;
    use std::cell::Cell;

    thread_local! {
        static LIVE: Cell<isize> = const { Cell::new(0) };
        static ASKED: Cell<usize> = const { Cell::new(0) };
        static ALIGNMENT: Cell<usize> = const { Cell::new(0) };
    }

    pub(super) fn count_allocation(layout: Layout) {
        LIVE.set(LIVE.get().wrapping_add_unsigned(layout.size()));
        ASKED.set(ASKED.get().wrapping_add(layout.size()));
        ALIGNMENT.set(ALIGNMENT.get().max(layout.align()));
    }

    pub(super) fn count_free(layout: Layout) {
        LIVE.set(LIVE.get().wrapping_sub_unsigned(layout.size()));
    }

    /// How many more bytes this thread has allocated than it has freed.
    pub fn live() -> isize {
        super::assert_counting();
        LIVE.get()
    }

    /// How many bytes this thread has ever asked for.
    pub fn asked() -> usize {
        super::assert_counting();
        ASKED.get()
    }

    /// How many more bytes this thread allocates during `work` than it frees.
    pub fn growth(work: impl FnOnce()) -> isize {
        let before = live();
        work();
        LIVE.get().wrapping_sub(before)
    }

    /// How many bytes this thread allocates during `work`, whether or not it frees them.
    pub fn allocated(work: impl FnOnce()) -> usize {
        let before = asked();
        work();
        ASKED.get().wrapping_sub(before)
    }

    /// The largest alignment that this thread has asked for since the last call.
    pub fn take_alignment() -> usize {
        ALIGNMENT.take()
    }
}
