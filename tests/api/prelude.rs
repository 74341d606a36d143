//! The names that most of these tests use.

#![allow(unused_imports, reason = "it depends on the features")]

pub use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
pub use std::task::{Context, Poll, Waker};
pub use std::{cell::Cell, fmt::Debug, mem::forget, sync::Arc, thread, time::Duration};

pub use abortable_mutex::*;
pub use futures::{FutureExt, StreamExt, executor::block_on, pending, poll};
pub use helpers::budget::{spend_the_budget, spent};
pub use helpers::threads::{STUCK, on_a_small_stack};
pub use helpers::{NewSeat, SEATS, cancelled::leave_cancelled_waits, pairs};
use proptest::test_runner::{Config, RngSeed};
pub use tokio::task::{JoinSet, yield_now};
pub use tokio::time::{Instant, advance, sleep, timeout};

pub use crate::common::types::finishes_once;
pub use crate::hook::{Event, hooked_waker};
pub use crate::{CONSTRUCTORS, OVER_BUDGET, many, ms, panic_of, task::Task};

/// A mutex of each kind.
pub fn mutexes() -> [Arc<Mutex<()>>; 2] {
    CONSTRUCTORS.map(|new| Arc::new(new(())))
}

pub fn tasks<const N: usize>() -> [Task; N] {
    [(); N].map(|()| Task::new())
}

/// For random calls that are the same in each run.
pub fn repeatable() -> Config {
    let cases = if cfg!(miri) { 2 } else { Config::default().cases };
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases, ..Config::default() }
}

#[cfg(feature = "tokio")]
pub fn paused_runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap()
}

/// Runs `wait` second in a biased `select!`, whose first branch spends the whole budget each time.
/// `None` if it has not ended after many polls.
#[cfg(feature = "tokio")]
pub async fn starved_of_budget<F: Future>(wait: F) -> Option<F::Output> {
    let hog = async {
        for _ in 0..100 * OVER_BUDGET {
            tokio::task::coop::consume_budget().await;
        }
    };
    tokio::select! {
        biased;
        () = hog => None,
        output = wait => Some(output),
    }
}
