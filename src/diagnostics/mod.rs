//! Finds out why a lock is stuck or slow, and where it could deadlock.
//!
//! Each lock call notes its line in your source and its tokio task. From those notes, this module
//! can tell you which line to look at. None of your lock calls has to change.
//!
//! | To | Use |
//! |---|---|
//! | log each lock that gets stuck | [`watch`] |
//! | ask which are stuck now, in a health check or a test | [`stalls`] |
//! | see who holds and who waits for each lock now | [`snapshot`] |
//! | learn which lines make others wait, and for how long | [`profile`] |
//! | log each lock that keeps moving, but makes every caller wait | [`watch_congestion`] |
//! | have a test fail on locks that are taken in opposite orders | [`lock_order`] |
//!
//! All of them cover [`Mutex`](crate::Mutex), [`RobustMutex`](crate::RobustMutex),
//! [`RwLock`](crate::RwLock) and [`LockMap`](crate::LockMap) alike. The [debugging
//! guide](crate::guides::debugging) shows each at work. The text of a report is for people, and may
//! gain words in any release, so a program should use the report's methods.
//!
//! A report on a stuck lock is a [`Stall`]. Its [`Verdict`] says whether a guard is being held for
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
//! A lock allocates a record at its first use. While it has waiters, each call on it takes a short
//! internal lock to keep that record, and so does `run_to_completion`. That lock is never held
//! while a waker or a callback runs.

#![forbid(unsafe_code)]

// The `hooks` write each lock's `record`, which `stall` and `snapshot` read. A record also feeds
// its `meter`, for `profile` and `congestion`. While `order` records, the hooks tell it of every
// call.
mod call;
mod clock;
mod congestion;
mod graph;
pub(crate) mod hooks;
mod label;
mod meter;
mod order;
mod profile;
mod record;
mod snapshot;
mod stall;
mod sync;
mod table;
mod task;
mod watcher;

pub use call::Call;
pub use congestion::{Congestion, watch_congestion};
pub use order::{Edge, Inversion, LockOrder, lock_order};
pub use profile::{Profile, ProfileLine, ProfileReport, profile};
pub use snapshot::{LockSnapshot, Snapshot, snapshot};
pub use stall::{Stall, Verdict, stalls, watch};
pub use watcher::Watch;

pub use crate::sys::Access;
