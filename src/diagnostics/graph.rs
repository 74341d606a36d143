//! A directed graph, and the two searches that find its cycles. Both take linear time, and neither
//! recurses, since a chain may be as long as there are tasks.

use alloc::collections::VecDeque;
use alloc::vec;
use alloc::vec::Vec;
use std::collections::{HashMap, HashSet};

pub(super) type Vertex = usize;

/// For each vertex, where its edges lead, and their labels.
pub(super) struct Graph<L>(Vec<Vec<(Vertex, L)>>);

impl<L> Graph<L> {
    /// A graph of the vertices below `vertices`.
    pub(super) fn new(vertices: usize) -> Self {
        Self((0..vertices).map(|_| Vec::new()).collect())
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn add_vertex(&mut self) -> Vertex {
        self.0.push(Vec::new());
        self.0.len() - 1
    }

    pub(super) fn add_edge(&mut self, from: Vertex, to: Vertex, label: L) {
        // Most vertices have one edge, and a vector would start with room for four.
        if self.0[from].is_empty() {
            self.0[from].reserve_exact(1);
        }
        self.0[from].push((to, label));
    }

    pub(super) fn edges(&self, vertex: Vertex) -> &[(Vertex, L)] {
        &self.0[vertex]
    }

    pub(super) fn successors(&self, vertex: Vertex) -> impl Iterator<Item = Vertex> {
        self.0[vertex].iter().map(|&(to, _)| to)
    }

    /// Calls `found` with each largest set of vertices that can all reach one another, after every
    /// set that it leads to. This is the path-based search for strongly connected components.
    pub(super) fn for_each_component(&self, mut found: impl FnMut(&[Vertex])) {
        #[derive(Clone, Copy)]
        enum Progress {
            Unseen,
            /// At this index of `open`.
            Open(usize),
            Done,
        }

        let mut progress = vec![Progress::Unseen; self.len()];
        // The vertices that are seen and not yet done, and the indices where a component may
        // start.
        let mut open: Vec<Vertex> = Vec::new();
        let mut starts: Vec<usize> = Vec::new();
        // The path of the search: each vertex's index in `open`, and its edges that are left.
        let mut path = Vec::new();
        for root in 0..self.len() {
            let mut next = Some(root);
            loop {
                match next.map(|vertex| (vertex, progress[vertex])) {
                    Some((vertex, Progress::Unseen)) => {
                        progress[vertex] = Progress::Open(open.len());
                        starts.push(open.len());
                        path.push((open.len(), self.successors(vertex)));
                        open.push(vertex);
                    }
                    Some((_, Progress::Open(index))) => {
                        while starts.last().is_some_and(|&start| start > index) {
                            starts.pop();
                        }
                    }
                    Some((_, Progress::Done)) => {}
                    None => {
                        let finished = path.pop().map(|(index, _)| index);
                        if let Some(start) = finished.filter(|index| starts.last() == Some(index)) {
                            starts.pop();
                            found(&open[start..]);
                            for vertex in open.drain(start..) {
                                progress[vertex] = Progress::Done;
                            }
                        }
                    }
                }
                let Some((_, successors)) = path.last_mut() else { break };
                next = successors.next();
            }
        }
    }

    /// The shortest path of at least one edge from `start` to `end` that stays in `within`, and
    /// takes no edge that `skips` refuses by its two ends. It gives each vertex from `start` on,
    /// with the label of its edge out.
    pub(super) fn path(
        &self,
        (start, end): (Vertex, Vertex),
        within: &HashSet<Vertex>,
        skips: impl Fn(Vertex, Vertex) -> bool,
    ) -> Vec<(Vertex, &L)> {
        let mut came_from = HashMap::<Vertex, (Vertex, &L)>::new();
        let mut frontier = VecDeque::from([start]);
        while !came_from.contains_key(&end) {
            let Some(from) = frontier.pop_front() else { return Vec::new() };
            for (to, label) in self.edges(from) {
                if within.contains(to) && !skips(from, *to) {
                    came_from.entry(*to).or_insert_with(|| {
                        frontier.push_back(*to);
                        (from, label)
                    });
                }
            }
        }
        let mut path = Vec::new();
        let mut at = end;
        loop {
            let (from, label) = came_from[&at];
            path.push((from, label));
            if from == start {
                break;
            }
            at = from;
        }
        path.reverse();
        path
    }
}
