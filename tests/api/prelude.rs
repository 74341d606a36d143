//! The names that most of these tests use.

#![allow(unused_imports, reason = "it depends on the features")]

pub use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
pub use std::task::{Context, Poll, Waker};
pub use std::{cell::Cell, fmt::Debug, mem::forget, sync::Arc, thread, time::Duration};

pub use abortable_mutex::*;
pub use futures::{FutureExt, StreamExt, executor::block_on, pending, poll};
pub use helpers::{cancelled::leave_cancelled_waits, pairs};
use proptest::test_runner::{Config, RngSeed};
pub use tokio::task::{JoinSet, yield_now};
pub use tokio::time::{Instant, advance, sleep, timeout};

pub use crate::hook::{Event, hooked_waker};
#[cfg(feature = "tokio")]
pub use crate::mutex::budget::{paused_runtime, spend_the_budget, starved_of_budget};
pub use crate::{
    CONSTRUCTORS, OVER_BUDGET, many, ms, mutex::types::finishes_once, panic_of, task::Task,
};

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
