//! The mutex under an allocator that aligns to 16 bytes whatever it is asked, as some plugin hosts'
//! do.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use abortable_mutex::Mutex;
use helpers::task::Task;

/// Puts each allocation at the next of all the multiples of 16 below [`SPAN`], between two fences.
struct Sixteen;

#[global_allocator]
static ALLOCATOR: Sixteen = Sixteen;
static NEXT: AtomicUsize = AtomicUsize::new(0);
static BROKEN_FENCES: AtomicUsize = AtomicUsize::new(0);

const SPAN: usize = 1024;
const FENCE: u8 = 0xA5;

fn with_fences(layout: Layout) -> Layout {
    Layout::from_size_align(layout.size() + SPAN + 16, SPAN).expect("a modest size")
}

// SAFETY: each allocation lies within one of `System`'s. The alignment falls short on purpose, for
// the requests that this test is about.
unsafe impl GlobalAlloc for Sixteen {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let outer = with_fences(layout);
        // SAFETY: the layout is not empty, and has room for the offset.
        unsafe {
            let start = System.alloc(outer);
            start.write_bytes(FENCE, outer.size());
            start.add(NEXT.fetch_add(16, Relaxed) % SPAN)
        }
    }

    unsafe fn dealloc(&self, ptr: *mut u8, layout: Layout) {
        let (outer, offset) = (with_fences(layout), ptr.addr() % SPAN);
        // SAFETY: `alloc` put `ptr` at that offset, and wrote both fences.
        unsafe {
            let start = ptr.sub(offset);
            let mut fences = (0..offset).chain(offset + layout.size()..outer.size());
            BROKEN_FENCES.fetch_add(fences.any(|at| start.add(at).read() != FENCE).into(), Relaxed);
            System.dealloc(start, outer);
        }
    }
}

/// It has no test harness, whose own allocations ask for more, and does not run under Miri, which
/// rejects the allocator.
fn main() {
    if cfg!(miri) {
        return;
    }
    for mutex in [Mutex::new(7), Mutex::barging(7)] {
        let (task, guard) = (Task::new(), mutex.try_lock().unwrap());
        let waiters: Vec<_> = (0..2_000).map(|_| task.queue(mutex.lock())).collect();
        let mut seat = mutex.reserved_seat();
        let last = task.queue(seat.lock());
        drop((waiters, guard));
        assert_eq!(*task.finish(last), 7);
    }
    assert_eq!(BROKEN_FENCES.load(Relaxed), 0);
    println!("test alignment ... ok");
}
