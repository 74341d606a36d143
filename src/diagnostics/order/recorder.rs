//! Works out which calls of a task were nested.
//!
//! A guard that moves to another task cannot be seen to move, and the branches of a `join!` cannot
//! be seen at all. So a call is at first only *supposed* to be nested in the task's guards. That is
//! confirmed or struck out as each guard is dropped, when more is known.
//!
//! Two branches that run the same code give themselves away. They ask at the same depth of the
//! stack, and one is a shifted copy of the other in memory, so each guard lies at the same *offset*
//! from the future that took it. No one of these signs is enough.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::cell::Cell;
use core::ptr;
use core::task::Waker;
use std::collections::HashMap;

use super::inversion::Inversion;
use super::nestings::{Link, Nesting, Nestings};
use crate::diagnostics::books::Party;
use crate::diagnostics::label::{Identity, Site};
use crate::observe::Access;

/// How many of a task's earliest guards, and of its latest, a call is taken to be nested in. The
/// latest are mostly nested in the rest, so a cycle is still found, and many locks take linear
/// time.
const EARLIEST: usize = 4;
const LATEST: usize = 16;

/// Where in its task a future is.
#[derive(Clone, Copy)]
pub(crate) struct Branch {
    /// The addresses of the waker's table and of its data.
    waker: (usize, usize),
    /// `None` for a seat, which outlives its calls.
    future: Option<usize>,
    /// The distance to a thread-local, which most systems keep at the base of the thread's stack.
    depth: usize,
    /// No lock future is smaller, so two that are closer never existed at the same time.
    size: usize,
}

impl Branch {
    pub(crate) fn new(waker: &Waker, future: Option<usize>, size: usize) -> Self {
        let size = size + 4 * size_of::<usize>();
        std::thread_local!(static BASE: Cell<u8> = const { Cell::new(0) });
        let depth = BASE.with(Cell::as_ptr).addr().wrapping_sub(ptr::from_ref(&future).addr());
        Self {
            waker: (ptr::from_ref(waker.vtable()).addr(), waker.data().addr()),
            future,
            depth,
            size,
        }
    }

    /// A `FuturesUnordered` gives each of its futures a waker of the same sort, and so does an
    /// executor each of its tasks.
    fn is_sibling(self, other: Self) -> bool {
        self.waker.0 == other.waker.0 && self.waker.1 != other.waker.1
    }

    /// The branches of a `join!` lie side by side, while one await after another mostly reuses
    /// memory.
    fn may_be_twin(self, other: Self) -> bool {
        let distance = self.future.zip(other.future).map(|(one, other)| one.abs_diff(other));
        self.depth == other.depth && distance >= Some(self.size)
    }
}

/// One call, from when it asks until it gives up or releases.
struct Visit {
    site: Site,
    /// `None` for a call that blocks or tries, which is in no future.
    branch: Option<Branch>,
    /// Who took the guard, once there is one.
    taker: Option<Party>,
    is_owned: bool,
    /// The guards that it is supposed to be nested in, but may lie beside.
    doubts: Vec<Link>,
}

impl Visit {
    fn new(site: Site, branch: Option<Branch>) -> Self {
        Self { site, branch, taker: None, is_owned: false, doubts: Vec::new() }
    }
}

/// A lock's id, and a number that tells its visits apart, or its holders.
type Pair = (u64, u64);

#[derive(Default)]
pub(crate) struct Recorder {
    visits: BTreeMap<Pair, Visit>,
    /// The visit of each holder, by its key in the books.
    holders: BTreeMap<Pair, u64>,
    /// The lock of each visit that holds, by its taker.
    guards: HashMap<Party, BTreeMap<u64, Identity>>,
    nestings: Nestings,
}

impl Recorder {
    /// `party` is `None` on an executor whose tasks only their wakers tell apart.
    pub(crate) fn asked(
        &mut self,
        lock: &Identity,
        visit: u64,
        site: Site,
        party: Option<Party>,
        branch: Option<Branch>,
    ) {
        let mut inner = Visit::new(site, branch);
        let guards = self.guards.get(&party.unwrap_or_else(Party::holding));
        let mut guards = guards.map(BTreeMap::iter).unwrap_or_default();
        let latest: Vec<_> = guards.by_ref().rev().take(LATEST).collect();
        for (&guard, held) in guards.take(EARLIEST).chain(latest) {
            let Some(outer) = self.visits.get(&(held.id, guard)) else { continue };
            let branches = outer.branch.zip(branch);
            let is_beside = branches.map_or(party.is_none(), |(one, other)| one.is_sibling(other));
            // Any other second call on one lock hangs every time, or is in another branch.
            if !is_beside && (held.id != lock.id || outer.site.reads() && site.reads()) {
                let nesting = Nesting { held: outer.site, asked: site, visit, offset: None };
                self.nestings.suppose(held, guard, lock, nesting);
                // An optimizer can put a callee at its caller's depth.
                let is_alike = cfg!(debug_assertions) || outer.site == site;
                if is_alike && branches.is_some_and(|(one, other)| one.may_be_twin(other)) {
                    inner.doubts.push((held.id, guard, lock.id));
                }
            }
        }
        self.visits.insert((lock.id, visit), inner);
    }

    pub(crate) fn gave_up(&mut self, lock: u64, visit: u64) {
        self.visits.remove(&(lock, visit));
    }

    pub(crate) fn acquired(
        &mut self,
        lock: &Identity,
        visit: u64,
        key: u64,
        (site, party): (Site, Party),
        is_owned: bool,
    ) {
        let call = self.visits.entry((lock.id, visit)).or_insert_with(|| Visit::new(site, None));
        (call.site, call.taker, call.is_owned) = (site, Some(party), is_owned);
        self.holders.insert((lock.id, key), visit);
        self.guards.entry(party).or_default().insert(visit, lock.clone());
    }

    pub(crate) fn downgraded(&mut self, lock: u64, reader: u64) {
        let Some(id) = self.holders.remove(&(lock, u64::MAX)) else { return };
        let holder = (lock, reader);
        self.holders.insert(holder, id);
        let visit = self.holders.get(&holder).and_then(|&it| self.visits.get_mut(&(holder.0, it)));
        visit.into_iter().for_each(|visit| visit.site.access = Access::Read);
    }

    /// A guard has moved to the task `to`, if it is one that `from` asked for before `moved`.
    #[cfg(feature = "tokio")]
    pub(crate) fn handed_over(&mut self, holder: Pair, (from, moved): (Party, u64), to: Party) {
        let Some(&guard) = self.holders.get(&holder).filter(|&&it| it < moved) else { return };
        let Some(lock) = self.guards.get(&from).and_then(|it| it.get(&guard)).cloned() else {
            return;
        };
        if let Some(visit) = self.end(holder, None) {
            self.acquired(&lock, guard, holder.1, (visit.site, to), visit.is_owned);
        }
    }

    /// `at` is the address of the guard.
    pub(crate) fn released(&mut self, holder: Pair, by: Party, at: usize) {
        self.end(holder, Some((by, at)));
    }

    /// Settles what was supposed of a guard. Nothing is confirmed unless its taker drops it.
    fn end(&mut self, holder: Pair, release: Option<(Party, usize)>) -> Option<Visit> {
        let (lock, guard) = (holder.0, self.holders.remove(&holder)?);
        let call = self.visits.remove(&(lock, guard))?;
        let taker = call.taker?;
        self.guards.get_mut(&taker)?.remove(&guard);
        if self.guards[&taker].is_empty() {
            self.guards.remove(&taker);
            self.guards.shrink_to(4 * self.guards.len() + 4);
        }
        let at = release.filter(|&(by, _)| by == taker).map(|(_, at)| at);
        let future = call.branch.and_then(|branch| branch.future);
        let offset = at.zip(future).map(|(at, future)| at.wrapping_sub(future));
        // Of two guards in doubt, the first to go leaves its offset, and the second compares.
        let is_nested = |nesting: &Nesting| offset.is_none() || nesting.offset != offset;
        let visits = &self.visits;
        for &(from, outer, to) in &call.doubts {
            self.nestings.settle((from, outer), to..=to, |_, nesting| {
                match nesting.visit == guard {
                    true if visits.contains_key(&(from, outer)) => {
                        nesting.offset = offset;
                        None
                    }
                    true => Some(is_nested(nesting)),
                    false => None,
                }
            });
        }
        self.nestings.settle((lock, guard), 0..=u64::MAX, |to, nesting| {
            match visits.get(&(to, nesting.visit)) {
                _ if at.is_none() => Some(false),
                // A task that drops a guard while it waits was not held up by that wait.
                Some(inner) if inner.taker.is_none() => Some(false),
                Some(inner) if inner.doubts.contains(&(lock, guard, to)) => {
                    nesting.offset = offset;
                    None
                }
                _ => Some(is_nested(nesting)),
            }
        });
        Some(call)
    }

    pub(super) fn has_nested(&self, lock: u64) -> bool {
        self.nestings.knows(lock)
    }

    pub(super) fn dropped(&mut self, lock: u64) {
        // Only a forgotten guard or future is still there.
        let all = (lock, 0)..=(lock, u64::MAX);
        while let Some((&holder, _)) = self.holders.range(all.clone()).next() {
            self.end(holder, None);
        }
        while let Some((&visit, _)) = self.visits.range(all.clone()).next() {
            self.visits.remove(&visit);
        }
        self.nestings.dropped(lock);
    }

    /// A borrowed guard seldom leaves its task, so one that is still held counts already.
    pub(super) fn inversions(&self) -> Vec<Inversion> {
        let is_borrowed = |guard: Pair| self.visits.get(&guard).is_some_and(|it| !it.is_owned);
        self.nestings.inversions(is_borrowed)
    }
}
