//! An async [`Mutex`] and [`RwLock`] with the API of tokio's. They are faster, let a wait have a
//! deadline, and can say why they are stuck or slow.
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
//! | let many read, or one write | [`RwLock`] |
//! | lock a user, a file or another key | [`LockMap`] |
//! | go faster, in no strict order | [`Mutex::barging`], [`RwLock::barging`] |
//! | give up after a while, or at shutdown | [`Mutex::lock_timeout`], [`RwLock::write_timeout`], [`LockMap::lock_timeout`], [`Mutex::lock_until_cancelled`] |
//! | retry without losing your place | [`Mutex::reserved_seat`], [`Mutex::seat`] |
//! | undo a change that fails or is cancelled | [`Mutex::transaction`] |
//! | keep a change from being cancelled | [`Mutex::run_to_completion`], [`RobustMutex::run_to_completion`] |
//! | learn that a change was left half done | [`RobustMutex`] |
//! | see who holds and who waits | [`diagnostics::snapshot`] |
//! | learn why a lock is stuck or slow | [`diagnostics::watch`], [`diagnostics::profile`] |
//! | find a deadlock before it happens | [the lock-order check](guides::lock_order) |
//! | wait for the data to change | [`Condvar`] |
//! | lock from a `poll` method | [`OwnedSeat::poll_lock`] |
//! | lock on a plain thread | [`Mutex::blocking_lock`], [`Mutex::blocking_lock_timeout`] |
//!
//! # Guides
//!
//! - [Migrating](guides::migrating) lists what changes when you come from tokio's locks.
//! - [Cancellation](guides::cancellation) covers deadlines, retry loops, and changes that are cut
//!   short.
//! - [Debugging](guides::debugging) shows how to find a deadlock, a leaked guard or a slow holder.
//! - [Lock order](guides::lock_order) shows how to have your tests find a deadlock that did not
//!   strike.
//! - [Performance](guides::performance), [Guarantees](guides::guarantees) and
//!   [Design](guides::design) have the figures, the fine print and the insides.
//!
//! # Features
//!
//! | Feature | Default | Adds |
//! |---|---|---|
//! | `std` | yes | [`LockMap`], the blocking calls, and reuse of the memory that waiting needs. Without it the crate is `no_std`, and needs `alloc`. |
//! | `tokio` | yes | Deadlines, [`run_to_completion`](Mutex::run_to_completion) and [`Condvar`]. Locks also take part in tokio's cooperative scheduling, and blocking in a task panics. |
//! | `tokio-util` | no | [`lock_until_cancelled`](Mutex::lock_until_cancelled) |
//! | `diagnostics` | no | The [`diagnostics`] module. It costs some speed, and takes a short internal lock. |
//! | `tracing` | no | The locks appear in tokio-console. |
//!
//! Only the async waits with a deadline and `run_to_completion` need a tokio runtime. The rest
//! works on any executor, though [barging](guides::guarantees#barging-locks) is not fair on all of
//! them.
//!
//! The crate needs Rust 1.85. If your Rust is older than 1.88 and your project's edition is older
//! than 2024, cargo picks a version of `hdrhistogram` that is too new to build `diagnostics`. Run
//! `cargo update hdrhistogram --precise 7.5.4` once to mend that.

#![no_std]
#![cfg_attr(docsrs, feature(doc_cfg))]
#![cfg_attr(
    not(all(feature = "tokio-util", feature = "diagnostics")),
    allow(rustdoc::broken_intra_doc_links, reason = "the docs link to what every feature adds")
)]

// The modules that would add errors of their own to this one are left out below.
#[cfg(not(target_has_atomic = "ptr"))]
compile_error!("abortable-mutex needs a target with atomic compare-and-swap on pointers");

extern crate alloc;
#[cfg(feature = "std")]
extern crate std;

#[cfg(all(doctest, feature = "tokio", feature = "diagnostics"))]
#[doc = include_str!("../README.md")]
mod readme {}

// The public names. Hiding the condition from rustdoc keeps a badge off each of them.
#[cfg_attr(not(doc), cfg(target_has_atomic = "ptr"))]
mod api;
#[cfg(feature = "diagnostics")]
pub mod diagnostics;
#[cfg(doc)]
#[cfg_attr(doctest, cfg(all(feature = "tokio", feature = "diagnostics")))]
pub mod guides;

// The plumbing: the hooks that watch the lock, the lock itself, and what it asks of the platform.
#[cfg(target_has_atomic = "ptr")]
mod observe;
#[cfg(target_has_atomic = "ptr")]
mod raw;
#[cfg(target_has_atomic = "ptr")]
mod sys;

#[cfg_attr(not(doc), cfg(target_has_atomic = "ptr"))]
pub use api::*;
