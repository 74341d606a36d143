//! The report on one stuck lock.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::fmt;
use core::ops::Range;
use core::panic::Location;
use core::time::Duration;

use crate::diagnostics::call::Call;
use crate::diagnostics::label::{Identity, Site};
use crate::diagnostics::record::PeriodId;

/// A report on one stuck lock, from [`stalls`](super::stalls) or [`watch`](super::watch()).
///
/// Print it to get a short text that names the lines to look at. That text is for people, and may
/// gain words in any release. The methods give the same facts to a program.
///
/// # Examples
///
/// ```
/// use abortable_mutex::Mutex;
/// use abortable_mutex::diagnostics::{self, Verdict};
/// use std::time::Duration;
///
/// let (mutex, made) = (Mutex::new(()).named("cache"), line!());
/// let (_guard, holds) = (mutex.try_lock().unwrap(), line!());
/// assert!(mutex.blocking_lock_timeout(Duration::from_millis(1)).is_err());
/// let (mut wait, waits) = (mutex.lock(), line!());
/// futures::executor::block_on(async { assert!(futures::poll!(&mut wait).is_pending()) });
///
/// let stall = &diagnostics::stalls(Duration::ZERO)[0];
/// println!("mutex {} has been stuck for {:?}", stall.lock_id(), stall.age());
/// assert_eq!((stall.name(), stall.made_at().line()), (Some("cache"), made));
/// assert!(stall.is_cause());
/// assert_eq!(stall.verdict(), Verdict::SlowHolder);
/// assert_eq!(stall.blamed()[0].location().line(), holds);
/// assert_eq!(stall.holders()[0].location().line(), holds);
/// assert_eq!(stall.waiters()[0].location().line(), waits);
/// assert_eq!(stall.given_up(), 1);
/// ```
#[derive(Clone, Debug)]
pub struct Stall {
    pub(super) lock: Identity,
    pub(super) period: PeriodId,
    pub(super) age: Duration,
    /// The part of `age` through which callers were seen to be asking.
    pub(super) asked_for: Duration,
    pub(super) verdict: Verdict,
    /// Those that are blamed come first.
    pub(super) holders: Vec<Call>,
    pub(super) waiters: Vec<Call>,
    pub(super) blamed: Blamed,
    pub(super) given_up: u64,
    pub(super) given_up_at: Vec<(Site, u64)>,
    /// The other lock that keeps this one stuck, if there is one.
    pub(super) cause: Option<Identity>,
    /// How many other stalls have this one as their cause.
    pub(super) effects: usize,
}

impl Stall {
    /// Why the lock is stuck. See the [example](Self#examples).
    pub fn verdict(&self) -> Verdict {
        self.verdict
    }

    /// Whether the trouble starts at this lock. See the [example](Self#examples).
    ///
    /// One stuck lock often holds up others, because their holders are waiting for it. Only the
    /// lock at the end of such a chain is a cause. Among the locks of a deadlock, one is chosen
    /// as the cause, and the choice stays the same while the deadlock does.
    ///
    /// The text of a stall that is not a cause is a single line, which names its cause.
    pub fn is_cause(&self) -> bool {
        self.cause.is_none()
    }

    /// The number by which the text names the lock. See the [example](Self#examples).
    ///
    /// A lock keeps its number for life, even if it moves, and no other lock in the process gets
    /// the same one. It may differ from one run of the program to the next, and for a key of a
    /// [`LockMap`](crate::LockMap), from one use of the key to the next.
    pub fn lock_id(&self) -> u64 {
        self.lock.id
    }

    /// The whole of the name that the lock was [given](crate::Mutex::named), if it has one. See the
    /// [example](Self#examples).
    pub fn name(&self) -> Option<&str> {
        self.lock.name()
    }

    /// The line that made the lock. See the [example](Self#examples).
    ///
    /// It is a line of std if that made the lock for you, as `Arc::default` does.
    pub fn made_at(&self) -> &'static Location<'static> {
        self.lock.label.made_at
    }

    /// For how long the lock has been stuck. See the [example](Self#examples).
    ///
    /// This counts from the first wait that found it so, even if that wait has since given up.
    pub fn age(&self) -> Duration {
        self.age
    }

    /// Every call that holds the lock: one, none, or the readers of an [`RwLock`](crate::RwLock).
    /// Readers that have only just come in are last. See the [example](Self#examples).
    pub fn holders(&self) -> &[Call] {
        &self.holders
    }

    /// The calls that wait, in the order of the queue. See the [example](Self#examples).
    ///
    /// There is always at least one. If nobody is queued at the moment, it is the call that gave up
    /// last.
    pub fn waiters(&self) -> &[Call] {
        &self.waiters
    }

    /// How many waits have timed out or been dropped during this stall. The text also says where
    /// they were made. See the [example](Self#examples).
    pub fn given_up(&self) -> u64 {
        self.given_up
    }

    /// The calls to look at. Each [`Verdict`] says which they are. See the
    /// [example](Self#examples).
    pub fn blamed(&self) -> &[Call] {
        self.blamed.as_slice()
    }
}

/// Part of a list that the stalls of a deadlock share.
#[derive(Clone)]
pub(super) struct Blamed {
    pub(super) calls: Arc<[Call]>,
    pub(super) range: Range<usize>,
    /// For a deadlock, the lock that each pair of calls holds, if it has a name.
    pub(super) named: Arc<[Option<Identity>]>,
}

impl Blamed {
    pub(super) fn all(calls: &[Call]) -> Self {
        Self { calls: calls.into(), range: 0..calls.len(), named: Arc::default() }
    }

    fn as_slice(&self) -> &[Call] {
        &self.calls[self.range.clone()]
    }
}

impl fmt::Debug for Blamed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_slice().fmt(f)
    }
}

/// Why a lock is stuck.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Verdict {
    /// One guard has been held all this time. This blames the call that took it, or each of the
    /// readers that have held the lock for so long.
    SlowHolder,
    /// It is the turn of a future that does not take the lock, so the waiters behind it cannot
    /// have it either. This blames the call that made the future.
    ///
    /// Usually the future is still alive but nothing polls it any more. It may also have yielded to
    /// tokio's scheduler at the last moment, and not have been polled again.
    Futurelock,
    /// Tasks wait for each other in a cycle, or one task waits for a lock that it holds. A task
    /// that keeps giving up and trying again counts as waiting, unless it has a guard that it took
    /// after its last try. Every guard of the cycle is read twice, before and after the waits, so
    /// locks that are merely busy do not get this verdict.
    ///
    /// This blames two calls for each task of the cycle in turn: the one that holds, and the one
    /// that waits. Where several cycles share a task, it blames the one that the
    /// [cause](Stall::is_cause) is on. A writer that holds back a reader by its place in the queue
    /// is one of the tasks, and its call is both of its two.
    ///
    /// A guard counts as held by the task that took it, and a task as stuck if any of its futures
    /// waits. So this verdict is wrong if the guard has moved to another task, or is in a branch of
    /// a `join!` or `select!` that is still running. The truth is then a slow holder. The futures
    /// of another executor, on a thread that has entered a tokio runtime, count as one task.
    Deadlock,
}
