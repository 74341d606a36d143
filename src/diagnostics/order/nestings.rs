//! The graph of which lock was asked for under which.
//!
//! A dropped lock stays in the graph until it is known to be on no cycle. One search settles that
//! for many of them, once they have more edges than the live locks do, so a drop takes constant
//! time for each edge on average.

use alloc::boxed::Box;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::hash::{Hash, Hasher};
use std::hash::DefaultHasher;

use super::branches::Position;
use super::edge::{Edge, Kind, Lock, Origin};
use super::ids::{CallId, EdgeId, LockId};
use super::search;
use super::task::RuntimeId;

/// Dropped locks with fewer edges than this are not worth a search.
const MIN_SWEEP: usize = 16;

#[derive(Default)]
pub(super) struct Nestings {
    /// The locks that have an edge.
    pub(super) nodes: BTreeMap<LockId, Node>,
    /// The edges of the graph, and those that have left it but are kept for a report.
    pub(super) edges: BTreeMap<EdgeId, Nesting>,
    confirmed: BTreeMap<Link, EdgeId>,
    /// By the guard that they are under.
    pending: BTreeMap<CallId, BTreeMap<Link, EdgeId>>,
    edges_in_graph: usize,
    /// How many edges the locks had that were dropped since the last sweep.
    edges_to_sweep: usize,
    /// The shapes of the groups of cycles that are kept. `None` if cycles are reported at once.
    kept_shapes: Option<BTreeSet<u64>>,
}

pub(super) struct Node {
    lock: Arc<Lock>,
    pub(super) onward: BTreeSet<EdgeId>,
    pub(super) back: BTreeSet<EdgeId>,
    /// See `levels`.
    pub(super) level: i64,
}

pub(super) struct Nesting {
    pub(super) edge: Edge,
    /// `None` once the edge is confirmed.
    pub(super) pending: Option<Box<Pending>>,
    is_kept: bool,
}

/// What it takes to decide whether an edge is real.
pub(super) struct Pending {
    pub(super) guard: CallId,
    pub(super) is_owned: bool,
    pub(super) guard_position: Position,
    /// The first call to have asked so under that guard.
    pub(super) call: CallId,
    pub(super) call_position: Position,
}

/// Edges with the same link are repeats.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Link {
    held: LockId,
    asked: LockId,
    lines: usize,
}

impl Link {
    fn of(edge: &Edge) -> Self {
        Self { held: edge.held.id, asked: edge.asked.id, lines: edge.origin.number }
    }
}

impl Nestings {
    /// A graph whose cycles can still be listed after their locks have been dropped.
    pub(super) fn keeping_cycles() -> Self {
        Self { kept_shapes: Some(BTreeSet::new()), ..Self::default() }
    }

    /// Adds a pending edge, unless it is a repeat. Returns the id of the edge that stands for it.
    pub(super) fn add(
        &mut self,
        held: &Lock,
        asked: &Lock,
        origin: &Arc<Origin>,
        runtime: Option<RuntimeId>,
        pending: Pending,
    ) -> EdgeId {
        let link = Link { held: held.id, asked: asked.id, lines: origin.number };
        let same_guard = || self.pending.get(&pending.guard)?.get(&link);
        if let Some(&id) = self.confirmed.get(&link).or_else(same_guard) {
            self.edges.entry(id).and_modify(|nesting| nesting.edge.runtime = runtime);
            return id;
        }
        let id = EdgeId::next();
        self.node(held).onward.insert(id);
        self.node(asked).back.insert(id);
        self.pending.entry(pending.guard).or_default().insert(link, id);
        self.edges_in_graph += 1;

        let held = Arc::clone(&self.node(held).lock);
        let asked = Arc::clone(&self.node(asked).lock);
        let edge = Edge { id, held, asked, origin: Arc::clone(origin), runtime };
        self.edges.insert(id, Nesting { edge, pending: Some(Box::new(pending)), is_kept: false });
        id
    }

    pub(super) fn pending_under(&self, guard: CallId) -> Vec<EdgeId> {
        self.pending.get(&guard).into_iter().flat_map(BTreeMap::values).copied().collect()
    }

    pub(super) fn pending_mut(&mut self, id: EdgeId) -> Option<&mut Pending> {
        self.edges.get_mut(&id)?.pending.as_deref_mut()
    }

    /// Confirms an edge if it is pending, and returns it unless it has become a repeat.
    pub(super) fn confirm(&mut self, id: EdgeId) -> Option<Edge> {
        let nesting = self.edges.get(&id)?;
        let guard = nesting.pending.as_ref()?.guard;
        let link = Link::of(&nesting.edge);
        // Of two repeats the older stays, since it can be on more cycles with dropped locks.
        match self.confirmed.get(&link) {
            Some(&other) if other < id => {
                self.remove(id);
                return None;
            }
            Some(&other) => self.remove(other),
            None => {}
        }
        self.unlist_pending(guard, link);
        self.confirmed.insert(link, id);
        let nesting = self.edges.get_mut(&id)?;
        nesting.pending = None;
        Some(nesting.edge.clone())
    }

    /// Takes an edge out of the graph, and with it each lock that has no other.
    pub(super) fn remove(&mut self, id: EdgeId) {
        let Some(nesting) = self.edges.remove(&id) else { return };
        let link = Link::of(&nesting.edge);
        match &nesting.pending {
            Some(pending) => self.unlist_pending(pending.guard, link),
            None => _ = self.confirmed.remove(&link),
        }
        self.edges_in_graph -= 1;
        for lock in [link.held, link.asked] {
            let Some(node) = self.nodes.get_mut(&lock) else { continue };
            node.onward.remove(&id);
            node.back.remove(&id);
            if node.onward.is_empty() && node.back.is_empty() {
                self.nodes.remove(&lock);
            }
        }
        if nesting.is_kept {
            self.edges.insert(id, nesting);
        }
    }

    pub(super) fn lock_dropped(&mut self, lock: LockId) {
        let Some(node) = self.nodes.get(&lock) else { return };
        // The guards and futures of a map may outlive it.
        if node.lock.kind == Kind::Map {
            return;
        }
        node.lock.dropped_at.get_or_init(EdgeId::next);
        if node.onward.is_empty() || node.back.is_empty() {
            let edges: Vec<EdgeId> = node.onward.union(&node.back).copied().collect();
            for id in edges {
                self.remove(id);
            }
        } else {
            self.edges_to_sweep += node.onward.len() + node.back.len();
        }
        if self.edges_to_sweep > MIN_SWEEP.max(self.edges_in_graph / 2) {
            self.sweep();
        }
    }

    /// Removes the edges of dropped locks, but for those on a cycle that may yet be confirmed.
    fn sweep(&mut self) {
        let ids = self.nodes.values().flat_map(|node| &node.onward);
        let edges: Vec<&Edge> = ids.map(|id| &self.edges[id].edge).collect();
        let has_ended = |edge: &&Edge| edge.ended_at().is_some();
        let mut to_remove: BTreeSet<EdgeId> =
            edges.iter().copied().filter(has_ended).map(|edge| edge.id).collect();
        let mut to_keep = Vec::new();
        for mut group in search::cycles(edges) {
            if group.iter().any(|edge| self.edges[&edge.id].pending.is_some()) {
                for edge in group {
                    to_remove.remove(&edge.id);
                }
            } else if let Some(shapes) = &mut self.kept_shapes {
                if group.iter().any(has_ended) && shapes.insert(shape(&mut group)) {
                    to_keep.extend(group.iter().map(|edge| edge.id));
                }
            }
        }
        for id in to_keep {
            self.edges.entry(id).and_modify(|nesting| nesting.is_kept = true);
        }
        for id in to_remove {
            self.remove(id);
        }
        self.edges_to_sweep = 0;
    }

    fn node(&mut self, lock: &Lock) -> &mut Node {
        self.nodes.entry(lock.id).or_insert_with(|| Node {
            lock: Arc::new(lock.clone()),
            onward: BTreeSet::new(),
            back: BTreeSet::new(),
            level: 0,
        })
    }

    fn unlist_pending(&mut self, guard: CallId, link: Link) {
        let Some(links) = self.pending.get_mut(&guard) else { return };
        links.remove(&link);
        if links.is_empty() {
            self.pending.remove(&guard);
        }
    }
}

/// A hash of all that a filter or a search can see of a group of cycles, other than which locks it
/// has. A loop that makes the same cycles from new locks then takes no more memory as it goes on.
fn shape(group: &mut [&Edge]) -> u64 {
    group.sort_unstable_by_key(|edge| edge.id);
    let mut hasher = DefaultHasher::new();
    let mut numbers = BTreeMap::new();
    for edge in group.iter() {
        for lock in [&edge.held, &edge.asked] {
            let next_number = numbers.len();
            let number = *numbers.entry(lock.id).or_insert(next_number);
            (number, lock.name(), lock.made_at()).hash(&mut hasher);
        }
        let made_before_end = edge.ended_at().map(|end| group.partition_point(|it| it.id < end));
        (edge.origin.number, edge.runtime, made_before_end).hash(&mut hasher);
    }
    hasher.finish()
}
