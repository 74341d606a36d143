//! Works out which calls of a task were nested.
//!
//! A guard that moves to another task cannot be seen to move, and the branches of a `join!` cannot
//! be seen at all. So a call is at first only *supposed* to be nested in the task's guards. That is
//! confirmed or struck out as each guard is dropped, when more is known.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::ptr;
use core::task::Waker;
use std::collections::HashMap;

use super::inversion::Inversion;
use super::nestings::{Nesting, Nestings};
use crate::diagnostics::books::Party;
use crate::diagnostics::label::{Identity, Site};
use crate::diagnostics::tracker::Slip;
use crate::observe::Access;

/// How many of a task's latest guards a call is taken to be nested in. Those guards are nested in
/// the earlier ones, so a cycle is still found, and a task that takes many locks takes linear time.
const OUTER_GUARDS: usize = 16;

/// No lock future is smaller, so two that are closer than this never existed at the same time.
const FUTURE: usize = size_of::<Slip>() + 4 * size_of::<usize>();

/// Where in its task a future is.
#[derive(Clone, Copy)]
pub(crate) struct Branch {
    /// The addresses of the waker's table and of its data.
    waker: (usize, usize),
    /// `None` for a seat, which outlives its calls.
    future: Option<usize>,
}

impl Branch {
    pub(crate) fn new(waker: &Waker, future: Option<usize>) -> Self {
        Self { waker: (ptr::from_ref(waker.vtable()).addr(), waker.data().addr()), future }
    }

    /// A `FuturesUnordered` gives each of its futures a waker of the same sort, and so does an
    /// executor each of its tasks.
    fn is_sibling(self, other: Self) -> bool {
        self.waker.0 == other.waker.0 && self.waker.1 != other.waker.1
    }

    /// The branches of a `join!` lie side by side, while one await after another reuses memory.
    fn lies_apart(self, other: Self) -> bool {
        self.future.zip(other.future).is_some_and(|(one, other)| one.abs_diff(other) >= FUTURE)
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
        self.visits.insert((lock.id, visit), Visit { site, branch, taker: None, is_owned: false });
        let Some(guards) = self.guards.get(&party.unwrap_or_else(Party::holding)) else { return };
        for (&guard, held) in guards.iter().rev().take(OUTER_GUARDS) {
            let Some(outer) = self.visits.get(&(held.id, guard)) else { continue };
            let is_beside = match outer.branch.zip(branch) {
                Some((outer, inner)) => outer.is_sibling(inner),
                None => party.is_none(),
            };
            // Any other second call on one lock hangs every time, or is in another branch.
            if !is_beside && (held.id != lock.id || outer.site.reads() && site.reads()) {
                let nesting = Nesting { held: outer.site, asked: site, visit };
                self.nestings.suppose(held, guard, lock, nesting);
            }
        }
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
        let branch = self.visits.get(&(lock.id, visit)).and_then(|visit| visit.branch);
        self.visits.insert((lock.id, visit), Visit { site, branch, taker: Some(party), is_owned });
        self.holders.insert((lock.id, key), visit);
        self.guards.entry(party).or_default().insert(visit, lock.clone());
    }

    pub(crate) fn downgraded(&mut self, holder: Pair) {
        let visit = self.holders.get(&holder).and_then(|&it| self.visits.get_mut(&(holder.0, it)));
        visit.into_iter().for_each(|visit| visit.site.access = Access::Read);
    }

    /// A guard of `from` is known to have moved to a task that has yet to run.
    #[cfg(feature = "tokio")]
    pub(crate) fn handed_over(&mut self, holder: Pair, from: Party, to: Party) {
        let Some(&guard) = self.holders.get(&holder) else { return };
        let Some(lock) = self.guards.get(&from).and_then(|it| it.get(&guard)).cloned() else {
            return;
        };
        if let Some(visit) = self.end(holder, None) {
            self.acquired(&lock, guard, holder.1, (visit.site, to), visit.is_owned);
        }
    }

    pub(crate) fn released(&mut self, holder: Pair, by: Party) {
        self.end(holder, Some(by));
    }

    /// Settles what was supposed of a guard. Nothing is confirmed unless its taker drops it.
    fn end(&mut self, holder: Pair, by: Option<Party>) -> Option<Visit> {
        let (lock, guard) = (holder.0, self.holders.remove(&holder)?);
        let outer = self.visits.remove(&(lock, guard))?;
        let taker = outer.taker?;
        self.guards.get_mut(&taker)?.remove(&guard);
        if self.guards[&taker].is_empty() {
            self.guards.remove(&taker);
        }
        let visits = &self.visits;
        let is_true =
            |to, nesting: &Nesting| by == Some(taker) && is_within(visits, &outer, to, nesting);
        self.nestings.settle(lock, guard, is_true);
        Some(outer)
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
        self.nestings.inversions(|from, guard, to, nesting| {
            let outer = self.visits.get(&(from, guard)).filter(|outer| !outer.is_owned);
            outer.is_some_and(|outer| is_within(&self.visits, outer, to, nesting))
        })
    }
}

/// Whether a call on the lock `to` was nested in `outer`, if that guard were dropped now.
fn is_within(visits: &BTreeMap<Pair, Visit>, outer: &Visit, to: u64, nesting: &Nesting) -> bool {
    let Some(inner) = visits.get(&(to, nesting.visit)) else { return true };
    // A task that drops a guard while it waits was not held up by that wait. And the first of two
    // branches is most often the first to finish, while nested guards mostly go in reverse.
    inner.taker.is_some() && !outer.branch.zip(inner.branch).is_some_and(|(a, b)| a.lies_apart(b))
}
