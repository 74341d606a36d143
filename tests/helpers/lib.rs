//! What the tests and the benchmarks share. Each of them can say `use helpers::task::Task`.

pub mod budget;
pub mod cancelled;
pub mod heap;
pub mod hook;
pub mod knob;
pub mod task;
pub mod threads;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use abortable_mutex::{Mutex, Seat};

pub type NewSeat = fn(&Mutex<()>) -> Seat<'_, ()>;

/// The ordinary kind of seat, and the reserved one.
pub const SEATS: [NewSeat; 2] = [Mutex::seat, Mutex::reserved_seat];

/// Both kinds of mutex.
pub const CONSTRUCTORS: [fn(()) -> Mutex<()>; 2] = [Mutex::new, Mutex::barging];

/// How often a barging mutex is taken past a waiter before new waits give way.
pub const OVERTAKES: usize = 64;

/// How many reads past the waiters of a barging reader-writer lock count as one overtake.
pub const READS_PER_OVERTAKE: usize = 2;

/// The length of a loop or a queue that only has to be long.
pub const fn many(count: usize) -> usize {
    if cfg!(miri) { 40 } else { count }
}

pub const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// Runs `body`, which must panic, and returns the message.
#[track_caller]
pub fn panic_of<R>(body: impl FnOnce() -> R) -> String {
    let Err(panic) = catch_unwind(AssertUnwindSafe(body)) else { panic!("it did not panic") };
    match panic.downcast::<String>() {
        Ok(message) => *message,
        Err(panic) => (*panic.downcast::<&str>().expect("a message")).to_owned(),
    }
}

/// Each of `first` with each of `second`.
pub fn pairs<A: Copy, B: Copy, const N: usize>(
    first: impl IntoIterator<Item = A>,
    second: [B; N],
) -> impl Iterator<Item = (A, B)> {
    first.into_iter().flat_map(move |a| second.map(|b| (a, b)))
}
