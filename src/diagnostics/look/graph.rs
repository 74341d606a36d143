//! A directed graph, and the two searches that a look needs. Both take linear time, and neither
//! recurses, since a chain may be as long as there are tasks.

use alloc::collections::VecDeque;
use alloc::vec;
use alloc::vec::Vec;
use std::collections::{HashMap, HashSet};

pub(super) type Node = usize;

/// For each node, where its edges lead, and their labels.
pub(super) struct Graph<L>(Vec<Vec<(Node, L)>>);

impl<L> Graph<L> {
    /// A graph of the nodes below `nodes`.
    pub(super) fn new(nodes: usize) -> Self {
        Self((0..nodes).map(|_| Vec::new()).collect())
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn add_node(&mut self) -> Node {
        self.0.push(Vec::new());
        self.0.len() - 1
    }

    pub(super) fn add_edge(&mut self, from: Node, to: Node, label: L) {
        // Most nodes have one edge, and a vector would start with room for four.
        if self.0[from].is_empty() {
            self.0[from].reserve_exact(1);
        }
        self.0[from].push((to, label));
    }

    pub(super) fn successors(&self, node: Node) -> impl Iterator<Item = Node> {
        self.0[node].iter().map(|&(to, _)| to)
    }

    /// Visits each largest set of nodes that can all reach one another, after every set that it
    /// leads to. This is the path-based search for strongly connected components.
    pub(super) fn for_each_component(&self, mut visit: impl FnMut(&[Node])) {
        #[derive(Clone, Copy)]
        enum Mark {
            Unseen,
            /// At this index of `open`.
            Open(usize),
            Visited,
        }

        let mut marks = vec![Mark::Unseen; self.len()];
        // The nodes that are seen and not yet visited, and the indices where a component may start.
        let (mut open, mut starts) = (Vec::<Node>::new(), Vec::<usize>::new());
        // The path of the search: each node's index in `open`, and its edges that are left.
        let mut path = Vec::new();
        for root in 0..self.len() {
            let mut next = Some(root);
            loop {
                match next.map(|node| (node, marks[node])) {
                    Some((node, Mark::Unseen)) => {
                        marks[node] = Mark::Open(open.len());
                        starts.push(open.len());
                        path.push((open.len(), self.successors(node)));
                        open.push(node);
                    }
                    Some((_, Mark::Open(index))) => {
                        while starts.last().is_some_and(|&start| start > index) {
                            starts.pop();
                        }
                    }
                    Some((_, Mark::Visited)) => {}
                    None => {
                        let finished = path.pop().map(|(index, _)| index);
                        if let Some(start) = finished.filter(|index| starts.last() == Some(index)) {
                            starts.pop();
                            visit(&open[start..]);
                            open.drain(start..).for_each(|node| marks[node] = Mark::Visited);
                        }
                    }
                }
                let Some((_, successors)) = path.last_mut() else { break };
                next = successors.next();
            }
        }
    }

    /// The shortest cycle through `start` that stays in `within` and avoids the edges that `skip`
    /// names by their two ends. It gives each node from `start` on, with the label of its edge out.
    pub(super) fn cycle(
        &self,
        start: Node,
        within: &HashSet<Node>,
        skip: Option<(Node, Node)>,
    ) -> Vec<(Node, &L)> {
        let mut came_from = HashMap::<Node, (Node, &L)>::new();
        let mut frontier = VecDeque::from([start]);
        while let Some(from) = frontier.pop_front().filter(|_| !came_from.contains_key(&start)) {
            for (to, label) in &self.0[from] {
                if within.contains(to) && skip != Some((from, *to)) {
                    came_from.entry(*to).or_insert_with(|| {
                        frontier.push_back(*to);
                        (from, label)
                    });
                }
            }
        }
        let (mut cycle, mut at) = (Vec::new(), start);
        while let Some(step) = came_from.remove(&at) {
            cycle.push(step);
            at = step.0;
        }
        cycle.reverse();
        cycle
    }
}
