//! Finds out why a lock is stuck, or why it is slow.
//!
//! Each lock call notes its line in your source and its tokio task. From those notes, this module
//! can tell you which line to look at. None of your lock calls has to change.
//!
//! | To | Use |
//! |---|---|
//! | log each mutex that gets stuck | [`watch`] |
//! | ask which are stuck now, in a health check or a test | [`stalls`] |
//! | learn which lines make others wait, and for how long | [`profile`] |
//!
//! A report on a stuck mutex is a [`Stall`]. Its [`Verdict`] says whether a guard is being held for
//! too long, a future is not taking its turn, or tasks are waiting for each other.
//!
//! # Examples
//!
//! ```
//! use abortable_mutex::{Mutex, diagnostics};
//! use std::sync::mpsc::channel;
//! use std::time::Duration;
//!
//! let (send, reports) = channel();
//! let _watch = diagnostics::watch(Duration::from_millis(100), move |stall| _ = send.send(stall));
//!
//! // This guard is never dropped, so every later caller times out.
//! let mutex = Mutex::new(());
//! let (_guard, holds) = (mutex.blocking_lock(), line!());
//! let stall = loop {
//!     std::thread::scope(|scope| {
//!         scope.spawn(|| mutex.blocking_lock_timeout(Duration::from_millis(10)).is_err());
//!     });
//!     if let Ok(stall) = reports.try_recv() {
//!         break stall;
//!     }
//! };
//! println!("{stall}");
//! assert_eq!(stall.blamed()[0].location().line(), holds);
//! ```
//!
//! # Cost
//!
//! While a mutex has waiters, each call on it takes a short internal lock to keep the notes, and so
//! does `run_to_completion`. That lock is never held while a waker or a callback runs. The notes
//! need the system's clock, which `wasm32-unknown-unknown` lacks.

// `tracker` writes the `books`, which `look` reads. The books also feed `samples` to a `profile`.
mod books;
mod clock;
mod look;
mod profile;
mod samples;
pub(crate) mod tracker;

pub use look::{Call, Stall, Verdict, Watch, stalls, watch};
pub use profile::{Profile, ProfileLine, ProfileReport, profile};
