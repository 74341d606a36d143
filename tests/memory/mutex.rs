//! What holds for the mutex alone.

use std::cell::RefCell;
use std::sync::Arc;
use std::thread;

use abortable_mutex::{Mutex, OwnedMutexGuard, Seat};
use helpers::heap::{allocations, growth};
use helpers::{cancelled, task::Task};

use crate::any_lock::{DEAD_NODE, left_by_each_cancel};
use crate::{CACHE, kept_by, on_a_new_thread};

type New = fn(()) -> Mutex<()>;

pub fn an_uncontended_lock_allocates_nothing(new: New) {
    let (mutex, task) = (new(()), Task::new());
    let work = || {
        drop(task.finish(mutex.lock()));
        drop(task.finish(mutex.seat().lock()));
        drop(task.finish(mutex.reserved_seat().lock()));
        assert!(mutex.try_lock().is_ok());
    };
    // The first use of tokio's budget on a thread may set that up.
    #[cfg(feature = "tokio")]
    tokio::task::coop::has_budget_remaining();
    // Diagnostics make a record of the lock at its first use.
    #[cfg(feature = "diagnostics")]
    work();
    assert_eq!(allocations(work), 0);
}

pub fn abort_and_unlock_allocate_nothing_even_on_a_new_thread(new: New) {
    let (mutex, task) = (new(()), Task::new());
    let guard = mutex.try_lock().unwrap();
    let waiters = [(); 3].map(|()| task.queue(mutex.lock()));
    let mut seats = [mutex.seat(), mutex.reserved_seat(), mutex.reserved_seat()];
    seats.iter_mut().for_each(|seat| assert!(seat.poll_lock(&mut task.cx()).is_pending()));
    let [first, second, third] = waiters;
    let work = move || {
        seats.iter_mut().for_each(Seat::abort);
        drop((second, guard, first, third, seats));
    };
    on_a_new_thread(|| assert_eq!(allocations(work), 0));
}

pub fn a_warm_wait_allocates_nothing(new: New) {
    let (mutex, task) = (new(()), Task::new());
    let mut guard = mutex.try_lock().ok();
    let mut round = || {
        drop(task.queue(mutex.lock()));
        let next = task.queue(mutex.lock());
        guard = None;
        guard = Some(task.finish(next));
    };
    (0..3).for_each(|_| round());
    let count = allocations(|| (0..1_000).for_each(|_| round()));
    let cells = if cfg!(feature = "std") { 0 } else { 4 * 1_000 };
    // Diagnostics make room for the waiters each time that there is a first one.
    let records = if cfg!(feature = "diagnostics") { 4 * 1_000 } else { 0 };
    assert_eq!(count, cells + records);
}

#[cfg(feature = "std")]
pub fn a_burst_allocates_once_for_each_44_to_58_cells(new: New) {
    const WAITERS: usize = 31_000;
    let (mutex, task) = (new(()), Task::new());
    let (_guard, mut waiters) = (mutex.try_lock().unwrap(), Vec::with_capacity(WAITERS));
    let count = allocations(|| waiters.resize_with(WAITERS, || task.queue(mutex.lock())));
    // Diagnostics take a page for each 32 waiters, and an index of those.
    let record = if cfg!(feature = "diagnostics") { WAITERS / 25 } else { 0 };
    // The cache may have held two chunks.
    assert!((2 * WAITERS / 58 - 3..2 * WAITERS / 44 + 20 + record).contains(&count), "{count}");
}

pub fn cancelled_seats_leave_the_heap_flat(new: New) {
    let (mutex, task) = (new(()), Task::new());
    let _guard = mutex.try_lock().unwrap();
    let _stay = [(); 2].map(|()| task.queue(mutex.lock()));
    for kind in [Mutex::seat, Mutex::reserved_seat] {
        let mut kept = kind(&mutex);
        let mut seated = || {
            drop(task.queue(kind(&mutex).lock()));
            drop(task.queue(kept.lock()));
            assert!(mutex.try_lock().is_err());
        };
        assert!(growth(|| (0..100_000).for_each(|_| seated())) <= CACHE);
    }
}

#[cfg(feature = "tokio")]
pub fn so_do_a_million_waits_on_a_condvar(new: New) {
    let (mutex, condvar, task) = (new(()), abortable_mutex::Condvar::new(), Task::new());
    let cancel = |round: usize| {
        let mut wait = std::pin::pin!(condvar.wait(mutex.try_lock().unwrap()));
        task.queue(&mut wait);
        let _guard = mutex.try_lock().unwrap();
        if round % 3 > 0 {
            condvar.notify_one();
        }
        if round % 3 > 1 {
            task.queue(&mut wait);
        }
    };
    assert!(growth(|| (0..1_000_000).for_each(cancel)) <= CACHE);
}

pub fn a_dropped_mutex_and_an_ended_thread_leave_nothing(new: New) {
    /// Waits for the lock it holds, and so takes and gives cells, as its thread ends.
    struct Late(OwnedMutexGuard<()>);

    impl Drop for Late {
        fn drop(&mut self) {
            drop(Task::new().queue(OwnedMutexGuard::mutex(&self.0).lock()));
        }
    }

    thread_local! {
        static BEFORE_THE_CACHE: RefCell<Option<Late>> = const { RefCell::new(None) };
        static AFTER_THE_CACHE: RefCell<Option<Late>> = const { RefCell::new(None) };
    }
    let late = move || Arc::new(new(())).try_lock_owned().ok().map(Late);
    let body = move || {
        BEFORE_THE_CACHE.set(late());
        cancelled::leave_cancelled_waits(&new(()), 10_001);
        AFTER_THE_CACHE.set(late());
    };
    assert_eq!(growth(|| thread::spawn(body).join().unwrap()), 0);
}

/// Each mutex would keep a chunk of its own, as a burst on another comes between.
pub fn mutexes_whose_last_wait_was_cancelled_keep_nothing(new: New) {
    type Cancel = fn(&Mutex<()>, &Task);
    let ways: [Cancel; 5] = [
        |mutex, task| drop(task.queue(mutex.lock())),
        |mutex, task| drop(task.queue(mutex.seat().lock())),
        |mutex, task| drop(task.queue(mutex.reserved_seat().lock())),
        |mutex, task| assert!(mutex.seat().poll_lock(&mut task.cx()).is_pending()),
        |mutex, task| {
            let mut seats = [mutex.seat(), mutex.reserved_seat(), mutex.seat(), mutex.seat()];
            drop(seats.each_mut().map(|seat| task.queue(seat.lock())));
        },
    ];
    let (busy, task) = (new(()), Task::new());
    let _guard = busy.try_lock();
    let burst = || drop([(); 70].map(|()| task.queue(busy.lock())));
    let mutexes: Vec<_> = (0..2_000).map(|_| new(())).collect();
    // Diagnostics keep a record of each lock that has been used.
    #[cfg(feature = "diagnostics")]
    mutexes.iter().for_each(|mutex| drop(mutex.try_lock()));
    for cancel in ways {
        let under_the_lock = |mutex: &Mutex<()>| {
            let _guard = mutex.try_lock().unwrap();
            cancel(mutex, &task);
            burst();
        };
        assert!(growth(|| mutexes.iter().for_each(under_the_lock)) <= 2 * CACHE);
    }
    let after_the_unlock = |mutex: &Mutex<()>| {
        let (guard, mut seat) = (mutex.try_lock().unwrap(), mutex.seat());
        drop((task.queue(seat.lock()), guard));
        burst();
    };
    assert!(growth(|| mutexes.iter().for_each(after_the_unlock)) <= 2 * CACHE);
}

/// The exception that the guarantees give, and the proof that the helper leaves what it says.
pub fn a_long_run_of_cancelled_waits_stays_until_the_next_wait_queues(new: New) {
    let (mutex, task) = (new(()), Task::new());
    // Diagnostics keep a record of each lock that has been used.
    #[cfg(feature = "diagnostics")]
    drop(mutex.try_lock());
    assert_eq!(kept_by(|| cancelled::leave_cancelled_waits(&mutex, 0)), 0);
    let kept = kept_by(|| cancelled::leave_cancelled_waits(&mutex, 1));
    let queue = || drop((mutex.try_lock(), task.queue(mutex.lock())));
    assert!(kept > 0);
    assert_eq!(kept_by(queue), -kept);
}

pub fn each_of_them_leaves_35_to_46_bytes(new: New) {
    let bytes = left_by_each_cancel(|| new(()));
    assert!(DEAD_NODE.contains(&bytes), "{bytes}");
}
