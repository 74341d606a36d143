//! Follows who waits for whom, to find the deadlocks and the cause of each stall.
//!
//! In the graph, a stuck mutex leads to the party that holds it, and a party to each mutex that it
//! waits for. With parties as nodes, a task that holds many and waits for many adds the sum of the
//! two in edges, and not their product. A running section is like a mutex that its task holds.
//!
//! The first nodes are the stalls, under their indices. Each edge is labelled with its call.

use alloc::sync::Arc;
use alloc::vec;
use alloc::vec::Vec;
use std::collections::{HashMap, HashSet};

use super::graph::{Graph, Node};
use super::stall::{Blamed, Call, Manner, Stall, Verdict};
use super::verdict::Finding;
use crate::diagnostics::books::{Entry, Party, Section};
use crate::diagnostics::clock::Stamp;

pub(super) fn explain(
    findings: Vec<Finding>,
    sections: &[Section],
    now: Stamp,
    was_chosen: impl Fn(&Stall) -> bool,
) -> Vec<Stall> {
    let graph = who_waits_for_whom(&findings, sections, now);
    let mut stalls: Vec<Stall> = findings.into_iter().map(|finding| finding.stall).collect();
    // For each node, the stall that keeps it stuck.
    let mut causes: Vec<Option<Node>> = vec![None; graph.len()];
    graph.for_each_component(|component| {
        let cause = match *component {
            [node] => {
                let further = graph.successors(node).find_map(|next| causes[next]);
                further.or((node < stalls.len()).then_some(node))
            }
            _ => mark_deadlock(&graph, component, &mut stalls, &was_chosen),
        };
        component.iter().for_each(|&node| causes[node] = cause);
    });
    for (node, cause) in causes.into_iter().enumerate().take(stalls.len()) {
        if let Some(cause) = cause.filter(|&cause| cause != node) {
            stalls[node].cause = stalls[cause].mutex;
            stalls[cause].effects += 1;
        }
    }
    stalls
}

fn who_waits_for_whom(findings: &[Finding], sections: &[Section], now: Stamp) -> Graph<Call> {
    let mut graph = Graph::new(findings.len());
    // Only a party that holds something can pass a stall on.
    let mut holders = HashMap::<Party, Node>::new();
    let mut add_holder = |graph: &mut Graph<Call>, held: Node, party: Party, call: Call| {
        let holder = *holders.entry(party).or_insert_with(|| graph.add_node());
        graph.add_edge(held, holder, call);
    };

    let mut held_by = HashMap::<(u64, Party), Node>::new();
    for (node, Finding { stall, .. }) in findings.iter().enumerate() {
        // Whoever holds a futurelocked mutex is only passing through.
        let holder = stall.holder.filter(|_| stall.verdict == Verdict::SlowHolder);
        if let Some(call @ Call { party: Some(party), .. }) = holder {
            add_holder(&mut graph, node, party, call);
            held_by.insert((stall.mutex, party), node);
        }
    }

    let mut awaited = Vec::new();
    for &Section { mutex, caller, runner } in sections {
        // If the section's own mutex is stuck, that stall stands for the section.
        let node = held_by.get(&(mutex, runner)).copied().unwrap_or_else(|| {
            let (node, entry) = (graph.add_node(), Entry { party: Some(runner), ..caller });
            add_holder(&mut graph, node, runner, Call::new(&entry, now, Manner::Plain));
            node
        });
        awaited.push((node, Call::new(&caller, now, Manner::AwaitingSection)));
    }

    let waits = findings.iter().enumerate();
    let waits = waits.flat_map(|(node, it)| it.held_up.iter().map(move |&call| (node, call)));
    for (wanted, call) in waits.chain(awaited) {
        if let Some(&waiter) = call.party.and_then(|party| holders.get(&party)) {
            graph.add_edge(waiter, wanted, call);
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
    component: &[Node],
    stalls: &mut [Stall],
    was_chosen: impl Fn(&Stall) -> bool,
) -> Option<Node> {
    let members: HashSet<Node> = component.iter().copied().collect();
    let holder = |stall: Node| graph.successors(stall).next();
    let waits = component.iter().flat_map(|&from| graph.successors(from).map(move |to| (from, to)));
    let (waits_for_itself, .., cause) = waits
        .filter(|(_, to)| *to < stalls.len() && members.contains(to))
        .map(|(from, to)| {
            (holder(to) == Some(from), !was_chosen(&stalls[to]), stalls[to].mutex, to)
        })
        .min()?;
    let skip = holder(cause).filter(|_| !waits_for_itself).map(|holder| (holder, cause));
    let cycle = graph.cycle(cause, &members, skip);

    // Twice over, so that each mutex on the cycle can have a slice that starts at its own holder.
    let calls: Arc<[Call]> = cycle.iter().chain(&cycle).map(|(_, call)| **call).collect();
    let on_the_cycle = cycle.iter().enumerate().map(|(start, (node, _))| (*node, start));
    for (node, start) in component.iter().map(|&node| (node, 0)).chain(on_the_cycle) {
        if let Some(stall) = stalls.get_mut(node) {
            stall.verdict = Verdict::Deadlock;
            stall.blamed = Blamed { calls: Arc::clone(&calls), range: start..start + cycle.len() };
        }
    }
    Some(cause)
}
