//! The public API, as a user sees it.

mod barging;
#[cfg(feature = "std")]
mod blocking;
#[cfg(feature = "tokio")]
mod budget;
#[path = "../common/cancelled.rs"]
mod cancelled;
#[cfg(feature = "tokio")]
mod completion;
#[cfg(feature = "tokio")]
mod condvar;
#[cfg(feature = "tokio")]
mod deadlines;
mod forwarding;
mod futurelock;
#[path = "../common/hook.rs"]
mod hook;
mod parity;
mod queueing;
mod reference;
mod robust;
mod robust_guard;
mod seats;
mod spin;
#[cfg(feature = "tracing")]
mod subscriber;
#[path = "../common/task.rs"]
mod task;
#[cfg(feature = "tokio-util")]
mod token;
mod try_lock;
mod types;
mod wakers;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use abortable_mutex::Mutex;

/// Both kinds of mutex.
const CONSTRUCTORS: [fn(()) -> Mutex<()>; 2] = [Mutex::new, Mutex::barging];

/// The length of a loop or a queue that only has to be long.
const fn many(count: usize) -> usize {
    if cfg!(miri) { 40 } else { count }
}

/// More locks than tokio's budget has units for.
const OVER_BUDGET: usize = if cfg!(miri) { 150 } else { 1_000 };

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// Runs `body`, which must panic, and returns the message.
#[track_caller]
fn panic_of<R>(body: impl FnOnce() -> R) -> String {
    let Err(panic) = catch_unwind(AssertUnwindSafe(body)) else { panic!("it did not panic") };
    match panic.downcast::<String>() {
        Ok(message) => *message,
        Err(panic) => (*panic.downcast::<&str>().expect("a message")).to_owned(),
    }
}
