//! The report of a profile, and its table.

use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::cmp::Reverse;
use core::fmt;
use core::panic::Location;
use core::time::Duration;

use crate::diagnostics::label::Site;
use crate::diagnostics::meter::Totals;
use crate::diagnostics::table::{brief, write_table};
use crate::sys::Access;

/// What a [`profile`](super::profile()) has recorded so far. That has an example.
///
/// Print it to get a table with one row for each [`ProfileLine`].
#[derive(Clone, Debug)]
pub struct ProfileReport {
    lines: Vec<ProfileLine>,
}

impl ProfileReport {
    pub(super) fn new<'a>(totals: impl Iterator<Item = &'a Totals>) -> Self {
        let mut lines: Vec<ProfileLine> = totals.map(ProfileLine::new).collect();
        lines.sort_by_key(|line| (Reverse((line.caused, line.total_wait)), line.location));
        Self { lines }
    }

    /// Each line that has waited or kept others waiting. The one that caused the most waiting comes
    /// first. See [`ProfileLine`] for an example.
    pub fn lines(&self) -> &[ProfileLine] {
        &self.lines
    }
}

impl fmt::Display for ProfileReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let headings =
            ["caused", "held", "served", "gave up", "waited", "median", "p99", "max", "line"];
        let mut rows = Vec::from([headings.map(String::from)]);
        rows.extend(self.lines.iter().map(ProfileLine::cells));
        write_table(f, &rows, headings.len() - 1)
    }
}

/// What a profile recorded for one lock call in your source, over all the locks that it locked.
///
/// The times of its waits include both those that were served and those that were given up. They
/// are zero if it never waited.
///
/// # Examples
///
/// ```
/// use abortable_mutex::diagnostics;
///
/// let profile = diagnostics::profile();
/// // The service runs for a while.
/// for line in profile.report().lines() {
///     println!("{}", line.location());
///     println!("  held for {:?}, which cost others {:?}", line.held(), line.caused());
///     println!("  {} waits served, {} given up", line.served(), line.given_up());
///     println!("  {:?} in all, {:?} at most", line.total_wait(), line.longest_wait());
///     println!("  median {:?}, 99th percentile {:?}", line.median_wait(), line.p99_wait());
/// }
/// ```
#[derive(Clone, Debug)]
pub struct ProfileLine {
    location: &'static Location<'static>,
    served: u64,
    given_up: u64,
    total_wait: Duration,
    median_wait: Duration,
    p99_wait: Duration,
    longest_wait: Duration,
    held: Duration,
    caused: Duration,
}

impl ProfileLine {
    fn new(totals: &Totals) -> Self {
        Self {
            location: totals.location,
            served: totals.served,
            given_up: totals.given_up,
            total_wait: duration(totals.waited),
            median_wait: Duration::from_nanos(totals.wait_at_quantile(0.5)),
            p99_wait: Duration::from_nanos(totals.wait_at_quantile(0.99)),
            longest_wait: Duration::from_nanos(totals.longest),
            held: duration(totals.held),
            caused: duration(totals.caused),
        }
    }

    fn cells(&self) -> [String; 9] {
        [
            brief(self.caused),
            brief(self.held),
            self.served.to_string(),
            self.given_up.to_string(),
            brief(self.total_wait),
            brief(self.median_wait),
            brief(self.p99_wait),
            brief(self.longest_wait),
            Site { location: self.location, access: Access::Lock }.to_string(),
        ]
    }

    /// Where the call is in the source. See the [example](Self#examples).
    pub fn location(&self) -> &'static Location<'static> {
        self.location
    }

    /// How many of its waits ended with the lock. A call that got the lock without joining the
    /// queue is not a wait. See the [example](Self#examples).
    pub fn served(&self) -> u64 {
        self.served
    }

    /// How many of its waits timed out or were dropped. Each try through a
    /// [seat](crate::Mutex::seat) is a wait of its own. See the [example](Self#examples).
    pub fn given_up(&self) -> u64 {
        self.given_up
    }

    /// The time of all its waits together. See the [example](Self#examples).
    pub fn total_wait(&self) -> Duration {
        self.total_wait
    }

    /// The time that half of its waits stayed within, to 1%. See the [example](Self#examples).
    pub fn median_wait(&self) -> Duration {
        self.median_wait
    }

    /// The time that 99 in 100 of its waits stayed within, to 1%. See the
    /// [example](Self#examples).
    pub fn p99_wait(&self) -> Duration {
        self.p99_wait
    }

    /// The time of its longest wait. See the [example](Self#examples).
    pub fn longest_wait(&self) -> Duration {
        self.longest_wait
    }

    /// For how long its guards were held while somebody was waiting. Read guards that overlap count
    /// once. See the [example](Self#examples).
    pub fn held(&self) -> Duration {
        self.held
    }

    /// How much waiting it caused. A guard that keeps three callers waiting for 10 ms causes 30 ms.
    /// See the [example](Self#examples).
    ///
    /// This also counts the time that others spend queued behind this line's future when its turn
    /// has come and it has yet to take the lock.
    pub fn caused(&self) -> Duration {
        self.caused
    }
}

fn duration(nanos: u128) -> Duration {
    const SECOND: u128 = 1_000_000_000;
    Duration::new((nanos / SECOND) as u64, (nanos % SECOND) as u32)
}
