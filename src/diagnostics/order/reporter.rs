//! Finds each inversion as its last edge is confirmed, for the environment variable.

use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use core::mem;

use super::edge::{Edge, Edges};
use super::inversion::Inversion;
use super::{levels, search};

/// A search that takes more steps than this is too slow to repeat for a known inversion.
const MAX_STEPS: usize = 1_000;

#[derive(Default)]
pub(super) struct Reporter {
    /// The confirmed edges again, by their reversed links.
    pub(super) back: Edges,
    /// The pairs of lines that have been in a report, by their numbers.
    reported_lines: BTreeSet<usize>,
    /// Those of them that are no longer recorded.
    muted_lines: BTreeSet<usize>,
    /// The edges of the cycles that have been found, and are not yet in a report.
    new_edges: Edges,
}

impl Reporter {
    /// Adds an edge to `confirmed`, and notes the cycles if it puts a pair of lines on a cycle for
    /// the first time.
    pub(super) fn insert(&mut self, confirmed: &mut Edges, edge: Edge) {
        if self.muted_lines.contains(&edge.origin.number) {
            return;
        }
        confirmed.insert(edge.link(), edge.clone());
        self.back.insert(edge.link().reversed(), edge.clone());
        let Some(closed) = levels::mend(confirmed, &self.back, &edge) else { return };
        // Each request may repeat a known inversion with other locks, among ever more edges.
        if closed.steps > MAX_STEPS && self.has_reported(&edge) {
            self.muted_lines.insert(edge.origin.number);
        }
        for group in search::inversions(closed.edges) {
            for edge in search::shortest_cycles(&group, |edge| !self.has_reported(edge)) {
                self.reported_lines.insert(edge.origin.number);
                self.new_edges.insert(edge.link(), edge.clone());
            }
        }
    }

    /// The reports since the last call. One guard may close several cycles that share locks.
    pub(super) fn take_reports(&mut self) -> Vec<Inversion> {
        if self.new_edges.is_empty() {
            return Vec::new();
        }
        let edges = mem::take(&mut self.new_edges);
        search::cycles(edges.values()).into_iter().map(Inversion::new).collect()
    }

    fn has_reported(&self, edge: &Edge) -> bool {
        self.reported_lines.contains(&edge.origin.number)
    }
}
