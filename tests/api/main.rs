//! The public API, as a user sees it.

mod common;
#[cfg(not(miri))]
mod compile_fail;
#[cfg(feature = "tokio")]
mod condvar;
#[cfg(feature = "std")]
mod map;
mod mutex;
mod prelude;
mod robust;
mod rwlock;

pub use helpers::{CONSTRUCTORS, hook, many, ms, panic_of, task};

/// More locks than tokio's budget has units for.
pub const OVER_BUDGET: usize = if cfg!(miri) { 150 } else { 1_000 };
