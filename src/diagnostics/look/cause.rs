//! Follows who waits for whom, to find the deadlocks and the cause of each stall.
//!
//! In the graph, a stuck lock leads to each party that holds it, and a party to each lock that it
//! waits for. With parties as vertices, a task that holds many and waits for many adds the sum of
//! the two in edges, and not their product. A running section is like a lock that its task holds,
//! and so is a queued writer's place, for the readers behind it.
//!
//! The first vertices are the stalls, under their indices. Each edge is labelled with its call.

use alloc::sync::Arc;
use alloc::vec;
use alloc::vec::Vec;
use core::cmp::Reverse;
use std::collections::{HashMap, HashSet};

use super::stall::{Blamed, Call, Manner, Stall, Verdict};
use super::verdict::{Finding, Look};
use crate::diagnostics::books::{Note, Party, scan};
use crate::diagnostics::graph::{Graph, Vertex};

/// Finds every stall, the oldest first, and gives each all but its waiters. A stall that
/// `was_chosen` stays the cause of its deadlock.
pub(super) fn explain(look: &Look, was_chosen: impl Fn(&Stall) -> bool) -> Vec<Stall> {
    let mut found = Vec::new();
    scan(|ledger, _| look.judge(ledger), |stall| found.push(stall));
    found.retain_mut(|(stall, finding)| look.list_readers(stall, *finding).is_some());
    if found.is_empty() {
        return Vec::new();
    }
    found.sort_unstable_by_key(|(stall, _)| (Reverse(stall.age), stall.lock.id));
    let graph = who_waits_for_whom(look, &found);
    let mut stalls: Vec<Stall> = found.into_iter().map(|(stall, _)| stall).collect();
    // For each vertex, the stall that keeps it stuck.
    let mut causes: Vec<Option<Vertex>> = vec![None; graph.len()];
    graph.for_each_component(|component| {
        let cause = match *component {
            [vertex] => {
                let further = graph.successors(vertex).find_map(|next| causes[next]);
                further.or((vertex < stalls.len()).then_some(vertex))
            }
            _ => mark_deadlock(&graph, component, &mut stalls, &was_chosen),
        };
        component.iter().for_each(|&vertex| causes[vertex] = cause);
    });
    for (vertex, cause) in causes.into_iter().enumerate().take(stalls.len()) {
        if let Some(cause) = cause.filter(|&cause| cause != vertex) {
            stalls[vertex].cause = Some(stalls[cause].lock.clone());
            stalls[cause].effects += 1;
        }
    }
    stalls
}

/// The guards that keep a stall stuck. Whoever holds a futurelocked lock is only passing through.
fn guards(stall: &Stall) -> impl Iterator<Item = (Party, Call)> {
    let blamed = stall.blamed().iter().filter(|_| stall.verdict == Verdict::SlowHolder);
    blamed.filter_map(|&call| Some((call.party?, call)))
}

fn who_waits_for_whom(look: &Look, found: &[(Stall, Finding)]) -> Graph<Call> {
    let mut graph = Graph::new(found.len());
    // Only a party that holds something can pass a stall on.
    let mut holders = HashMap::<Party, Vertex>::with_capacity(found.len());
    for (party, _) in found.iter().flat_map(|(stall, _)| guards(stall)) {
        holders.entry(party).or_insert_with(|| graph.add_vertex());
    }

    let (mut awaited, mut held_by) = (Vec::new(), None);
    look.each_errand(|errand| {
        let held_by: &HashMap<(u64, Party), Vertex> = held_by.get_or_insert_with(|| {
            let stalls = found.iter().map(|(stall, _)| stall).enumerate();
            stalls.filter_map(|(at, it)| Some(((it.lock.id, guards(it).next()?.0), at))).collect()
        });
        // If the section's own lock is stuck, that stall stands for the section.
        let vertex = held_by.get(&(errand.lock, errand.runner)).copied().unwrap_or_else(|| {
            let runner = *holders.entry(errand.runner).or_insert_with(|| graph.add_vertex());
            let (section, note) =
                (graph.add_vertex(), Note { party: Some(errand.runner), ..errand.caller });
            graph.add_edge(section, runner, Call::new(&note, look.now, Manner::Plain));
            section
        });
        awaited.push((vertex, Call::new(&errand.caller, look.now, Manner::AwaitingSection)));
    });

    let holder = |party: Option<Party>| holders.get(&party?).copied();
    for (lock, (stall, finding)) in found.iter().enumerate() {
        let mut place_of_writer = None;
        for call in look.held_up(stall, |note| holder(note.party).is_some()) {
            let wanted = match finding.writer.filter(|_| call.site.reads()) {
                Some(writer) => *place_of_writer.get_or_insert_with(|| {
                    let (place, party) = (graph.add_vertex(), graph.add_vertex());
                    graph.add_edge(place, party, Call { manner: Manner::Ahead, ..writer });
                    graph.add_edge(party, lock, writer);
                    place
                }),
                None => lock,
            };
            holder(call.party).into_iter().for_each(|waiter| graph.add_edge(waiter, wanted, call));
        }
    }
    for (wanted, call) in awaited {
        holder(call.party).into_iter().for_each(|waiter| graph.add_edge(waiter, wanted, call));
    }

    for (lock, (stall, finding)) in found.iter().enumerate() {
        let is_waiting = |(party, _)| !graph.edges(holders[&party]).is_empty();
        if !finding.is_full || guards(stall).all(is_waiting) {
            guards(stall).for_each(|(party, call)| graph.add_edge(lock, holders[&party], call));
        }
    }
    graph
}

/// Gives the verdict to every stall of a component that has cycles, and picks one as the cause.
///
/// A cycle of several tasks is better evidence than a task that waits for itself, and is preferred.
/// After that comes the stall that was chosen before, and then the lowest id, so that the choice
/// stays the same from one look to the next.
fn mark_deadlock(
    graph: &Graph<Call>,
    component: &[Vertex],
    stalls: &mut [Stall],
    was_chosen: impl Fn(&Stall) -> bool,
) -> Option<Vertex> {
    let members: HashSet<Vertex> = component.iter().copied().collect();
    let edges =
        || component.iter().flat_map(|&from| graph.successors(from).map(move |to| (from, to)));
    let holds: HashSet<(Vertex, Vertex)> =
        edges().filter(|(from, _)| *from < stalls.len()).collect();
    let (waits_for_itself, .., cause) = edges()
        .filter(|(_, to)| *to < stalls.len() && members.contains(to))
        .map(|(from, to)| {
            (holds.contains(&(to, from)), !was_chosen(&stalls[to]), stalls[to].lock.id, to)
        })
        .min()?;
    let skips = |from, to| !waits_for_itself && to == cause && holds.contains(&(to, from));
    let cycle = graph.path((cause, cause), &members, skips);

    // Twice over, so that each lock on the cycle can have a slice that starts at its own holder.
    let twice = || cycle.iter().chain(&cycle);
    let calls: Arc<[Call]> = twice().map(|(_, call)| **call).collect();
    let named = |&(vertex, _): &(Vertex, _)| stalls.get(vertex).filter(|it| it.name().is_some());
    let named = (cycle.iter().any(|step| named(step).is_some()))
        .then(|| twice().step_by(2).map(|step| Some(named(step)?.lock.clone())).collect());
    let on_the_cycle = cycle.iter().enumerate().map(|(start, (vertex, _))| (*vertex, start));
    for (vertex, start) in component.iter().map(|&vertex| (vertex, 0)).chain(on_the_cycle) {
        if let Some(stall) = stalls.get_mut(vertex) {
            let (calls, range) = (Arc::clone(&calls), start..start + cycle.len());
            stall.verdict = Verdict::Deadlock;
            stall.blamed = Blamed { calls, range, named: Option::clone(&named) };
        }
    }
    Some(cause)
}
