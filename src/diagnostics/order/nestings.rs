//! The graph of which lock was asked for under which, and its cycles.
//!
//! Cycles are looked for only on request, and just before a lock that could be on one is forgotten.

use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use alloc::vec::Vec;
use core::ops::RangeInclusive;
use core::{iter, mem};
use std::collections::{HashMap, HashSet};

use super::inversion::{Edge, Inversion};
use crate::diagnostics::graph::{Graph, Vertex};
use crate::diagnostics::label::{Identity, Site};

/// Stands for the guard of a nesting that is confirmed.
const CONFIRMED: u64 = 0;
/// How many dropped locks are kept because they are on a cycle that may yet be confirmed.
const LINGERING: usize = 64;

#[derive(Clone, Copy)]
pub(super) struct Nesting {
    pub(super) held: Site,
    pub(super) asked: Site,
    /// The first call to have asked so.
    pub(super) visit: u64,
    /// Of whichever of the two guards was dropped first, if they may be in different branches.
    pub(super) offset: Option<usize>,
}

impl Nesting {
    fn lines(&self) -> (Site, Site) {
        (self.held, self.asked)
    }
}

/// One lock, the visit that holds or else [`CONFIRMED`], and the other lock.
pub(super) type Link = (u64, u64, u64);
/// Each inversion, by the pairs of lines that it has.
type Found = BTreeMap<BTreeSet<(Site, Site)>, Inversion>;

#[derive(Default)]
pub(super) struct Nestings {
    /// Those that have been in a nesting, with the `version` at which each was last searched.
    locks: BTreeMap<u64, (Identity, u64)>,
    /// From the lock that was held to the one that was asked for.
    onward: BTreeMap<Link, Vec<Nesting>>,
    /// The same links, the other way round.
    back: BTreeSet<Link>,
    /// How many of the links are not confirmed.
    supposed: usize,
    /// How many nestings have been confirmed.
    version: u64,
    lingering: VecDeque<u64>,
    /// What the searches before a lock was forgotten have found.
    found: Found,
}

/// Every link that starts with `lock`.
fn links(lock: u64) -> RangeInclusive<Link> {
    (lock, 0, 0)..=(lock, u64::MAX, u64::MAX)
}

impl Nestings {
    pub(super) fn suppose(
        &mut self,
        held: &Identity,
        guard: u64,
        asked: &Identity,
        nesting: Nesting,
    ) {
        if !self.has((held.id, CONFIRMED, asked.id), &nesting) {
            for lock in [held, asked] {
                self.locks.entry(lock.id).or_insert_with(|| (lock.clone(), 0));
            }
            self.add((held.id, guard, asked.id), nesting);
        }
    }

    /// Confirms or strikes out each nesting of the locks `within` one guard, unless `is_true`
    /// cannot tell yet.
    pub(super) fn settle(
        &mut self,
        (from, guard): (u64, u64),
        within: RangeInclusive<u64>,
        mut is_true: impl FnMut(u64, &mut Nesting) -> Option<bool>,
    ) {
        let supposed = (from, guard, *within.start())..=(from, guard, *within.end());
        let supposed: Vec<Link> = self.onward.range(supposed).map(|(&link, _)| link).collect();
        let mut is_changed = false;
        for link @ (.., to) in supposed {
            for mut nesting in self.remove(link) {
                let answer = is_true(to, &mut nesting);
                is_changed |= answer.is_some();
                match answer {
                    Some(true) => {
                        self.version += u64::from(self.add((from, CONFIRMED, to), nesting))
                    }
                    Some(false) => {}
                    None => _ = self.add(link, nesting),
                }
            }
        }
        if is_changed {
            mem::take(&mut self.lingering).into_iter().for_each(|lock| self.dropped(lock));
        }
    }

    pub(super) fn knows(&self, lock: u64) -> bool {
        self.locks.contains_key(&lock)
    }

    pub(super) fn dropped(&mut self, lock: u64) {
        if self.supposed == 0 || !self.is_on_a_cycle(lock) {
            return self.forget(lock);
        }
        self.lingering.push_back(lock);
        if self.lingering.len() > LINGERING {
            self.lingering.pop_front().into_iter().for_each(|oldest| self.forget(oldest));
        }
    }

    /// `counts` says of a guard whether what is only supposed of it is to be taken as true.
    pub(super) fn inversions(&self, counts: impl Fn((u64, u64)) -> bool) -> Vec<Inversion> {
        let mut found = self.found.clone();
        self.search(self.onward.keys().map(|&(from, ..)| from), counts, &mut found);
        found.into_values().collect()
    }

    fn has(&self, link: Link, nesting: &Nesting) -> bool {
        self.onward.get(&link).is_some_and(|all| all.iter().any(|it| it.lines() == nesting.lines()))
    }

    /// Says whether it is new.
    fn add(&mut self, link @ (from, guard, to): Link, nesting: Nesting) -> bool {
        let is_new = !self.has(link, &nesting);
        if is_new {
            self.onward.entry(link).or_insert_with(|| Vec::with_capacity(1)).push(nesting);
            self.supposed += usize::from(self.back.insert((to, guard, from)) && guard != CONFIRMED);
        }
        is_new
    }

    fn remove(&mut self, link @ (from, guard, to): Link) -> Vec<Nesting> {
        self.supposed -= usize::from(self.back.remove(&(to, guard, from)) && guard != CONFIRMED);
        self.onward.remove(&link).unwrap_or_default()
    }

    /// Walks both ways at once, so that this takes as long as the shorter of the two walks.
    fn is_on_a_cycle(&self, lock: u64) -> bool {
        let onward = walk(lock, |it| self.onward.range(links(it)).map(|it| it.0.2));
        let back = walk(lock, |it| self.back.range(links(it)).map(|it| it.2));
        onward.zip(back).any(|(one, other)| one == lock || other == lock)
    }

    fn forget(&mut self, lock: u64) {
        let Some(&(_, searched)) = self.locks.get(&lock) else { return };
        if searched != self.version && self.is_on_a_cycle(lock) {
            let mut found = mem::take(&mut self.found);
            for seen in self.search([lock].into_iter(), |_| false, &mut found) {
                self.locks.entry(seen).and_modify(|(_, searched)| *searched = self.version);
            }
            self.found = found;
        }
        while let Some((&link, _)) = self.onward.range(links(lock)).next() {
            self.remove(link);
        }
        while let Some(&(_, guard, from)) = self.back.range(links(lock)).next() {
            self.remove((from, guard, lock));
        }
        self.locks.remove(&lock);
    }

    /// Adds the cycles that `roots` lead to, and returns every lock that they lead to.
    fn search(
        &self,
        roots: impl Iterator<Item = u64>,
        counts: impl Fn((u64, u64)) -> bool,
        found: &mut Found,
    ) -> Vec<u64> {
        let (mut graph, mut ids, mut vertices) = (Graph::new(0), Vec::new(), HashMap::new());
        let mut vertex_of = |lock: u64, graph: &mut Graph<Nesting>, ids: &mut Vec<u64>| {
            *vertices.entry(lock).or_insert_with(|| (ids.push(lock), graph.add_vertex()).1)
        };
        roots.for_each(|root| _ = vertex_of(root, &mut graph, &mut ids));
        let mut next = 0;
        while let Some(&lock) = ids.get(next) {
            for (&(_, guard, to), all) in self.onward.range(links(lock)) {
                for nesting in all.iter().filter(|_| guard == CONFIRMED || counts((lock, guard))) {
                    let to = vertex_of(to, &mut graph, &mut ids);
                    graph.add_edge(next, to, *nesting);
                }
            }
            next += 1;
        }
        graph.for_each_component(|component| {
            for_each_cycle(&graph, component, |cycle| {
                let edge = |&(vertex, nesting): &(Vertex, &Nesting)| {
                    Edge::new(self.locks[&ids[vertex]].0.clone(), nesting.held, nesting.asked)
                };
                let lines = cycle.iter().map(|(_, nesting)| nesting.lines()).collect();
                found
                    .entry(lines)
                    .or_insert_with(|| Inversion::new(cycle.iter().map(edge).collect()));
            });
        });
        ids
    }
}

/// The far end of each link that can be reached from `start`, one link at a time.
fn walk<I: Iterator<Item = u64>>(start: u64, ends: impl Fn(u64) -> I) -> impl Iterator<Item = u64> {
    let (mut seen, mut path) = (BTreeSet::new(), Vec::from([ends(start)]));
    iter::from_fn(move || {
        loop {
            match path.last_mut()?.next() {
                Some(lock) => {
                    path.extend(seen.insert(lock).then(|| ends(lock)));
                    return Some(lock);
                }
                None => _ = path.pop(),
            }
        }
    })
}

/// For each pair of lines among the edges of a component, visits the shortest cycle through the
/// first such edge, or every cycle of two. All the cycles could be too many to count.
fn for_each_cycle<'g>(
    graph: &'g Graph<Nesting>,
    component: &[Vertex],
    mut visit: impl FnMut(&[(Vertex, &'g Nesting)]),
) {
    let (members, mut shown) = (component.iter().copied().collect::<HashSet<_>>(), BTreeSet::new());
    for &from in component {
        for (to, nesting) in graph.edges(from).iter().filter(|(to, _)| members.contains(to)) {
            if from == *to {
                visit(&[(from, nesting)]);
            } else if shown.insert(nesting.lines()) {
                let mut cycle = graph.path((*to, from), &members, |_, _| false);
                if cycle.len() == 1 {
                    let replies = graph.edges(*to).iter().filter(|(back, _)| *back == from);
                    replies.for_each(|(_, reply)| visit(&[(from, nesting), (*to, reply)]));
                } else {
                    cycle.push((from, nesting));
                    visit(&cycle);
                }
            }
        }
    }
}
