//! The count of a chunk's blocks. The scenes leave it to a real atomic, as they share one cache.

use std::cell::RefCell;
use std::ops::Deref;
use std::rc::Rc;

use loom::cell::UnsafeCell;
use loom::sync::atomic::AtomicUsize;

#[allow(clippy::duplicate_mod, reason = "here it counts with loom's atomic")]
#[path = "../../../src/raw/queue/cell/chunk.rs"]
mod chunk;

/// One to a page, and so three or four to a chunk.
type Block = [u128; 7];

/// Loom needs the same steps wherever the chunk lies, so a fourth block is left out.
const BLOCKS: usize = 3;

thread_local! {
    /// Stands for the contents of each block, until the chunk is freed.
    static CONTENTS: RefCell<Vec<Rc<UnsafeCell<()>>>> = const { RefCell::new(Vec::new()) };
}

/// Its end counts as a write to every block.
struct Count(AtomicUsize);

impl Count {
    fn new(blocks: usize) -> Self {
        assert!(blocks >= BLOCKS);
        CONTENTS.set((0..BLOCKS).map(|_| Rc::new(UnsafeCell::new(()))).collect());
        Self(AtomicUsize::new(BLOCKS))
    }
}

impl Deref for Count {
    type Target = AtomicUsize;

    fn deref(&self) -> &AtomicUsize {
        &self.0
    }
}

impl Drop for Count {
    fn drop(&mut self) {
        CONTENTS.take().iter().for_each(|contents| contents.with_mut(|_| ()));
    }
}

#[test]
fn a_chunk_is_freed_after_every_use_of_its_blocks() {
    loom::model(|| {
        let use_and_release = |(index, block): (usize, _)| {
            loom::thread::spawn(move || {
                CONTENTS.with_borrow(|all| Rc::clone(&all[index])).with_mut(|_| ());
                // SAFETY: this thread alone has the block.
                unsafe { chunk::release(block) }
            })
        };
        let mut blocks = Vec::new();
        chunk::allocate::<1>(|block| blocks.push(block));
        blocks.truncate(BLOCKS);
        let threads: Vec<_> = blocks.into_iter().enumerate().map(use_and_release).collect();
        threads.into_iter().for_each(|thread| thread.join().unwrap());
        assert!(CONTENTS.with_borrow(Vec::is_empty), "the chunk leaked");
    });
}
