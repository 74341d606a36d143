//! What the locks do to the heap. The counts are the whole process's, so this has no test harness,
//! and runs one check at a time.

mod any_lock;
#[cfg(feature = "std")]
mod map;
mod mutex;
mod rwlock;

use std::sync::Barrier;
use std::thread;

use abortable_mutex::Mutex;
use helpers::heap::{self, growth};

#[global_allocator]
static ALLOCATOR: heap::Counting = heap::Counting;

/// Two chunks, and a reservation. With diagnostics, also one lock's record.
const CACHE: isize = 2048 + 256 + if cfg!(feature = "diagnostics") { 2048 } else { 0 };

/// The barrier keeps this thread's own allocations, in `spawn`, out of the counts of `body`.
fn on_a_new_thread(body: impl FnOnce() + Send) {
    let spawned = Barrier::new(2);
    thread::scope(|scope| {
        let thread = scope.spawn(|| {
            spawned.wait();
            body();
        });
        spawned.wait();
        // The scope alone would not wait for the thread to free what it has.
        thread.join().unwrap();
    });
}

/// What `work` leaves on the heap once its thread has ended, and so given its cache back.
fn kept_by(work: impl FnOnce() + Send) -> isize {
    growth(|| thread::scope(|scope| scope.spawn(work).join().unwrap()))
}

/// Runs each check of a module with each of the constructors.
macro_rules! run {
    ($module:ident, $constructors:expr, $($(#[$only:meta])? $check:ident,)+) => {$(
        $(#[$only])?
        {
            $constructors.into_iter().for_each($module::$check);
            println!("test {}::{} ... ok", stringify!($module), stringify!($check));
        }
    )+};
}

fn for_any_lock<L: any_lock::Lock>(constructors: &[impl Fn() -> L]) {
    run! {
        any_lock,
        constructors,
        a_cancel_and_an_unlock_allocate_nothing_even_on_a_new_thread,
        a_thread_that_has_only_aborted_has_no_cache,
        a_million_cancelled_waits_leave_the_heap_flat,
        the_memory_of_a_burst_goes_back,
        a_waiter_that_outlasts_a_burst_keeps_little_of_it,
        locks_that_once_had_waiters_keep_nothing,
    }
}

fn main() {
    // The loops are long, and the library has no cache of cells there, so the counts do not hold.
    if cfg!(miri) {
        return println!("test memory ... ignored under Miri");
    }
    run! {
        mutex,
        [Mutex::new, Mutex::barging],
        an_uncontended_lock_allocates_nothing,
        abort_and_unlock_allocate_nothing_even_on_a_new_thread,
        a_warm_wait_allocates_nothing,
        #[cfg(feature = "std")]
        a_burst_allocates_once_for_each_44_to_58_cells,
        cancelled_seats_leave_the_heap_flat,
        #[cfg(feature = "tokio")]
        so_do_a_million_waits_on_a_condvar,
        a_dropped_mutex_and_an_ended_thread_leave_nothing,
        mutexes_whose_last_wait_was_cancelled_keep_nothing,
        a_long_run_of_cancelled_waits_stays_until_the_next_wait_queues,
        each_of_them_leaves_35_to_46_bytes,
    }
    for_any_lock(&helpers::CONSTRUCTORS.map(|new| move || new(())));

    run! {
        rwlock,
        rwlock::scenes(),
        #[cfg(all(target_pointer_width = "64", not(any(feature = "diagnostics", feature = "tracing"))))]
        it_is_four_words,
        an_uncontended_read_or_write_allocates_nothing,
        #[cfg(all(feature = "std", not(feature = "diagnostics")))]
        a_warm_wait_allocates_nothing,
        #[cfg(not(feature = "diagnostics"))]
        a_downgrade_that_admits_many_readers_allocates_nothing,
        cancelled_waits_leave_nothing_on_a_fifo_lock_and_dead_nodes_on_a_barging_one,
    }
    for_any_lock(&rwlock::scenes().map(|scene| move || scene.lock()).collect::<Vec<_>>());

    #[cfg(feature = "std")]
    {
        map::the_memory_of_a_million_keys_goes_back();
        println!("test map::the_memory_of_a_million_keys_goes_back ... ok");
    }
    #[cfg(all(feature = "std", not(feature = "diagnostics")))]
    {
        map::a_key_that_comes_and_goes_allocates_only_its_entry();
        println!("test map::a_key_that_comes_and_goes_allocates_only_its_entry ... ok");
    }
}
