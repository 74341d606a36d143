//! Looks for the locks that are stuck.
//!
//! `verdict` judges each record alone. `wait_graph` then finds who waits for whom, and `cause`
//! finds the deadlocks and the roots in that. `report` and `text` are the result. The records are
//! read a little at a time, so a lock may move during a look, and its stall is then left out.

mod cause;
mod report;
mod text;
mod verdict;
mod wait_graph;
mod watch;

use alloc::vec::Vec;
use core::time::Duration;

pub use self::report::{Stall, Verdict};
use self::verdict::Look;
pub use self::watch::watch;
use super::clock::Stamp;

/// Lists the locks that have been stuck for at least `older_than`, the oldest first.
///
/// A lock is stuck when callers keep asking for it and it does not change hands. The callers may
/// stay in the queue, or give up and be followed by others. If nobody is queued, and nobody has
/// given up within the last `older_than`, the lock is not listed.
///
/// An [`RwLock`](crate::RwLock) is stuck if one reader keeps writers out for that long, even while
/// other readers come and go.
///
/// There is one entry for each stuck lock. To get one for each problem, keep those for which
/// [`Stall::is_cause`] is true.
///
/// You may call this from any thread, even when every worker of the runtime is blocked. It never
/// touches a lock or its data.
///
/// # Examples
///
/// ```
/// use abortable_mutex::diagnostics::{self, Stall};
/// use std::time::Duration;
///
/// fn health_check() -> Result<(), String> {
///     match diagnostics::stalls(Duration::from_secs(5)).into_iter().find(Stall::is_cause) {
///         Some(stall) => Err(stall.to_string()),
///         None => Ok(()),
///     }
/// }
/// assert!(health_check().is_ok());
/// ```
///
/// # Barging locks
///
/// A [barging](crate::Mutex::barging) lock can keep changing hands while its queue stands still
/// behind a future that nobody polls. It is listed as a [futurelock](Verdict::Futurelock) once that
/// has gone on for `older_than`, and other callers are having to queue behind the future.
///
/// # Precision
///
/// Time is the system's, even where tokio's is paused. On Linux an age may be too high by two ticks
/// of the kernel, which is 2 to 20 ms, so keep `older_than` well above that.
pub fn stalls(older_than: Duration) -> Vec<Stall> {
    let look = Look { now: Stamp::now(), older_than, lately: older_than };
    let findings = cause::explain(&look, |_| false);
    findings.into_iter().filter_map(|finding| look.report(finding)).collect()
}
