//! Finds each inversion as its last edge is confirmed, for the environment variable.

use alloc::collections::BTreeSet;
use alloc::vec::Vec;

use super::edge::Edge;
use super::inversion::Inversion;
use super::nestings::Nestings;
use super::{levels, search};

#[derive(Default)]
pub(super) struct Reporter {
    /// The pairs of lines that have been in a report, by their numbers.
    reported_lines: BTreeSet<usize>,
    /// These are written once the registry has been unlocked.
    pub(super) unwritten: Vec<Inversion>,
}

impl Reporter {
    /// Makes a report if `edge` puts a pair of lines on a cycle for the first time.
    pub(super) fn confirmed(&mut self, nestings: &mut Nestings, edge: &Edge) {
        // Each request may repeat a known inversion with a new lock, and would pay for a search.
        let is_at_reported_lock =
            nestings.nodes[&edge.held.id].is_reported || nestings.nodes[&edge.asked.id].is_reported;
        if is_at_reported_lock && self.has_reported(edge) {
            nestings.remove(edge.id);
            return;
        }
        let nearby = levels::insert(nestings, edge);
        for group in search::inversions(&nearby) {
            for edge in &group {
                nestings.nodes.entry(edge.held.id).and_modify(|node| node.is_reported = true);
            }
            let new_cycles = search::shortest_cycles(&group, |edge| !self.has_reported(edge));
            if !new_cycles.is_empty() {
                self.reported_lines.extend(new_cycles.iter().map(|edge| edge.origin.number));
                self.unwritten.push(Inversion::new(new_cycles));
            }
        }
    }

    fn has_reported(&self, edge: &Edge) -> bool {
        self.reported_lines.contains(&edge.origin.number)
    }
}
