//! Tells whether a new edge closes a cycle, mostly without a search.
//!
//! Each lock has a level, and no confirmed edge leads to a lower one. So an edge that leads to a
//! higher level closes no cycle. For any other, a cycle can only pass through the levels between
//! its ends. Two walks explore those in turns, one onward from the edge and one back. The first to
//! finish gives the answer, and its locks move past the edge's other end, so that the next edge
//! like it needs no walk.

use alloc::collections::{BTreeSet, btree_set};
use alloc::vec;
use alloc::vec::Vec;
use core::ops::RangeInclusive;

use super::edge::Edge;
use super::ids::{EdgeId, LockId};
use super::nestings::{Nestings, Node};

/// What is known of an edge that closes a cycle.
pub(super) struct Closed {
    /// Some edges, among which are all the cycles through it.
    pub(super) edges: Vec<Edge>,
    /// How long it took to find them.
    pub(super) steps: usize,
}

/// Mends the levels for an edge that has just been confirmed. Returns `None` if it closes no cycle.
pub(super) fn insert(nestings: &mut Nestings, edge: &Edge) -> Option<Closed> {
    let high = nestings.nodes[&edge.held.id].level;
    let low = nestings.nodes[&edge.asked.id].level;
    if high < low {
        return None;
    }
    let mut onward = Walk::new(nestings, edge.asked.id, Direction::Onward, low..=high);
    let mut back = Walk::new(nestings, edge.held.id, Direction::Back, low..=high);
    let mut steps = 0;
    let finished = loop {
        steps += 1;
        if !onward.step() {
            break onward;
        }
        if !back.step() {
            break back;
        }
    };
    let Walk { direction, locks, edges, .. } = finished;
    let is_cycle = locks.contains(&edge.held.id) && locks.contains(&edge.asked.id);
    let level = match direction {
        Direction::Onward if is_cycle => high,
        Direction::Onward => high + 1,
        Direction::Back if is_cycle => low,
        Direction::Back => low - 1,
    };
    let closed = is_cycle.then(|| Closed { edges: edges.into_iter().cloned().collect(), steps });
    for lock in locks {
        nestings.nodes.entry(lock).and_modify(|node| node.level = level);
    }
    closed
}

#[derive(Clone, Copy)]
enum Direction {
    Onward,
    Back,
}

impl Direction {
    fn edges(self, node: &Node) -> btree_set::Iter<'_, EdgeId> {
        match self {
            Self::Onward => node.onward.iter(),
            Self::Back => node.back.iter(),
        }
    }
}

/// A depth-first search that looks at one edge at a time.
struct Walk<'a> {
    nestings: &'a Nestings,
    direction: Direction,
    levels: RangeInclusive<i64>,
    /// For each lock on the path, the edges that are left.
    path: Vec<btree_set::Iter<'a, EdgeId>>,
    locks: BTreeSet<LockId>,
    edges: Vec<&'a Edge>,
}

impl<'a> Walk<'a> {
    fn new(
        nestings: &'a Nestings,
        start: LockId,
        direction: Direction,
        levels: RangeInclusive<i64>,
    ) -> Self {
        let path = vec![direction.edges(&nestings.nodes[&start])];
        let locks = BTreeSet::from([start]);
        Self { nestings, direction, levels, path, locks, edges: Vec::new() }
    }

    /// Returns `false` if the walk has finished.
    fn step(&mut self) -> bool {
        let Some(edges_left) = self.path.last_mut() else { return false };
        let Some(id) = edges_left.next() else {
            self.path.pop();
            return !self.path.is_empty();
        };
        let nesting = &self.nestings.edges[id];
        let next = match self.direction {
            Direction::Onward => nesting.edge.asked.id,
            Direction::Back => nesting.edge.held.id,
        };
        let node = &self.nestings.nodes[&next];
        if nesting.pending.is_none() && self.levels.contains(&node.level) {
            self.edges.push(&nesting.edge);
            if self.locks.insert(next) {
                self.path.push(self.direction.edges(node));
            }
        }
        true
    }
}
