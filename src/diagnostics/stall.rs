//! The report on one stalled mutex, and its text.

use alloc::vec::Vec;
use core::fmt;
use core::panic::Location;
use core::time::Duration;

use super::clock::Stamp;
use super::ledger::{Entry, Party};

/// How many waiters the text lists.
const SHOWN: usize = 8;

/// A mutex that has had waiters and made no progress. Its `Display` is a report to act on.
#[derive(Clone, Debug)]
pub struct Stall {
    /// The mutex, and when the stall began.
    pub(super) identity: (u64, Stamp),
    pub(super) age: Duration,
    pub(super) verdict: Verdict,
    pub(super) holder: Option<Call>,
    pub(super) waiters: Vec<Call>,
    pub(super) blamed: Vec<Call>,
}

impl Stall {
    /// Why the mutex is stuck.
    pub fn verdict(&self) -> Verdict {
        self.verdict
    }

    /// For how long it has had waiters and made no progress.
    pub fn age(&self) -> Duration {
        self.age
    }

    /// The call whose guard holds the lock, if there is one.
    pub fn holder(&self) -> Option<&Call> {
        self.holder.as_ref()
    }

    /// The calls that wait, in the order of the queue. There is at least one.
    pub fn waiters(&self) -> &[Call] {
        &self.waiters
    }

    /// The calls to look at. Each [`Verdict`] says which they are.
    pub fn blamed(&self) -> &[Call] {
        &self.blamed
    }
}

/// Why a mutex is stuck.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Verdict {
    /// A guard has been held that long. This blames the call that took it.
    SlowHolder,
    /// The lock was passed or offered to a future that has not been polled since, or that is
    /// pending for budget. This blames the call that made the future.
    Futurelock,
    /// A task was seen waiting for a mutex that it holds, or tasks for each other in a cycle. This
    /// blames two calls for each task in turn: the one that holds, and the one that waits.
    ///
    /// A guard counts as held by the task that took it, and a task as stuck if any of its futures
    /// waits. So this is wrong if the guard has moved to another task, or is in a branch of a
    /// `join!` or `select!` that is still running. The truth is then a slow holder. The futures of
    /// another executor, on a thread that has entered a tokio runtime, count as one task.
    Deadlock,
}

/// A lock call that holds a mutex or waits for it.
#[derive(Clone, Copy, Debug)]
pub struct Call {
    location: &'static Location<'static>,
    pub(super) party: Option<Party>,
    age: Duration,
}

impl Call {
    pub(super) fn new(entry: &Entry, now: Stamp) -> Self {
        let age = entry.since.age(now);
        Self { location: entry.location, party: entry.party, age }
    }

    /// Where the call is in the source.
    pub fn location(&self) -> &'static Location<'static> {
        self.location
    }

    /// The task that took the guard or last polled the wait. Needs the `tokio` feature.
    #[cfg(feature = "tokio")]
    pub fn task(&self) -> Option<tokio::task::Id> {
        match self.party? {
            Party::Task(id) => Some(id),
            Party::Thread(_) => None,
        }
    }

    /// For how long it has waited or held. A holder is timed only while somebody waits, so it may
    /// be older.
    pub fn age(&self) -> Duration {
        self.age
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::SlowHolder => "slow holder",
            Self::Futurelock => "futurelock",
            Self::Deadlock => "deadlock",
        })
    }
}

impl fmt::Display for Party {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Task(id) => write!(f, "task {id}"),
            Self::Thread(id) => write!(f, "{id:?}"),
        }
    }
}

impl fmt::Display for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.location)?;
        if let Some(party) = self.party {
            write!(f, " in {party}")?;
        }
        write!(f, ", for {:.1?}", self.age)
    }
}

impl fmt::Display for Stall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}: a mutex has made no progress for {:.1?}", self.verdict, self.age)?;
        let blamed = self.blamed[0].location;
        let help = match self.verdict {
            Verdict::SlowHolder => {
                writeln!(f, "  the guard taken at {blamed} is still held")?;
                "find what that code is waiting for, or drop the guard sooner"
            }
            Verdict::Futurelock => {
                writeln!(f, "  the lock was passed or offered to the future made at {blamed},")?;
                writeln!(f, "  which has not been polled since")?;
                "keep polling that future, drop it, or spawn it; or look for what blocks its thread"
            }
            Verdict::Deadlock => {
                self.write_cycle(f)?;
                "lock once, in a fixed order, and keep polling any future that has a guard.\n        \
                 If a guard has moved to another task or is in a running branch, it is only slow"
            }
        };
        if let Some(holder) = &self.holder {
            writeln!(f, "  holder: {holder} or more")?;
        }
        for waiter in self.waiters.iter().take(SHOWN) {
            writeln!(f, "  waiter: {waiter}")?;
        }
        if self.waiters.len() > SHOWN {
            writeln!(f, "  and {} more", self.waiters.len() - SHOWN)?;
        }
        write!(f, "  help: {help}")
    }
}

impl Stall {
    fn write_cycle(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let holders = self.blamed.iter().step_by(2);
        let waits = self.blamed.iter().skip(1).step_by(2);
        for (wait, next) in waits.zip(holders.cycle().skip(1)) {
            let (Some(waiter), Some(holder)) = (wait.party, next.party) else { continue };
            let (waits_at, held_at) = (wait.location, next.location);
            writeln!(f, "  {waiter} was seen waiting at {waits_at}")?;
            writeln!(f, "    for a mutex that {holder} locked at {held_at}")?;
        }
        Ok(())
    }
}
