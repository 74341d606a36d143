//! Finds the deadlocks among the stuck locks, and the cause of each stall.

use alloc::sync::Arc;
use alloc::vec;
use alloc::vec::Vec;
use core::cmp::Reverse;
use std::collections::HashSet;

use super::report::{Blamed, Stall, Verdict};
use super::verdict::{Finding, Look};
use super::wait_graph::who_waits_for_whom;
use crate::diagnostics::call::Call;
use crate::diagnostics::graph::{Graph, Vertex};
use crate::diagnostics::label::Identity;
use crate::diagnostics::record::CONTENDED;

/// Finds every stuck lock, the oldest first. A stall that `was_chosen` stays the cause of its
/// deadlock.
pub(super) fn explain(look: &Look, was_chosen: impl Fn(&Stall) -> bool) -> Vec<Finding> {
    let mut findings = Vec::new();
    CONTENDED.for_each(|record| findings.extend(look.examine(record)));
    if findings.is_empty() {
        return findings;
    }
    findings.sort_by_cached_key(|it| (Reverse(it.stall.age), it.stall.lock.id));
    let graph = who_waits_for_whom(look, &findings);

    // For each vertex, the stall that keeps it stuck.
    let mut causes: Vec<Option<Vertex>> = vec![None; graph.len()];
    graph.for_each_component(|component| {
        let cause = match *component {
            [vertex] => {
                let further = graph.successors(vertex).find_map(|next| causes[next]);
                further.or((vertex < findings.len()).then_some(vertex))
            }
            _ => mark_deadlock(&graph, component, &mut findings, &was_chosen),
        };
        for &vertex in component {
            causes[vertex] = cause;
        }
    });
    for (vertex, cause) in causes.into_iter().enumerate().take(findings.len()) {
        if let Some(cause) = cause.filter(|&cause| cause != vertex) {
            findings[vertex].stall.cause = Some(findings[cause].stall.lock.clone());
            findings[cause].stall.effects += 1;
        }
    }
    findings
}

/// A lock that could be named as the cause of a deadlock. The least is chosen.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    /// A cycle of several tasks is better evidence than a task that waits for itself.
    is_held_by_its_waiter: bool,
    /// This and the id keep the choice the same from one look to the next.
    is_new: bool,
    lock_id: u64,
    vertex: Vertex,
}

/// Gives the verdict to every stall of a component that has cycles, and picks one as the cause.
fn mark_deadlock(
    graph: &Graph<Call>,
    component: &[Vertex],
    findings: &mut [Finding],
    was_chosen: impl Fn(&Stall) -> bool,
) -> Option<Vertex> {
    let members: HashSet<Vertex> = component.iter().copied().collect();
    let edges =
        || component.iter().flat_map(|&from| graph.successors(from).map(move |to| (from, to)));
    let holds: HashSet<(Vertex, Vertex)> =
        edges().filter(|&(from, _)| from < findings.len()).collect();
    let waits = edges().filter(|(_, to)| *to < findings.len() && members.contains(to));
    let candidates = waits.map(|(task, lock)| Candidate {
        is_held_by_its_waiter: holds.contains(&(lock, task)),
        is_new: !was_chosen(&findings[lock].stall),
        lock_id: findings[lock].stall.lock.id,
        vertex: lock,
    });
    let Candidate { vertex: cause, is_held_by_its_waiter, .. } = candidates.min()?;
    let skips = |from, to| !is_held_by_its_waiter && to == cause && holds.contains(&(to, from));
    let cycle = graph.path((cause, cause), &members, skips);

    // Twice over, so that each lock on the cycle can have a slice that starts at its own holder.
    let twice = || cycle.iter().chain(&cycle);
    let calls: Arc<[Call]> = twice().map(|(_, call)| **call).collect();
    let named = |&(vertex, _): &(Vertex, _)| {
        let lock = &findings.get(vertex)?.stall.lock;
        lock.name().is_some().then(|| lock.clone())
    };
    let named: Arc<[Option<Identity>]> = twice().step_by(2).map(named).collect();
    let on_the_cycle = cycle.iter().enumerate().map(|(start, (vertex, _))| (*vertex, start));
    for (vertex, start) in component.iter().map(|&vertex| (vertex, 0)).chain(on_the_cycle) {
        if let Some(Finding { stall, .. }) = findings.get_mut(vertex) {
            let (calls, range) = (Arc::clone(&calls), start..start + cycle.len());
            stall.verdict = Verdict::Deadlock;
            stall.blamed = Blamed { calls, range, named: Arc::clone(&named) };
        }
    }
    Some(cause)
}
