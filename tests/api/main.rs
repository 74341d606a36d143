//! The public API, as a user sees it.

mod barging;
#[cfg(feature = "std")]
mod blocking;
#[cfg(feature = "tokio")]
mod budget;
#[cfg(not(miri))]
mod compile_fail;
#[cfg(feature = "tokio")]
mod completion;
#[cfg(feature = "tokio")]
mod condvar;
#[cfg(feature = "tokio")]
mod deadlines;
mod forwarding;
mod futurelock;
#[cfg(feature = "std")]
mod map;
mod parity;
mod prelude;
mod queueing;
mod reference;
mod robust;
mod rwlock;
mod seats;
#[cfg(feature = "tracing")]
mod subscriber;
#[cfg(feature = "tokio-util")]
mod token;
mod try_lock;
mod types;
mod wakers;

pub use helpers::{CONSTRUCTORS, hook, many, ms, panic_of, task};

/// More locks than tokio's budget has units for.
pub const OVER_BUDGET: usize = if cfg!(miri) { 150 } else { 1_000 };
