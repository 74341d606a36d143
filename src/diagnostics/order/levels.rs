//! Tells whether a new edge closes a cycle, mostly without a search.
//!
//! Each lock has a level, and no confirmed edge leads to a lower one. So an edge that leads to a
//! higher level closes no cycle. For any other, a cycle can only pass through the levels between
//! its ends. Two walks explore those in turns, one onward from the edge and one back. The first to
//! finish gives the answer, and its locks move past the edge's other end, so that the next edge
//! like it needs no walk.

use alloc::collections::{BTreeMap, btree_map};
use alloc::vec;
use alloc::vec::Vec;
use core::ops::RangeInclusive;

use super::edge::{Edge, Edges, Link, Lock};
use super::ids::LockId;

/// What is known of an edge that closes a cycle.
pub(super) struct Closed<'a> {
    /// Some edges, among which are all the cycles through it.
    pub(super) edges: Vec<&'a Edge>,
    /// How long it took to find them.
    pub(super) steps: usize,
}

/// Mends the levels for an edge that has just been added to `onward`, and under its reversed link
/// to `back`. Returns `None` if it closes no cycle.
pub(super) fn mend<'a>(onward: &'a Edges, back: &'a Edges, edge: &'a Edge) -> Option<Closed<'a>> {
    let (high, low) = (edge.held.level.load(), edge.asked.level.load());
    if high < low {
        return None;
    }
    let mut onward = Walk::new(onward, &edge.asked, low..=high);
    let mut back = Walk::new(back, &edge.held, low..=high);
    let mut steps = 0;
    let (walk, other_end, level_past_it) = loop {
        steps += 1;
        if !onward.step() {
            break (onward, &edge.held, high + 1);
        }
        if !back.step() {
            break (back, &edge.asked, low - 1);
        }
    };
    // The locks of a cycle can only share a level.
    let is_cycle = walk.locks.contains_key(&other_end.id);
    let level = if is_cycle { other_end.level.load() } else { level_past_it };
    for lock in walk.locks.values() {
        lock.level.store(level);
    }
    is_cycle.then_some(Closed { edges: walk.edges, steps })
}

/// A depth-first search that looks at one edge at a time.
struct Walk<'a> {
    graph: &'a Edges,
    levels: RangeInclusive<i64>,
    /// For each lock on the path, the edges that are left.
    path: Vec<btree_map::Range<'a, Link, Edge>>,
    locks: BTreeMap<LockId, &'a Lock>,
    edges: Vec<&'a Edge>,
}

impl<'a> Walk<'a> {
    fn new(graph: &'a Edges, start: &'a Lock, levels: RangeInclusive<i64>) -> Self {
        let path = vec![graph.range(Link::all_from(start.id))];
        Self { graph, levels, path, locks: BTreeMap::from([(start.id, start)]), edges: Vec::new() }
    }

    /// Returns `false` if the walk has finished.
    fn step(&mut self) -> bool {
        let Some(edges_left) = self.path.last_mut() else { return false };
        let Some((link, edge)) = edges_left.next() else {
            self.path.pop();
            return !self.path.is_empty();
        };
        let next = if link.to == edge.asked.id { &edge.asked } else { &edge.held };
        if self.levels.contains(&next.level.load()) {
            self.edges.push(edge);
            if self.locks.insert(next.id, next).is_none() {
                self.path.push(self.graph.range(Link::all_from(next.id)));
            }
        }
        true
    }
}
