//! An async mutex that drops in for `tokio::sync::Mutex`, and whose waits cancel without an internal
//! lock.
//!
//! ```
//! use abortable_mutex::Mutex;
//! use std::sync::Arc;
//!
//! # #[tokio::main] async fn main() {
//! let count = Arc::new(Mutex::new(0));
//! let task = tokio::spawn({
//!     let count = Arc::clone(&count);
//!     async move { *count.lock().await += 1 }
//! });
//! *count.lock().await += 1;
//! task.await.unwrap();
//! assert_eq!(*count.lock().await, 2);
//! # }
//! ```
//!
//! | To | Use |
//! |---|---|
//! | wait your turn | [`Mutex::lock`], [`Mutex::lock_owned`] |
//! | go faster, in no strict order | [`Mutex::barging`] |
//! | give up after a while | `Mutex::lock_timeout`, `Mutex::lock_until_cancelled`, or drop any lock future |
//! | retry without losing your place | [`Mutex::seat`], [`Mutex::reserved_seat`] |
//! | lock from a `poll` method | [`OwnedSeat::poll_lock`] |
//! | learn that a holder was cancelled midway | [`RobustMutex`] |
//! | keep a holder from being cancelled | `Mutex::run_to_completion` |
//! | wait on a plain thread | `Mutex::blocking_lock`, `Mutex::blocking_lock_timeout` |
//! | wait for the data to change | `Condvar` |
//! | learn why a lock is stuck | `diagnostics` |
//!
//! Waiters stand in the queue of P. Jayanti and S. Jayanti, *Constant Amortized RMR Complexity
//! Deterministic Abortable Mutual Exclusion Algorithm for CC and DSM Models*.
//!
//! # Features
//!
//! | Feature | Default | Adds |
//! |---|---|---|
//! | `std` | yes | the blocking calls, and a small cache of queue cells for each thread. Without it the crate is `no_std` and needs `alloc`. |
//! | `tokio` | yes | tokio's cooperative budget, its check against blocking in a task, deadlines, `run_to_completion` and `Condvar`. Implies `std`. |
//! | `tokio-util` | no | `lock_until_cancelled`. Implies `tokio`. |
//! | `diagnostics` | no | reports on stuck mutexes. Its bookkeeping takes a short internal lock. Implies `std`. |
//! | `tracing` | no | the mutexes in tokio-console. Implies `std`. |
//!
//! Only the deadlines and `run_to_completion` need a tokio runtime. The rest works on any executor.

#![no_std]

// The modules that would add errors of their own to this one are left out below.
#[cfg(not(target_has_atomic = "ptr"))]
compile_error!("abortable-mutex needs a target with atomic compare-and-swap on pointers");

extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

#[cfg(doctest)]
#[doc = include_str!("../tests/compile_fail.md")]
mod compile_fail {}

#[cfg(all(doctest, feature = "tokio"))]
#[doc = include_str!("../README.md")]
mod readme {}

// The public names.
#[cfg(target_has_atomic = "ptr")]
mod api;
#[cfg(feature = "diagnostics")]
pub mod diagnostics;

// The plumbing: the lock itself, the hooks that watch it, and what it asks of the platform.
mod observe;
#[cfg(target_has_atomic = "ptr")]
mod raw;
#[cfg(target_has_atomic = "ptr")]
mod sys;

#[cfg(target_has_atomic = "ptr")]
pub use api::*;
