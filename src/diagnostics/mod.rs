//! Says why a lock is stuck. Needs the `diagnostics` feature.
//!
//! With the feature on, each lock call records its source line and its tokio task. [`stalls`]
//! reports on every mutex in the process, and [`watch`] does so in the background.
//!
//! ```
//! use abortable_mutex::Mutex;
//! use abortable_mutex::diagnostics::{Verdict, stalls};
//! use std::time::Duration;
//!
//! # #[tokio::main] async fn main() {
//! let mutex = Mutex::new(());
//! let guard = mutex.lock().await;
//! let (mut kept, line) = (mutex.lock(), line!());
//! assert!(futures::poll!(&mut kept).is_pending());
//! drop(guard);
//!
//! let stall = &stalls(Duration::ZERO)[0];
//! assert_eq!(stall.verdict(), Verdict::Futurelock);
//! assert_eq!(stall.blamed()[0].location().line(), line);
//! println!("{stall}");
//! # }
//! ```
//!
//! A wait that has to queue, each lock and unlock while anyone is queued, and `run_to_completion`
//! take a short internal lock for this bookkeeping. It is never held across a waker, a subscriber
//! or a callback. The feature needs a system clock, which `wasm32-unknown-unknown` lacks.

mod clock;
mod ledger;
mod line;
mod shard;
mod stall;
pub(crate) mod tracker;
mod verdict;
mod watch;

pub use stall::{Call, Stall, Verdict};
pub use verdict::stalls;
pub use watch::{Watch, watch};
