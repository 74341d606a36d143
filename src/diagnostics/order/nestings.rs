//! The graph of which lock was asked for under which, and its cycles.
//!
//! Cycles are looked for only on request, and just before a lock that could be on one is forgotten.

use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use alloc::vec::Vec;
use core::mem;
use core::ops::RangeInclusive;
use std::collections::{HashMap, HashSet};

use super::inversion::{Edge, Inversion};
use crate::diagnostics::graph::{Graph, Vertex};
use crate::diagnostics::label::{Identity, Site};

/// Stands for the guard of a nesting that is confirmed.
const CONFIRMED: u64 = 0;
/// How many dropped locks are kept until what was supposed of them is settled.
const LINGERING: usize = 64;

#[derive(Clone, Copy)]
pub(super) struct Nesting {
    pub(super) held: Site,
    pub(super) asked: Site,
    /// The first call to have asked so.
    pub(super) visit: u64,
}

impl Nesting {
    fn lines(&self) -> (Site, Site) {
        (self.held, self.asked)
    }
}

/// One lock, the visit that holds or else [`CONFIRMED`], and the other lock.
type Link = (u64, u64, u64);
/// Each inversion, by the pairs of lines that it has.
type Found = BTreeMap<BTreeSet<(Site, Site)>, Inversion>;

#[derive(Default)]
pub(super) struct Nestings {
    /// Those that have been in a nesting, with the `version` at which each was last searched.
    locks: HashMap<u64, (Identity, u64)>,
    /// From the lock that was held to the one that was asked for.
    onward: BTreeMap<Link, Vec<Nesting>>,
    /// The same links, the other way round.
    back: BTreeSet<Link>,
    /// How many nestings have been confirmed.
    version: u64,
    lingering: VecDeque<u64>,
    /// What the searches before a lock was forgotten have found.
    found: Found,
}

fn links(lock: u64, guards: RangeInclusive<u64>) -> RangeInclusive<Link> {
    (lock, *guards.start(), 0)..=(lock, *guards.end(), u64::MAX)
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

    /// Confirms or strikes out each nesting in one guard.
    pub(super) fn settle(
        &mut self,
        from: u64,
        guard: u64,
        is_true: impl Fn(u64, &Nesting) -> bool,
    ) {
        let mut is_changed = false;
        while let Some((&(.., to), _)) = self.onward.range(links(from, guard..=guard)).next() {
            for nesting in self.remove((from, guard, to)).into_iter().filter(|it| is_true(to, it)) {
                self.version += u64::from(self.add((from, CONFIRMED, to), nesting));
            }
            is_changed = true;
        }
        if is_changed {
            mem::take(&mut self.lingering).into_iter().for_each(|lock| self.dropped(lock));
        }
    }

    pub(super) fn knows(&self, lock: u64) -> bool {
        self.locks.contains_key(&lock)
    }

    pub(super) fn dropped(&mut self, lock: u64) {
        let is_supposed = self.back.range(links(lock, 1..=u64::MAX)).next().is_some();
        if !(is_supposed && self.is_between(lock)) {
            return self.forget(lock);
        }
        self.lingering.push_back(lock);
        if self.lingering.len() > LINGERING {
            self.lingering.pop_front().into_iter().for_each(|oldest| self.forget(oldest));
        }
    }

    /// `counts` says which of the nestings that are only supposed are to be taken as true.
    pub(super) fn inversions(
        &self,
        counts: impl Fn(u64, u64, u64, &Nesting) -> bool,
    ) -> Vec<Inversion> {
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
            self.back.insert((to, guard, from));
        }
        is_new
    }

    fn remove(&mut self, link @ (from, guard, to): Link) -> Vec<Nesting> {
        self.back.remove(&(to, guard, from));
        self.onward.remove(&link).unwrap_or_default()
    }

    /// Whether links lead both to the lock and from it, as they do on a cycle.
    fn is_between(&self, lock: u64) -> bool {
        let all = || links(lock, 0..=u64::MAX);
        self.back.range(all()).next().is_some() && self.onward.range(all()).next().is_some()
    }

    fn forget(&mut self, lock: u64) {
        let Some(&(_, searched)) = self.locks.get(&lock) else { return };
        if searched != self.version && self.is_between(lock) {
            let mut found = mem::take(&mut self.found);
            for seen in self.search([lock].into_iter(), |_, _, _, _| false, &mut found) {
                self.locks.entry(seen).and_modify(|(_, searched)| *searched = self.version);
            }
            self.found = found;
        }
        while let Some((&link, _)) = self.onward.range(links(lock, 0..=u64::MAX)).next() {
            self.remove(link);
        }
        while let Some(&(_, guard, from)) = self.back.range(links(lock, 0..=u64::MAX)).next() {
            self.remove((from, guard, lock));
        }
        self.locks.remove(&lock);
    }

    /// Adds the cycles that `roots` lead to, and returns every lock that they lead to.
    fn search(
        &self,
        roots: impl Iterator<Item = u64>,
        counts: impl Fn(u64, u64, u64, &Nesting) -> bool,
        found: &mut Found,
    ) -> Vec<u64> {
        let (mut graph, mut ids, mut vertices) = (Graph::new(0), Vec::new(), HashMap::new());
        let mut vertex_of = |lock: u64, graph: &mut Graph<Nesting>, ids: &mut Vec<u64>| {
            *vertices.entry(lock).or_insert_with(|| (ids.push(lock), graph.add_vertex()).1)
        };
        roots.for_each(|root| _ = vertex_of(root, &mut graph, &mut ids));
        let mut next = 0;
        while let Some(&lock) = ids.get(next) {
            for (&(_, guard, to), all) in self.onward.range(links(lock, 0..=u64::MAX)) {
                for nesting in
                    all.iter().filter(|it| guard == CONFIRMED || counts(lock, guard, to, it))
                {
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
