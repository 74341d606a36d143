//! Keeps a mutex's ledger up to date. With no waiters, a lock or unlock touches no shard or clock.
//!
//! The holder writes its line in the mutex, and the first waiter copies that into a new ledger.
//! They meet at one word. Either the holder sets [`HELD`] first, and the waiter makes the copy, or
//! the waiter sets [`WATCHED`] first, and the holder writes to the ledger itself. The line cannot
//! change during the copy, since an unlock would see `WATCHED` and wait for the shard.

use core::fmt;
use core::panic::Location;
use core::ptr;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicPtr, AtomicU8};
use std::sync::{MutexGuard, OnceLock};
use std::thread::{self, ThreadId};

use crossbeam_utils::atomic::AtomicCell;

use super::clock::Stamp;
use super::ledger::{Entry, Ledger, Party};
use super::shard::{Shard, shard};
use crate::sys::executor::{self, TaskId};

/// A guard exists, and the tracker has its line.
const HELD: u8 = 1;
/// The mutex has a ledger. This changes only with the shard locked.
const WATCHED: u8 = 2;

/// A lock call in the user's source.
#[derive(Clone, Copy)]
pub(crate) struct Site {
    location: &'static Location<'static>,
    blocks: bool,
}

impl Site {
    #[inline]
    #[track_caller]
    pub(crate) fn here() -> Self {
        Self { location: Location::caller(), blocks: false }
    }

    pub(crate) fn blocking(self) -> Self {
        Self { blocks: true, ..self }
    }

    /// In a runtime but not in a task, a future is most likely `block_on`'s, which has its thread to
    /// itself. Another executor may run many there.
    #[inline]
    fn waiter(self) -> Entry {
        let party = executor::task_id().map(Party::Task).or_else(|| {
            (self.blocks || executor::is_in_runtime()).then(|| Party::Thread(thread_id()))
        });
        Entry { location: self.location, party, since: Stamp::recent() }
    }
}

impl Party {
    #[inline]
    fn current(task: Option<TaskId>) -> Self {
        task.map_or_else(|| Self::Thread(thread_id()), Self::Task)
    }
}

#[inline]
fn thread_id() -> ThreadId {
    std::thread_local!(static ID: ThreadId = thread::current().id());
    ID.try_with(|id| *id).unwrap_or_else(|_| thread::current().id())
}

/// A waiter's side of its entry.
pub(crate) struct Record {
    site: Site,
    /// From the latest line 2, so a seat that regains its place has the same. A waiter that came by
    /// the fast path has zero or an old one, and either is ahead of the whole queue.
    ticket: u64,
    listing: Listing,
}

#[derive(Clone, Copy, PartialEq)]
enum Listing {
    Unlisted,
    /// Listed by the poll that is still running.
    Fresh,
    Listed,
}

impl Record {
    #[inline]
    pub(crate) fn new(site: Site) -> Self {
        Self { site, ticket: 0, listing: Listing::Unlisted }
    }

    pub(crate) fn set_site(&mut self, site: Site) {
        self.site = site;
    }

    /// The ticket of the entry that the caller is to remove.
    #[inline]
    fn unlist(&mut self) -> Option<u64> {
        let listing = core::mem::replace(&mut self.listing, Listing::Unlisted);
        (listing != Listing::Unlisted).then_some(self.ticket)
    }
}

/// A mutex's id, and its shard, locked.
struct Books {
    id: u64,
    shard: MutexGuard<'static, Shard>,
}

pub(crate) struct Tracker {
    state: AtomicU8,
    /// Given when the mutex first needs a ledger.
    id: OnceLock<u64>,
    /// The holder's. `thread` counts only if there is no `task`. An `AtomicCell` is for numbers
    /// alone: it would pass a pointer through an integer, which loses its provenance.
    location: AtomicPtr<Location<'static>>,
    task: AtomicCell<Option<TaskId>>,
    thread: AtomicCell<Option<ThreadId>>,
}

impl Tracker {
    pub(crate) const fn new() -> Self {
        Self {
            state: AtomicU8::new(0),
            id: OnceLock::new(),
            location: AtomicPtr::new(ptr::null_mut()),
            task: AtomicCell::new(None),
            thread: AtomicCell::new(None),
        }
    }

    #[inline]
    pub(crate) fn acquired(&self, record: &mut Record) {
        let task = executor::task_id();
        // Relaxed: `state` publishes it below.
        self.location.store(ptr::from_ref(record.site.location).cast_mut(), Relaxed);
        self.task.store(task);
        if task.is_none() {
            self.thread.store(Some(thread_id()));
        }
        // Release: the holder's line, to the Acquire in `open`.
        if self.state.fetch_add(HELD, Release) & WATCHED != 0 {
            self.enter_holder(record, task);
        }
    }

    #[inline(never)]
    fn enter_holder(&self, record: &mut Record, task: Option<TaskId>) {
        let (location, party) = (record.site.location, Some(Party::current(task)));
        let holder = Entry { location, party, since: Stamp::recent() };
        self.amend(|ledger| {
            if let Some(ticket) = record.unlist() {
                ledger.remove(ticket);
            }
            ledger.acquired(holder);
        });
    }

    /// To be called just before the unlock.
    #[inline]
    pub(crate) fn release(&self) {
        // Acquire: the end of a copy of our line, from the Release in `close`.
        if self.state.fetch_sub(HELD, Acquire) & WATCHED != 0 {
            self.remove_holder();
        }
    }

    #[inline(never)]
    fn remove_holder(&self) {
        let now = Stamp::recent();
        self.amend(|ledger| ledger.released(now));
    }

    /// Line 2 runs with the shard locked, so that the tickets are in the order of the queue.
    /// Otherwise a futurelock could blame the waiter behind.
    pub(crate) fn join<R>(&self, record: &mut Record, line_2: impl FnOnce() -> R) -> R {
        let waiter = record.site.waiter();
        let mut books = self.books();
        books.shard.ticket += 1;
        (record.ticket, record.listing) = (books.shard.ticket, Listing::Fresh);
        self.open(&mut books, waiter.since).waiters.push(record.ticket, waiter);
        line_2()
    }

    #[inline]
    pub(crate) fn pending(&self, record: &mut Record) {
        if core::mem::replace(&mut record.listing, Listing::Listed) != Listing::Fresh {
            self.enter_poll(record);
        }
    }

    fn enter_poll(&self, record: &Record) {
        let waiter = record.site.waiter();
        self.open(&mut self.books(), waiter.since).polled(record.ticket, waiter);
    }

    /// To be called just before the abort.
    #[inline]
    pub(crate) fn leave(&self, record: &mut Record) {
        let Some(ticket) = record.unlist() else { return };
        self.amend(|ledger| {
            if ledger.remove(ticket) && ledger.holder.is_none() {
                ledger.released(Stamp::recent());
            }
        });
    }

    /// Notes that the current task's guard, if it still has one, has moved to `task`.
    #[cfg(feature = "tokio")]
    pub(crate) fn hand_over(&self, task: TaskId) {
        let me = Party::current(executor::task_id());
        let mut books = self.books();
        let ledger = self.open(&mut books, Stamp::recent());
        if let Some(holder) = ledger.holder.as_mut().filter(|holder| holder.party == Some(me)) {
            holder.party = Some(Party::Task(task));
            self.task.store(Some(task));
        }
        if ledger.is_empty() {
            self.close(&mut books);
        }
    }

    pub(crate) fn clue(&self) -> Clue {
        let clue = self.amend(|ledger| match (&ledger.holder, ledger.head()) {
            (Some(holder), _) => Clue::Held(holder.location),
            (None, head) => head.map_or(Clue::None, |head| Clue::Passed(head.location)),
        });
        clue.unwrap_or_default()
    }

    #[inline]
    fn books(&self) -> Books {
        static LAST: AtomicCell<u64> = AtomicCell::new(0);
        let id = *self.id.get_or_init(|| LAST.fetch_add(1));
        Books { id, shard: shard(id) }
    }

    /// The ledger, which is made if there is none.
    #[inline]
    fn open<'b>(&self, books: &'b mut Books, now: Stamp) -> &'b mut Ledger {
        books.shard.get_or_insert_with(books.id, || self.new_ledger(now))
    }

    #[inline(never)]
    fn new_ledger(&self, now: Stamp) -> Ledger {
        // Acquire: the holder's line, from the Release in `acquired`.
        let is_held = self.state.fetch_or(WATCHED, Acquire) & HELD != 0;
        let party = self.task.load().map(Party::Task).or(self.thread.load().map(Party::Thread));
        // SAFETY: it is null, or `acquired` made it from a `&'static Location`.
        let location = unsafe { self.location.load(Relaxed).as_ref() }.filter(|_| is_held);
        Ledger::new(location.map(|location| Entry { location, party, since: now }), now)
    }

    /// Changes the ledger if there is one, and closes it if no waiter is left.
    #[inline]
    fn amend<R>(&self, change: impl FnOnce(&mut Ledger) -> R) -> Option<R> {
        let mut books = self.books();
        let ledger = books.shard.get_mut(books.id)?;
        let result = change(ledger);
        if ledger.is_empty() {
            self.close(&mut books);
        }
        Some(result)
    }

    fn close(&self, books: &mut Books) {
        books.shard.remove(books.id);
        // Release: our copy of the holder's line, to the Acquire in `release`.
        self.state.fetch_and(!WATCHED, Release);
    }
}

impl Drop for Tracker {
    /// Only a forgotten future leaves a ledger behind.
    fn drop(&mut self) {
        if *self.state.get_mut() & WATCHED != 0 {
            self.close(&mut self.books());
        }
    }
}

/// Where the lock was when a wait timed out. All are equal, as the errors are without the feature.
#[derive(Clone, Copy, Debug, Default, Eq)]
pub(crate) enum Clue {
    #[default]
    None,
    Held(&'static Location<'static>),
    Passed(&'static Location<'static>),
}

impl PartialEq for Clue {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl fmt::Display for Clue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::None => Ok(()),
            Self::Held(at) => write!(f, ", which is held by the guard taken at {at}"),
            Self::Passed(at) => write!(f, ", which was passed to the future made at {at}"),
        }
    }
}
