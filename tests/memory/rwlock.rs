//! What holds for the reader-writer lock alone.

use abortable_mutex::RwLock;
use futures::FutureExt;
use futures::future::Either;
use helpers::heap::allocations;
use helpers::task::Task;

use crate::any_lock::{DEAD_NODE, Lock, left_by_each_cancel};
use crate::{CACHE, on_a_new_thread};

/// The order of a lock, and which of its holder and its waiters only read, if either.
#[derive(Clone, Copy)]
pub struct Scene {
    is_fifo: bool,
    holder_reads: bool,
    waiters_read: bool,
}

pub fn scenes() -> impl Iterator<Item = Scene> {
    [(false, false), (true, false), (false, true)].into_iter().flat_map(
        |(holder_reads, waiters_read)| {
            [true, false].map(|is_fifo| Scene { is_fifo, holder_reads, waiters_read })
        },
    )
}

pub struct InScene(RwLock<()>, Scene);

impl Scene {
    pub fn lock(self) -> InScene {
        InScene(if self.is_fifo { RwLock::new(()) } else { RwLock::barging(()) }, self)
    }
}

impl Lock for InScene {
    /// A FIFO waiter also takes a cell of twice the size, and those have chunks of their own.
    const CACHE: isize = CACHE + 2048;

    fn hold(&self) -> impl Send {
        match self.1.holder_reads {
            true => Either::Left(self.0.try_read().unwrap()),
            false => Either::Right(self.0.try_write().unwrap()),
        }
    }

    fn wait(&self) -> impl Future + Send + Unpin {
        match self.1.waiters_read {
            true => self.0.read().map(Either::Left).left_future(),
            false => self.0.write().map(Either::Right).right_future(),
        }
    }
}

#[cfg(all(target_pointer_width = "64", not(any(feature = "diagnostics", feature = "tracing"))))]
pub fn it_is_four_words(scene: Scene) {
    assert_eq!(size_of_val(&scene.lock().0), 4 * size_of::<usize>());
}

pub fn an_uncontended_read_or_write_allocates_nothing(scene: Scene) {
    let (lock, task) = (scene.lock(), Task::new());
    let work = || {
        drop(task.finish(lock.wait()));
        drop(lock.hold());
        drop((task.finish(lock.0.write()).downgrade(), task.finish(lock.0.read())));
    };
    on_a_new_thread(|| {
        // The first use of tokio's budget on a thread may set that up.
        #[cfg(feature = "tokio")]
        tokio::task::coop::has_budget_remaining();
        // Diagnostics make a record, and room in it for readers when two first read at once.
        #[cfg(feature = "diagnostics")]
        work();
        assert_eq!(allocations(work), 0);
    });
}

#[cfg(all(feature = "std", not(feature = "diagnostics")))]
pub fn a_warm_wait_allocates_nothing(scene: Scene) {
    let (lock, task) = (scene.lock(), Task::new());
    let round = |_| {
        let guard = lock.hold();
        let [first, cancelled, last] = [(); 3].map(|()| task.queue(lock.wait()));
        drop((cancelled, guard));
        [first, last].into_iter().for_each(|waiter| drop(task.finish(waiter)));
    };
    // The cache may be full as this begins, and is then emptied once.
    (0..100).for_each(round);
    assert_eq!(allocations(|| (0..1_000).for_each(round)), 0);
}

#[cfg(not(feature = "diagnostics"))]
pub fn a_downgrade_that_admits_many_readers_allocates_nothing(scene: Scene) {
    let (InScene(lock, _), task) = (scene.lock(), Task::new());
    let guard = lock.try_write().unwrap();
    let _readers = [(); 200].map(|()| task.queue(lock.read()));
    on_a_new_thread(|| assert_eq!(allocations(|| drop(guard.downgrade())), 0));
    assert_eq!(task.wakes(), if scene.is_fifo { 200 } else { 1 });
}

pub fn cancelled_waits_leave_nothing_on_a_fifo_lock_and_dead_nodes_on_a_barging_one(scene: Scene) {
    let bytes = left_by_each_cancel(|| scene.lock());
    assert!(if scene.is_fifo { bytes == 0 } else { DEAD_NODE.contains(&bytes) }, "{bytes}");
}
