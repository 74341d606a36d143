//! Finds the cycles among a list of edges.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec;
use alloc::vec::Vec;
use std::collections::{HashMap, HashSet};

use super::edge::Edge;
use super::ids::{LockId, Time};
use crate::diagnostics::graph::{Graph, Vertex};

/// The locks as vertices.
struct LockGraph<'a> {
    graph: Graph<&'a Edge>,
    vertices: HashMap<LockId, Vertex>,
}

impl<'a> LockGraph<'a> {
    fn new(edges: impl IntoIterator<Item = &'a Edge>) -> Self {
        let mut graph = Graph::new(0);
        let mut vertices = HashMap::new();
        for edge in edges {
            let from = *vertices.entry(edge.held.id).or_insert_with(|| graph.add_vertex());
            let to = *vertices.entry(edge.asked.id).or_insert_with(|| graph.add_vertex());
            graph.add_edge(from, to, edge);
        }
        Self { graph, vertices }
    }
}

/// The edges that are on a cycle. Cycles that share a lock are in one group.
pub(super) fn cycles<'a>(edges: impl IntoIterator<Item = &'a Edge>) -> Vec<Vec<&'a Edge>> {
    let graph = LockGraph::new(edges).graph;
    let mut groups = Vec::new();
    let mut is_member = vec![false; graph.len()];
    graph.for_each_component(|component| {
        for &vertex in component {
            is_member[vertex] = true;
        }
        let onward = component.iter().flat_map(|&vertex| graph.edges(vertex));
        let group: Vec<&Edge> =
            onward.filter(|(to, _)| is_member[*to]).map(|(_, edge)| *edge).collect();
        if !group.is_empty() {
            groups.push(group);
        }
        for &vertex in component {
            is_member[vertex] = false;
        }
    });
    groups
}

/// The same, for the cycles that could deadlock: those that were complete before any of their locks
/// was dropped.
pub(super) fn inversions<'a>(edges: impl IntoIterator<Item = &'a Edge>) -> Vec<Vec<&'a Edge>> {
    let groups = cycles(edges).into_iter();
    groups.flat_map(|group| cycles(complete_in_time(group))).collect()
}

/// The edges of those cycles in `group` that were complete before any of their locks was dropped.
///
/// Take the time of any drop. Such a cycle was either complete by then, or had lost no lock by
/// then. So this splits the group at the middle drop, and searches each side in the same way.
fn complete_in_time(group: Vec<&Edge>) -> Vec<&Edge> {
    let mut found = BTreeMap::new();
    let mut found_lines = BTreeSet::new();
    let mut to_search = vec![group];
    while let Some(group) = to_search.pop() {
        // Each short-lived lock may have its own cycle, and one for each pair of lines will do.
        if group.iter().all(|edge| found_lines.contains(&edge.origin.number)) {
            continue;
        }
        let Some(middle) = middle_drop(&group) else {
            found_lines.extend(group.iter().map(|edge| edge.origin.number));
            found.extend(group.into_iter().map(|edge| (edge.time, edge)));
            continue;
        };
        let outlasts = |edge: &&Edge| edge.ended_at().is_none_or(|end| end > middle);
        to_search.extend(cycles(group.iter().copied().filter(outlasts)));
        to_search.extend(cycles(group.iter().copied().filter(|edge| edge.time < middle)));
    }
    found.into_values().collect()
}

/// The median of the times at which a lock was dropped before the last of `edges` was made.
fn middle_drop(edges: &[&Edge]) -> Option<Time> {
    let last = edges.iter().map(|edge| edge.time).max()?;
    let ends = edges.iter().filter_map(|edge| edge.ended_at());
    let mut drops: Vec<Time> = ends.filter(|&end| end < last).collect();
    drops.sort_unstable();
    drops.get(drops.len() / 2).copied()
}

/// The edges of a shortest cycle through each pair of lines that is `wanted` in a group of cycles.
pub(super) fn shortest_cycles<'a>(
    group: &[&'a Edge],
    wanted: impl Fn(&Edge) -> bool,
) -> Vec<&'a Edge> {
    let LockGraph { graph, vertices } = LockGraph::new(group.iter().copied());
    let all: HashSet<Vertex> = (0..graph.len()).collect();
    let mut found = BTreeMap::new();
    let mut found_lines = BTreeSet::new();
    for &edge in group {
        if !wanted(edge) || found_lines.contains(&edge.origin.number) {
            continue;
        }
        let mut cycle = vec![edge];
        if !edge.is_second_read() {
            let ends = (vertices[&edge.asked.id], vertices[&edge.held.id]);
            let way_back = graph.path(ends, &all, |_, _| false);
            cycle.extend(way_back.into_iter().map(|(_, step)| *step));
        }
        found_lines.extend(cycle.iter().map(|step| step.origin.number));
        found.extend(cycle.into_iter().map(|step| (step.time, step)));
    }
    found.into_values().collect()
}
