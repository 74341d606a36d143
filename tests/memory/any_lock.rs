//! What holds for the mutex and for the reader-writer lock.

use std::ops::RangeInclusive;
use std::thread;

use abortable_mutex::Mutex;
use helpers::heap::{allocations, growth};
use helpers::task::Task;

use crate::{CACHE, kept_by, on_a_new_thread};

pub trait Lock: Send + Sync {
    /// What a thread that has waited for it may keep.
    const CACHE: isize;

    /// Takes the lock in a way that makes [`wait`](Self::wait) queue.
    fn hold(&self) -> impl Send;
    fn wait(&self) -> impl Future + Send + Unpin;
}

impl Lock for Mutex<()> {
    const CACHE: isize = CACHE;

    fn hold(&self) -> impl Send {
        self.try_lock().unwrap()
    }

    fn wait(&self) -> impl Future + Send + Unpin {
        self.lock()
    }
}

pub fn a_cancel_and_an_unlock_allocate_nothing_even_on_a_new_thread<L: Lock>(new: impl Fn() -> L) {
    let (lock, task) = (new(), Task::new());
    let guard = lock.hold();
    let [first, second, third, rest @ ..] = [(); 8].map(|()| task.queue(lock.wait()));
    on_a_new_thread(|| assert_eq!(allocations(|| drop((third, first, guard, second, rest))), 0));
}

pub fn a_million_cancelled_waits_leave_the_heap_flat<L: Lock>(new: impl Fn() -> L) {
    let (lock, task) = (new(), Task::new());
    let _guard = lock.hold();
    let _stay = [(); 2].map(|()| task.queue(lock.wait()));
    let cancel = |_| drop(task.queue(lock.wait()));
    assert!(growth(|| (0..1_000_000).for_each(cancel)) <= L::CACHE);
}

/// Setting a cache up may allocate behind the global allocator's back, so an abort must not.
pub fn a_thread_that_has_only_aborted_has_no_cache<L: Lock>(new: impl Fn() -> L) {
    let (lock, task) = (new(), Task::new());
    let _guard = lock.hold();
    // Once the thread that queued them has ended, only the waiters keep their chunks.
    let queue = || [(); 40].map(|()| task.queue(lock.wait()));
    let waiters = thread::scope(|scope| scope.spawn(queue).join().unwrap());
    on_a_new_thread(|| assert!(growth(|| drop(waiters)) < 0));
}

pub fn the_memory_of_a_burst_goes_back<L: Lock>(new: impl Fn() -> L) {
    let (lock, task) = (new(), Task::new());
    for served in [true, false] {
        let burst = || {
            let guard = lock.hold();
            let waiters: Vec<_> = (0..200_000).map(|_| task.queue(lock.wait())).collect();
            drop(guard);
            waiters.into_iter().for_each(|waiter| drop(served.then(|| task.finish(waiter))));
        };
        assert!(growth(burst) <= L::CACHE);
    }
}

pub fn a_waiter_that_outlasts_a_burst_keeps_little_of_it<L: Lock>(new: impl Fn() -> L) {
    let (lock, task) = (new(), Task::new());
    let _guard = lock.hold();
    let _stays = task.queue(lock.wait());
    let burst = || {
        let waiters: Vec<_> = (0..100_000).map(|_| task.queue(lock.wait())).collect();
        drop(waiters);
    };
    assert!(growth(burst) <= L::CACHE);
}

pub fn locks_that_once_had_waiters_keep_nothing<L: Lock>(new: impl Fn() -> L) {
    let (locks, task): (Vec<_>, _) = ((0..10_000).map(|_| new()).collect(), Task::new());
    let contend = |lock: &L| {
        let guard = lock.hold();
        let waiter = task.queue(lock.wait());
        drop(guard);
        drop(task.finish(waiter));
    };
    // Diagnostics keep a record of each lock that has been used.
    #[cfg(feature = "diagnostics")]
    locks.iter().for_each(|lock| drop(lock.hold()));
    assert!(growth(|| locks.iter().for_each(contend)) <= L::CACHE);
}

/// What a dead node keeps: its own cell, and with `std` also its slot's share of their chunk. A
/// chunk holds from 44 to 58 cells, depending on its address.
pub const DEAD_NODE: RangeInclusive<isize> = if cfg!(feature = "std") { 35..=46 } else { 16..=16 };

/// The bytes for each wait that stay on an idle lock, after a burst is cancelled newest first.
/// Checks that the next wait that queues frees them all, and that the lock's drop does too.
pub fn left_by_each_cancel<L: Lock>(new: impl Fn() -> L) -> isize {
    const WAITS: usize = 20_000;
    let burst = |lock: &L| {
        let (task, _guard) = (Task::new(), lock.hold());
        let mut waiters: Vec<_> = (0..WAITS).map(|_| task.queue(lock.wait())).collect();
        // A waiter with nobody behind it would take its node with it.
        let _dropped_last = waiters.pop();
        waiters.into_iter().rev().for_each(drop);
    };
    let [reused, dropped] = [(); 2].map(|()| new());
    // Diagnostics keep a record of each lock that has been used.
    #[cfg(feature = "diagnostics")]
    drop(reused.hold());
    let kept = kept_by(|| burst(&reused));
    let queue = || {
        let (task, _guard) = (Task::new(), reused.hold());
        // On a barging lock, a first writer waits for readers without queueing.
        for wait in &mut [reused.wait(), reused.wait()] {
            // Each poll frees a bounded number, and asks for another.
            while task.poll(wait).is_pending() && task.take_wake() {}
        }
    };
    assert_eq!(kept_by(queue), -kept);
    assert_eq!(kept_by(|| burst(&dropped)), -kept_by(|| drop(dropped)));
    (kept + WAITS as isize - 1) / WAITS as isize
}
