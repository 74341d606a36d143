//! A list of who holds and who waits for each lock.

use alloc::collections::BTreeMap;
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::cmp::Reverse;
use core::fmt;
use core::panic::Location;

use super::call::{Activity, Call};
use super::clock::Stamp;
use super::label::Identity;
use super::record::{ALL, Holder, Record};
use super::table::{brief, write_table};

/// Lists every lock that is held or waited for now, including the keys of a
/// [`LockMap`](crate::LockMap).
///
/// Unlike [`stalls`](super::stalls), this also shows a guard that nobody is waiting for. You may
/// call it from any thread, even when every worker of the runtime is blocked.
///
/// The program goes on running while its locks are read one after another, so two of them may be
/// shown as they were at slightly different moments.
///
/// # Examples
///
/// ```
/// use abortable_mutex::{Mutex, diagnostics};
///
/// let (cache, made) = (Mutex::new(()).named("cache"), line!());
/// let (_guard, holds) = (cache.blocking_lock(), line!());
///
/// let snapshot = diagnostics::snapshot();
/// println!("{snapshot}");
///
/// let lock = snapshot.locks().iter().find(|lock| lock.name() == Some("cache")).unwrap();
/// println!("lock {} has been held for {:?}", lock.lock_id(), lock.holders()[0].age());
/// assert_eq!(lock.made_at().line(), made);
/// assert_eq!(lock.holders()[0].location().line(), holds);
/// assert!(lock.waiters().is_empty());
/// ```
pub fn snapshot() -> Snapshot {
    let (now, mut locks) = (Stamp::now(), Vec::new());
    ALL.for_each(|record| locks.extend(LockSnapshot::read(&record, now)));
    locks.sort_by_cached_key(|it| (Reverse(it.calls().map(Call::age).max()), it.lock.id));
    Snapshot { locks }
}

/// The locks that were in use when [`snapshot`] was called. That has an example.
///
/// Print it to get a table with a row for each line of your source that holds, and for each that
/// waits, the oldest first. So it stays short however many locks there are. The table is for
/// people, and may change in any release.
#[derive(Clone, Debug)]
pub struct Snapshot {
    locks: Vec<LockSnapshot>,
}

impl Snapshot {
    /// Each lock that was held or waited for. The one with the oldest holder or waiter comes first.
    pub fn locks(&self) -> &[LockSnapshot] {
        &self.locks
    }
}

/// One lock of a [`Snapshot`]. See [`snapshot`] for an example.
#[derive(Clone, Debug)]
pub struct LockSnapshot {
    lock: Identity,
    holders: Vec<Call>,
    waiters: Vec<Call>,
}

impl LockSnapshot {
    /// `None` if the lock is not in use.
    fn read(record: &Record, now: Stamp) -> Option<Self> {
        let holding = |holder: &Holder| Call::new(&holder.call, now, Activity::Holding);
        let mut holders: Vec<Call> = record.holders().iter().map(holding).collect();
        holders.sort_by_key(|holder| Reverse(holder.age));
        let mut waiters = Vec::new();
        record.for_each_waiter(|it| waiters.push(Call::new(&it.call, now, Activity::Waiting)));
        if holders.is_empty() && waiters.is_empty() {
            return None;
        }
        Some(Self { lock: record.inspect().identity(), holders, waiters })
    }

    fn calls(&self) -> impl Iterator<Item = &Call> {
        self.holders.iter().chain(&self.waiters)
    }

    /// The lock's number, as a [stall](super::Stall::lock_id) gives it.
    pub fn lock_id(&self) -> u64 {
        self.lock.id
    }

    /// The whole of the name that the lock was [given](crate::Mutex::named), if it has one.
    pub fn name(&self) -> Option<&str> {
        self.lock.name()
    }

    /// The line that made the lock, or for a key the line that made its map.
    pub fn made_at(&self) -> &'static Location<'static> {
        self.lock.label.made_at
    }

    /// The calls that hold the lock, the oldest first. There are none while the lock is passing to
    /// a waiter.
    pub fn holders(&self) -> &[Call] {
        &self.holders
    }

    /// The calls that wait, in the order of the queue.
    pub fn waiters(&self) -> &[Call] {
        &self.waiters
    }
}

/// The calls that one line has holding, or those that it has waiting.
struct Row<'a> {
    oldest: &'a Call,
    lock_of_oldest: &'a Identity,
    calls: usize,
    locks: usize,
    /// The calls come lock by lock, so this is enough to count each lock once.
    last_lock: Option<u64>,
}

impl<'a> Row<'a> {
    fn new(oldest: &'a Call, lock_of_oldest: &'a Identity) -> Self {
        Self { oldest, lock_of_oldest, calls: 0, locks: 0, last_lock: None }
    }

    fn add(&mut self, call: &'a Call, lock: &'a Identity) {
        self.calls += 1;
        if self.last_lock.replace(lock.id) != Some(lock.id) {
            self.locks += 1;
        }
        if call.age > self.oldest.age {
            self.oldest = call;
            self.lock_of_oldest = lock;
        }
    }

    fn cells(&self) -> [String; 6] {
        let (Call { site, task, age, activity }, lock) = (self.oldest, self.lock_of_oldest);
        let task = task.map(|task| format!(" in {task}")).unwrap_or_default();
        [
            brief(*age),
            self.calls.to_string(),
            self.locks.to_string(),
            if *activity == Activity::Holding { "holding" } else { "waiting" }.into(),
            site.to_string(),
            format!("{lock}{}{task}", lock.origin()),
        ]
    }
}

impl fmt::Display for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.locks.is_empty() {
            return f.write_str("no lock is held or waited for");
        }
        let mut by_line = BTreeMap::new();
        for in_use in &self.locks {
            for call in in_use.calls() {
                let row = by_line.entry((call.activity, call.site));
                row.or_insert_with(|| Row::new(call, &in_use.lock)).add(call, &in_use.lock);
            }
        }
        let mut rows: Vec<Row<'_>> = by_line.into_values().collect();
        rows.sort_by_key(|row| Reverse(row.oldest.age));
        let headings = ["oldest", "calls", "locks", "state", "line", "the oldest call"];
        let mut cells = Vec::from([headings.map(String::from)]);
        cells.extend(rows.iter().map(Row::cells));
        write_table(f, &cells, 3)
    }
}
