//! What the mutex does to the heap. The counts are the whole process's, so this has no test
//! harness, and runs one check at a time.

use std::cell::RefCell;
use std::sync::{Arc, Barrier};
use std::thread;

use abortable_mutex::{Mutex, OwnedMutexGuard, Seat};
use helpers::heap::{self, allocations, growth};
use helpers::{cancelled, task::Task};

#[global_allocator]
static ALLOCATOR: heap::Counting = heap::Counting;

type New = fn(()) -> Mutex<()>;

/// Two chunks, and a reservation. With diagnostics, also one mutex's ledger.
const CACHE: isize = 2048 + 256 + if cfg!(feature = "diagnostics") { 2048 } else { 0 };

/// The length of a loop or a burst. Miri's is still enough for a leak of each cell to exceed
/// [`CACHE`].
const fn many(count: usize) -> usize {
    if cfg!(miri) { 400 } else { count }
}

/// The barrier keeps this thread's own allocations, in `spawn`, out of the counts of `body`.
fn on_a_new_thread(body: impl FnOnce() + Send) {
    let spawned = Barrier::new(2);
    thread::scope(|scope| {
        scope.spawn(|| {
            spawned.wait();
            body();
        });
        spawned.wait();
    });
}

fn an_uncontended_lock_allocates_nothing(new: New) {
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
    assert_eq!(allocations(work), 0);
}

fn abort_and_unlock_allocate_nothing_even_on_a_new_thread(new: New) {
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

/// Setting a cache up may allocate behind the global allocator's back, so an abort must not.
fn a_thread_that_has_only_aborted_has_no_cache(new: New) {
    let (mutex, task) = (new(()), Task::new());
    let _guard = mutex.try_lock().unwrap();
    // Once the thread that queued them has ended, only the waiters keep their chunks.
    let queue = || [(); 40].map(|()| task.queue(mutex.lock()));
    let waiters = thread::scope(|scope| scope.spawn(queue).join().unwrap());
    on_a_new_thread(|| assert!(growth(|| drop(waiters)) < 0));
}

fn a_warm_wait_allocates_nothing(new: New) {
    let (mutex, task) = (new(()), Task::new());
    let mut guard = mutex.try_lock().ok();
    let mut round = || {
        drop(task.queue(mutex.lock()));
        let next = task.queue(mutex.lock());
        guard = None;
        guard = Some(task.finish(next));
    };
    (0..3).for_each(|_| round());
    let count = allocations(|| (0..many(1_000)).for_each(|_| round()));
    let cells = if cfg!(feature = "std") { 0 } else { 4 * many(1_000) };
    let ledgers = if cfg!(feature = "diagnostics") { many(1_000) } else { 0 };
    assert_eq!(count, cells + ledgers);
}

#[cfg(feature = "std")]
fn a_burst_allocates_once_for_each_44_to_58_cells(new: New) {
    const WAITERS: usize = many(31_000);
    let (mutex, task) = (new(()), Task::new());
    let (_guard, mut waiters) = (mutex.try_lock().unwrap(), Vec::with_capacity(WAITERS));
    let count = allocations(|| waiters.resize_with(WAITERS, || task.queue(mutex.lock())));
    // The cache may have held two chunks, and a ledger grows by doubling.
    assert!((2 * WAITERS / 58 - 3..2 * WAITERS / 44 + 20).contains(&count), "{count}");
}

fn a_million_cancelled_waits_leave_the_heap_flat(new: New) {
    let (mutex, task) = (new(()), Task::new());
    let _guard = mutex.try_lock().unwrap();
    let _stay = [(); 2].map(|()| task.queue(mutex.lock()));
    let plain = || drop(task.queue(mutex.lock()));
    assert!(growth(|| (0..many(1_000_000)).for_each(|_| plain())) <= CACHE);
    for kind in [Mutex::seat, Mutex::reserved_seat] {
        let mut kept = kind(&mutex);
        let mut seated = || {
            drop(task.queue(kind(&mutex).lock()));
            drop(task.queue(kept.lock()));
            assert!(mutex.try_lock().is_err());
        };
        assert!(growth(|| (0..many(100_000)).for_each(|_| seated())) <= CACHE);
    }
}

#[cfg(feature = "tokio")]
fn so_do_a_million_on_a_condvar(new: New) {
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
    assert!(growth(|| (0..many(1_000_000)).for_each(cancel)) <= CACHE);
}

fn the_memory_of_a_burst_goes_back(new: New) {
    let (mutex, task) = (new(()), Task::new());
    for served in [true, false] {
        let burst = || {
            let guard = mutex.try_lock().unwrap();
            let waiters: Vec<_> = (0..many(200_000)).map(|_| task.queue(mutex.lock())).collect();
            drop(guard);
            waiters.into_iter().for_each(|waiter| drop(served.then(|| task.finish(waiter))));
        };
        assert!(growth(burst) <= CACHE);
    }
}

fn a_dropped_mutex_and_an_ended_thread_leave_nothing(new: New) {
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
        cancelled::leave_cancelled_waits(&new(()), many(10_001));
        AFTER_THE_CACHE.set(late());
    };
    assert_eq!(growth(|| thread::spawn(body).join().unwrap()), 0);
}

fn a_waiter_that_outlasts_a_burst_keeps_little_of_it(new: New) {
    let (mutex, task) = (new(()), Task::new());
    let _guard = mutex.try_lock().unwrap();
    let _stays = task.queue(mutex.lock());
    let burst = || {
        let waiters: Vec<_> = (0..many(100_000)).map(|_| task.queue(mutex.lock())).collect();
        drop(waiters);
    };
    assert!(growth(burst) <= CACHE);
}

fn mutexes_that_once_had_waiters_keep_nothing(new: New) {
    let (mutexes, task): (Vec<_>, _) = ((0..many(10_000)).map(|_| new(())).collect(), Task::new());
    let contend = |mutex: &Mutex<()>| {
        let guard = mutex.try_lock();
        let waiter = task.queue(mutex.lock());
        drop(guard);
        drop(task.finish(waiter));
    };
    assert!(growth(|| mutexes.iter().for_each(contend)) <= CACHE);
}

/// Each mutex would keep a chunk of its own, as a burst on another comes between.
fn nor_do_those_whose_last_wait_was_cancelled(new: New) {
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
    let mutexes: Vec<_> = (0..if cfg!(miri) { 10 } else { 2_000 }).map(|_| new(())).collect();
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
fn a_long_run_of_cancelled_waits_stays_until_the_next_wait_queues(new: New) {
    let on_its_own_thread = |work: &(dyn Fn() + Sync)| {
        growth(|| thread::scope(|scope| scope.spawn(work).join().unwrap()))
    };
    let (mutex, task) = (new(()), Task::new());
    assert_eq!(on_its_own_thread(&|| cancelled::leave_cancelled_waits(&mutex, 0)), 0);
    let kept = on_its_own_thread(&|| cancelled::leave_cancelled_waits(&mutex, 1));
    let queue = || drop((mutex.try_lock(), task.queue(mutex.lock())));
    assert!(kept > 0);
    assert_eq!(on_its_own_thread(&queue), -kept);
}

/// The table shrinks with the burst, so a few keys that outlast it keep little.
#[cfg(feature = "std")]
fn the_memory_of_a_million_keys_goes_back() {
    /// Each of the table's 64 parts keeps room for two keys.
    const IDLE: isize = 64 * 4 * 16;
    let (map, mut few) = (abortable_mutex::LockMap::new(), Vec::with_capacity(10));
    let kept = growth(|| {
        let burst: Vec<_> = (0..many(1_000_000)).map(|key| map.try_lock(key).unwrap()).collect();
        assert_eq!(map.len(), burst.len());
        few.extend(burst.into_iter().step_by(many(1_000_000) / 10));
    });
    assert!(kept <= IDLE + 10 * 1024, "{kept} bytes");
    assert!(kept + growth(|| few.clear()) <= IDLE);
}

macro_rules! run {
    ($($(#[$only:meta])? $check:ident,)+) => {$(
        $(#[$only])?
        {
            $check(Mutex::new);
            $check(Mutex::barging);
            println!("test {} ... ok", stringify!($check));
        }
    )+};
}

fn main() {
    run! {
        an_uncontended_lock_allocates_nothing,
        abort_and_unlock_allocate_nothing_even_on_a_new_thread,
        a_thread_that_has_only_aborted_has_no_cache,
        a_warm_wait_allocates_nothing,
        #[cfg(feature = "std")]
        a_burst_allocates_once_for_each_44_to_58_cells,
        a_million_cancelled_waits_leave_the_heap_flat,
        #[cfg(feature = "tokio")]
        so_do_a_million_on_a_condvar,
        the_memory_of_a_burst_goes_back,
        a_dropped_mutex_and_an_ended_thread_leave_nothing,
        a_waiter_that_outlasts_a_burst_keeps_little_of_it,
        mutexes_that_once_had_waiters_keep_nothing,
        nor_do_those_whose_last_wait_was_cancelled,
        a_long_run_of_cancelled_waits_stays_until_the_next_wait_queues,
    }
    #[cfg(feature = "std")]
    {
        the_memory_of_a_million_keys_goes_back();
        println!("test the_memory_of_a_million_keys_goes_back ... ok");
    }
}
