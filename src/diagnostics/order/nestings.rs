//! The edges that a recorder has made, from when they are pending until their locks have gone.
//!
//! A guard that moves to another task cannot be seen to move, and the branches of a `join!` cannot
//! be seen at all. So an edge is at first *pending*, and is filed under the call that has to end
//! before more is known:
//!
//! 1. the call that asked, until its wait ends;
//! 2. the guard, until it is dropped, which mostly decides whether the edge is *confirmed*;
//! 3. the call that asked again, if the two may be branches, until its own guard is dropped.
//!
//! The edges of a dropped lock stay until they are known to be on no cycle. One search settles that
//! for many locks, once they have half as many edges as the last search left, so each edge takes
//! constant time on average.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::sync::Arc;
use core::hash::{Hash, Hasher};
use std::hash::DefaultHasher;

use super::branches::{End, Position, Relation, relation};
use super::call::Call;
use super::edge::{Edge, Edges, Link, Lock};
use super::ids::{CallId, Time};
use super::reporter::Reporter;
use super::search;

/// Dropped locks with fewer edges than this are not worth a search.
const MIN_SWEEP: usize = 16;

#[derive(Default)]
pub(super) struct Nestings {
    /// By the call that they are filed under, and then by their guard and link.
    pub(super) pending: BTreeMap<CallId, BTreeMap<(CallId, Link), Pending>>,
    pub(super) confirmed: Edges,
    /// `None` for a handle, which searches only when it is asked.
    pub(super) reporter: Option<Reporter>,
    /// For a handle, the cycles whose dropped locks have been swept.
    pub(super) kept: Edges,
    kept_shapes: BTreeSet<u64>,
    /// How many edges the locks had that were dropped since the last sweep.
    edges_to_sweep: usize,
    /// How many edges that sweep left.
    edges_left: usize,
}

/// An edge, and what it takes to decide whether it is real.
pub(super) struct Pending {
    pub(super) edge: Edge,
    pub(super) is_owned: bool,
    guard: CallId,
    guard_position: Arc<Position>,
    call: CallId,
    call_position: Arc<Position>,
}

impl Pending {
    pub(super) fn new(edge: Edge, guard: &Call, call: &Call) -> Self {
        Self {
            edge,
            is_owned: guard.is_owned,
            guard: guard.id,
            guard_position: Arc::clone(&guard.position),
            call: call.id,
            call_position: Arc::clone(&call.position),
        }
    }

    pub(super) fn is_held(&self) -> bool {
        self.guard_position.end.get().is_none()
    }
}

impl Nestings {
    /// Files an edge under `call`, unless it repeats one from the same guard there.
    pub(super) fn file(&mut self, call: CallId, pending: Pending) {
        let file = self.pending.entry(call).or_default();
        file.entry((pending.guard, pending.edge.link())).or_insert(pending);
    }

    pub(super) fn wait_ended(&mut self, call: CallId) {
        // A task that drops a guard while it waits was not held up by that wait.
        for pending in self.take_file(call).filter(Pending::is_held) {
            self.file(pending.guard, pending);
        }
    }

    pub(super) fn guard_ended(&mut self, call: CallId) {
        for pending in self.take_file(call) {
            // An edge is real only if the task that took its guard also dropped it.
            if pending.guard_position.end.get() == Some(&End::Other) {
                continue;
            }
            match relation(&pending.guard_position, &pending.call_position) {
                Relation::Nested => self.confirm(pending.edge),
                Relation::SideBySide => {}
                Relation::Undecided => self.file(pending.call, pending),
            }
        }
    }

    pub(super) fn confirm(&mut self, edge: Edge) {
        if self.is_known(&edge) {
            self.confirmed.entry(edge.link()).and_modify(|first| first.runtime = edge.runtime);
        } else if let Some(reporter) = &mut self.reporter {
            reporter.insert(&mut self.confirmed, edge);
        } else {
            self.confirmed.insert(edge.link(), edge);
        }
    }

    pub(super) fn lock_dropped(&mut self, lock: Arc<Lock>) {
        _ = lock.dropped_at.set(Time::now());
        self.edges_to_sweep += Arc::strong_count(&lock) - 1;
        if self.edges_to_sweep > MIN_SWEEP.max(self.edges_left / 2) {
            self.sweep();
        }
    }

    fn take_file(&mut self, call: CallId) -> impl Iterator<Item = Pending> + use<> {
        self.pending.remove(&call).unwrap_or_default().into_values()
    }

    /// Whether `edge` is confirmed, or an older one with its link is. The older of two is the one
    /// that counts, since it can be on more cycles with dropped locks.
    fn is_known(&self, edge: &Edge) -> bool {
        self.confirmed.get(&edge.link()).is_some_and(|first| first.time <= edge.time)
    }

    /// Removes the edges of dropped locks, but for those on a cycle that may yet be confirmed.
    fn sweep(&mut self) {
        let pending = self.pending.values().flat_map(BTreeMap::values).map(|it| &it.edge);
        let pending = pending.filter(|edge| !self.is_known(edge));
        let mut undecided = BTreeSet::new();
        for mut group in search::cycles(self.confirmed.values().chain(pending)) {
            let may_keep =
                self.reporter.is_none() && group.iter().any(|it| it.ended_at().is_some());
            let is_confirmed = group.iter().all(|edge| self.is_known(edge));
            if !is_confirmed {
                undecided.extend(group.iter().map(|edge| edge.time));
            } else if may_keep && self.kept_shapes.insert(shape(&mut group)) {
                self.kept.extend(group.into_iter().map(|edge| (edge.link(), edge.clone())));
            }
        }
        let stays = |edge: &Edge| edge.ended_at().is_none() || undecided.contains(&edge.time);
        self.confirmed.retain(|_, edge| stays(edge));
        if let Some(reporter) = &mut self.reporter {
            reporter.back.retain(|_, edge| stays(edge));
        }
        self.edges_left = self.confirmed.len();
        for file in self.pending.values_mut() {
            file.retain(|_, pending| stays(&pending.edge));
            self.edges_left += file.len();
        }
        self.edges_to_sweep = 0;
    }
}

/// A hash of all that a filter or a search can see of a group of cycles, other than which locks it
/// has. A loop that makes the same cycles from new locks then takes no more memory as it goes on.
fn shape(group: &mut [&Edge]) -> u64 {
    group.sort_unstable_by_key(|edge| edge.time);
    let mut hasher = DefaultHasher::new();
    let mut numbers = BTreeMap::new();
    for edge in group.iter() {
        for lock in [&edge.held, &edge.asked] {
            let next_number = numbers.len();
            let number = *numbers.entry(lock.id).or_insert(next_number);
            (number, lock.name(), lock.made_at()).hash(&mut hasher);
        }
        let made_before_end = edge.ended_at().map(|end| group.partition_point(|it| it.time < end));
        (edge.origin.number, edge.runtime, made_before_end).hash(&mut hasher);
    }
    hasher.finish()
}
