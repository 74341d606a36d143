//! One look at every mutex in the process.
//!
//! `verdict` judges each ledger alone. `cause` then follows who waits for whom, with the help of
//! `graph`, to find the deadlocks and the roots. `stall` and `text` are the result.

mod cause;
mod graph;
mod stall;
mod text;
mod verdict;
mod watch;

use alloc::vec::Vec;
use core::cmp::Reverse;
use core::time::Duration;

pub use self::stall::{Call, Stall, Verdict};
use self::verdict::Look;
pub use self::watch::{Watch, watch};
use super::books::shards;
use super::clock::Stamp;

/// Lists the mutexes that have been stuck for at least `older_than`, the oldest first.
///
/// A mutex is stuck when callers keep asking for it and it does not change hands. The callers may
/// stay in the queue, or give up and be followed by others. If nobody is queued, and nobody has
/// given up within the last `older_than`, the mutex is not listed.
///
/// There is one entry for each stuck mutex. To get one for each problem, keep those for which
/// [`Stall::is_cause`] is true.
///
/// You may call this from any thread, even when every worker of the runtime is blocked. It never
/// touches a mutex or its data.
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
/// # Barging mutexes
///
/// A [barging](crate::Mutex::barging) mutex can keep changing hands while its queue stands still
/// behind a future that nobody polls. It is listed as a [futurelock](Verdict::Futurelock) once that
/// has gone on for `older_than`, and other callers are having to queue behind the future.
///
/// # Precision
///
/// Time is the system's, even where tokio's is paused. On Linux an age may be too high by two ticks
/// of the kernel, which is 2 to 20 ms, so keep `older_than` well above that.
pub fn stalls(older_than: Duration) -> Vec<Stall> {
    look(older_than, older_than, |_| false)
}

/// [`stalls`], where a caller that gave up counts as still asking for the time of `lately`, and a
/// stall that `was_chosen` stays the cause of its deadlock.
fn look(older_than: Duration, lately: Duration, was_chosen: impl Fn(&Stall) -> bool) -> Vec<Stall> {
    let look = Look { now: Stamp::now(), older_than, lately };
    let (mut findings, mut sections) = (Vec::new(), Vec::new());
    for shard in shards() {
        findings.extend(shard.ledgers.iter().filter_map(|(id, ledger)| look.judge(id, ledger)));
        sections.extend(shard.sections.values().filter(|it| look.is_old(it.caller.since)));
    }
    findings.sort_unstable_by_key(|finding| (Reverse(finding.stall.age), finding.stall.mutex));
    cause::explain(findings, &sections, look.now, was_chosen)
}
