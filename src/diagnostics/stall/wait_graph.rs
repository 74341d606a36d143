//! The graph of who waits for whom.
//!
//! A stuck lock leads to each task that holds it, and a task to each lock that it waits for. With
//! tasks as vertices, one that holds many and waits for many adds the sum of the two in edges, and
//! not their product. A running section is like a lock that its task holds, and so is a queued
//! writer's place, for the readers behind it.
//!
//! The locks are read at different moments, so a cycle could be made of edges that never existed
//! together. To rule that out, the holds are read first, then the waits, and then the holds again.
//! A hold counts only if both readings have it, and so it lasted through every wait that was seen.

use alloc::vec::Vec;
use std::collections::HashMap;

use super::verdict::{Finding, Look, Obstacle};
use crate::diagnostics::call::{Activity, Call};
use crate::diagnostics::clock::Stamp;
use crate::diagnostics::graph::{Graph, Vertex};
use crate::diagnostics::record::{ALL, CallRecord, Holder, LastTry, SECTIONS, Waiter};
use crate::diagnostics::task::Task;

/// The first vertices are the findings, under their indices. Each edge is labelled with its call.
pub(super) fn who_waits_for_whom(look: &Look, findings: &[Finding]) -> Graph<Call> {
    let graph = Graph::new(findings.len());
    let mut builder = Builder { look, graph, holders: HashMap::new(), newest_holds: None };
    for guard in findings.iter().flat_map(|finding| &finding.guards) {
        if let Some(task) = guard.call.task {
            builder.add_holder(task);
        }
    }
    let awaited = builder.add_sections(findings);
    for (lock, finding) in findings.iter().enumerate() {
        builder.add_waits(lock, finding);
    }
    for (section, call) in awaited {
        builder.add_wait(call, section);
    }
    for (lock, finding) in findings.iter().enumerate() {
        builder.add_confirmed_holds(lock, finding);
    }
    builder.graph
}

struct Builder<'a> {
    look: &'a Look,
    graph: Graph<Call>,
    /// Only a task that holds something can pass a stall on, so no other has a vertex.
    holders: HashMap<Task, Vertex>,
    /// When each of those took the newest of all its guards. Few looks need this.
    newest_holds: Option<HashMap<Task, Stamp>>,
}

impl Builder<'_> {
    fn add_holder(&mut self, task: Task) -> Vertex {
        *self.holders.entry(task).or_insert_with(|| self.graph.add_vertex())
    }

    fn vertex_of(&self, task: Option<Task>) -> Option<Vertex> {
        self.holders.get(&task?).copied()
    }

    fn add_wait(&mut self, call: Call, wanted: Vertex) {
        if let Some(task) = self.vertex_of(call.task) {
            self.graph.add_edge(task, wanted, call);
        }
    }

    /// Returns the vertex of each section that has been awaited for long, with the call that waits.
    fn add_sections(&mut self, findings: &[Finding]) -> Vec<(Vertex, Call)> {
        let (now, mut sections) = (self.look.now, Vec::new());
        SECTIONS.for_each(|section| sections.push(section));
        sections.retain(|section| self.look.is_old(section.caller.since));
        if sections.is_empty() {
            return Vec::new();
        }
        let mut stuck = HashMap::new();
        for (vertex, finding) in findings.iter().enumerate() {
            if let Some(guard) = finding.guards.first() {
                stuck.insert((finding.stall.lock.id, guard.call.task), vertex);
            }
        }
        let mut awaited = Vec::new();
        for section in sections {
            // If the section's own lock is stuck, that stall stands for the section.
            let own_lock = stuck.get(&(section.lock_id, Some(section.runner))).copied();
            let vertex = own_lock.unwrap_or_else(|| {
                let (vertex, runner) = (self.graph.add_vertex(), self.add_holder(section.runner));
                let hold = CallRecord { task: Some(section.runner), ..section.caller };
                self.graph.add_edge(vertex, runner, Call::new(&hold, now, Activity::Holding));
                vertex
            });
            awaited.push((vertex, Call::new(&section.caller, now, Activity::AwaitingSection)));
        }
        awaited
    }

    fn add_waits(&mut self, lock: Vertex, finding: &Finding) {
        let mut place_of_writer = None;
        for call in self.long_waits(finding) {
            let wanted = match finding.obstacle {
                Obstacle::None if call.site.reads() => continue,
                Obstacle::Writer(writer) if call.site.reads() => {
                    *place_of_writer.get_or_insert_with(|| self.add_place(writer, lock))
                }
                _ => lock,
            };
            self.add_wait(call, wanted);
        }
    }

    /// Returns the vertex of the place that a writer has in the queue of `lock`.
    fn add_place(&mut self, writer: Call, lock: Vertex) -> Vertex {
        let (place, task) = (self.graph.add_vertex(), self.graph.add_vertex());
        self.graph.add_edge(place, task, Call { activity: Activity::WaitingAhead, ..writer });
        self.graph.add_edge(task, lock, writer);
        place
    }

    /// The holders' calls that have been asking for long enough to be part of a deadlock. Of those
    /// that are queued, the latest comes first, as that is where a task with many futures stopped.
    fn long_waits(&mut self, finding: &Finding) -> Vec<Call> {
        let mut waiters = Vec::new();
        finding.record.for_each_waiter(|waiter| {
            if self.look.is_old(waiter.asking_since()) && self.vertex_of(waiter.call.task).is_some()
            {
                waiters.push(waiter);
            }
        });
        waiters.reverse();

        let locked = finding.record.inspect();
        let Some(lock) = locked.contention().filter(|lock| lock.is_in(finding.stall.period)) else {
            return Vec::new();
        };
        let last_tries: Vec<LastTry> = lock.retries.iter().copied().collect();
        drop(locked);
        waiters.extend(last_tries.iter().filter(|it| self.is_retrying(it)).map(|it| it.waiter));

        let call = |waiter: Waiter| {
            let activity = waiter.first_try.map_or(Activity::Waiting, |_| Activity::Retrying);
            let call = CallRecord { since: waiter.asking_since(), ..waiter.call };
            Call::new(&call, self.look.now, activity)
        };
        waiters.into_iter().map(call).collect()
    }

    /// Whether a holder that is not queued is between two tries. One that gave up only once, or has
    /// taken a lock since, has most likely gone on to something else.
    fn is_retrying(&mut self, last_try: &LastTry) -> bool {
        let LastTry { waiter, gave_up_at } = *last_try;
        let (Some(task), Some(first_try)) = (waiter.call.task, waiter.first_try) else {
            return false;
        };
        let tried_for = self.look.span(first_try, gave_up_at);
        if tried_for < Some(self.look.older_than) || !self.holders.contains_key(&task) {
            return false;
        }
        let newest_holds = self.newest_holds.get_or_insert_with(|| newest_holds(&self.holders));
        newest_holds.get(&task).is_none_or(|&since| since < gave_up_at)
    }

    /// To be called once all the waits are in.
    fn add_confirmed_holds(&mut self, lock: Vertex, finding: &Finding) {
        let mut holds = Vec::new();
        for guard in &finding.guards {
            if let Some(task) = self.waiting_holder(guard, finding) {
                holds.push((task, self.look.holding(guard)));
            }
        }
        if matches!(finding.obstacle, Obstacle::Full) && holds.len() < finding.guards.len() {
            return;
        }
        for (task, call) in holds {
            self.graph.add_edge(lock, task, call);
        }
    }

    /// The vertex of the guard's task, if that waits for something and still has the guard.
    fn waiting_holder(&self, guard: &Holder, finding: &Finding) -> Option<Vertex> {
        let task = self.vertex_of(guard.call.task)?;
        let is_waiting = !self.graph.edges(task).is_empty();
        (is_waiting && finding.record.inspect().still_has(guard)).then_some(task)
    }
}

/// When each of these tasks took the newest of its guards, on any lock.
fn newest_holds(tasks: &HashMap<Task, Vertex>) -> HashMap<Task, Stamp> {
    let mut newest = HashMap::<Task, Stamp>::new();
    ALL.for_each(|record| {
        for Holder { call, .. } in record.holders() {
            if let Some(task) = call.task.filter(|task| tasks.contains_key(task)) {
                let since = newest.entry(task).or_default();
                *since = call.since.max(*since);
            }
        }
    });
    newest
}
