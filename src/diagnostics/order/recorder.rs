//! Works out which calls of a task were nested.
//!
//! A guard that moves to another task cannot be seen to move, and the branches of a `join!` cannot
//! be seen at all. So when a task that has a guard asks for a lock, the edge is at first *pending*.
//! It is confirmed or removed when the guard is dropped, and more is known.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::sync::Arc;
use alloc::vec::Vec;
use std::backtrace::Backtrace;
use std::collections::HashMap;

use super::branches::{End, Position, Relation, relation};
use super::edge::{Edge, Kind, Lines, Lock, Origin};
use super::ids::{CallId, EdgeId, Holder, Key, LockId};
use super::keys::Keys;
use super::nestings::{Nestings, Pending};
use super::reporter::Reporter;
use super::settings::Ignored;
use super::task::{RuntimeId, Task};
use crate::diagnostics::label::{Identity, Site};
use crate::sys::Access;

/// How many of a task's earliest guards, and of its latest, get an edge to the lock that it asks
/// for. The latest are mostly nested in the rest, so a cycle is still found, and many locks take
/// linear time.
const EARLIEST: usize = 4;
const LATEST: usize = 16;

pub(super) struct Recorder {
    pub(super) options: Options,
    pub(super) nestings: Nestings,
    /// `None` for a handle, which searches only when it is asked.
    pub(super) reporter: Option<Reporter>,
    waiting: BTreeMap<CallId, Call>,
    guards: BTreeMap<CallId, Guard>,
    holders: BTreeMap<Hold, CallId>,
    /// The tasks that have a guard.
    tasks: HashMap<Task, TaskGuards>,
    keys: Keys,
    ignored: Vec<Ignored>,
    /// Each pair of lines so far, with `None` for those that are ignored.
    origins: BTreeMap<Lines, Option<Arc<Origin>>>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Options {
    pub(super) only_runtime: Option<RuntimeId>,
    pub(super) keys_as_one: bool,
}

impl Options {
    pub(super) fn covers(self, runtime: Option<RuntimeId>) -> bool {
        self.only_runtime.is_none() || self.only_runtime == runtime
    }
}

/// What a hook says of a call.
pub(super) struct CallInfo {
    pub(super) id: CallId,
    pub(super) lock: LockId,
    pub(super) key: Option<Key>,
    pub(super) identity: Identity,
    pub(super) site: Site,
    /// Who is running, as told without a waker.
    pub(super) running: Task,
}

/// A lock, and one of its holders.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Hold {
    pub(super) lock: LockId,
    pub(super) holder: Holder,
}

struct Call {
    /// The lock that was called.
    lock: LockId,
    /// What that counts as. For a key, it outlasts the lock.
    counts_as: Lock,
    site: Site,
    task: Task,
    position: Position,
    under: Vec<Under>,
}

/// A guard that the task had when a call asked, and the edge from it.
struct Under {
    guard: CallId,
    edge: EdgeId,
}

struct Guard {
    call: Call,
    is_owned: bool,
}

struct TaskGuards {
    guards: BTreeSet<CallId>,
    /// What its latest call ran as. For a task that is known by its waker, that is a thread.
    last_ran_as: Task,
}

impl Recorder {
    pub(super) fn new(ignored: Vec<Ignored>, reporter: Option<Reporter>) -> Self {
        let nestings =
            if reporter.is_some() { Nestings::default() } else { Nestings::keeping_cycles() };
        Self {
            options: Options::default(),
            nestings,
            reporter,
            waiting: BTreeMap::new(),
            guards: BTreeMap::new(),
            holders: BTreeMap::new(),
            tasks: HashMap::new(),
            keys: Keys::default(),
            ignored,
            origins: BTreeMap::new(),
        }
    }

    pub(super) fn asked(
        &mut self,
        info: &CallInfo,
        task: Task,
        position: Position,
        runtime: Option<RuntimeId>,
    ) {
        if !self.options.covers(runtime) {
            return;
        }
        let mut call = self.new_call(info, task, position);
        if let Some(own) = self.tasks.get_mut(&task) {
            own.last_ran_as = info.running;
            let mut rest = own.guards.iter().copied();
            let mut guards: Vec<CallId> = rest.by_ref().take(EARLIEST).collect();
            guards.extend(rest.rev().take(LATEST));
            for guard in guards {
                if let Some(edge) = self.add_edge(guard, info.id, &call, runtime) {
                    call.under.push(Under { guard, edge });
                }
            }
        }
        self.waiting.insert(info.id, call);
    }

    pub(super) fn gave_up(&mut self, id: CallId) {
        if let Some(mut call) = self.waiting.remove(&id) {
            call.position.end = End::Other;
            self.call_ended(id, &call);
        }
    }

    pub(super) fn acquired(&mut self, info: &CallInfo, holder: Holder, is_owned: bool) {
        let mut call = match self.waiting.remove(&info.id) {
            Some(call) => call,
            None => self.new_call(info, info.running, Position::IN_NO_FUTURE),
        };
        call.site = info.site;
        // A future may have moved to another task since it asked.
        if !matches!((call.task, info.running), (Task::Waker(_), Task::Thread(_))) {
            call.task = info.running;
        }
        let hold = Hold { lock: info.lock, holder };
        self.add_guard(hold, info.id, Guard { call, is_owned }, info.running);
    }

    pub(super) fn downgraded(&mut self, lock: LockId, reader: u64) {
        let Some(id) = self.holders.remove(&Hold { lock, holder: Holder::Sole }) else { return };
        self.holders.insert(Hold { lock, holder: Holder::Reader(reader) }, id);
        self.guards.entry(id).and_modify(|guard| guard.call.site.access = Access::Read);
    }

    /// The guard at `address` has been dropped, while `running` ran.
    pub(super) fn released(&mut self, hold: Hold, running: Task, address: usize) {
        let Some(guard) = self.holders.get(&hold).map(|id| &self.guards[id]) else { return };
        let taker = guard.call.task;
        // A drop has no waker to go by, but a borrowed guard seldom leaves its task.
        let is_assumed = matches!(taker, Task::Waker(_)) && !guard.is_owned;
        let is_by_taker = is_assumed || self.tasks[&taker].last_ran_as == running;
        self.remove_guard(hold, if is_by_taker { End::Dropped(address) } else { End::Other });
    }

    /// The guard of a mutex has moved to the task `to`, if `from` took it before `moved_at`.
    #[cfg(feature = "tokio")]
    pub(super) fn handed_over(&mut self, lock: LockId, from: Task, moved_at: CallId, to: Task) {
        let hold = Hold { lock, holder: Holder::Sole };
        let Some(&id) = self.holders.get(&hold) else { return };
        if id > moved_at || self.guards[&id].call.task != from {
            return;
        }
        if let Some(Guard { call, is_owned }) = self.remove_guard(hold, End::Other) {
            let call = Call { task: to, position: Position::IN_NO_FUTURE, ..call };
            self.add_guard(hold, id, Guard { call, is_owned }, to);
        }
    }

    pub(super) fn lock_dropped(&mut self, lock: LockId, key: Option<Key>) {
        // Only a guard that was forgotten is still there.
        let holds =
            Hold { lock, holder: Holder::Sole }..=Hold { lock, holder: Holder::Reader(u64::MAX) };
        while let Some((&hold, _)) = self.holders.range(holds.clone()).next() {
            self.remove_guard(hold, End::Other);
        }
        let gone = match key {
            Some(key) => self.keys.dropped(key, lock, |id| self.nestings.nodes.contains_key(&id)),
            None => Some(lock),
        };
        if let Some(lock) = gone {
            self.nestings.lock_dropped(lock);
        }
    }

    /// The edges from a guard that is still held to a call that has waited since before `time`.
    /// A cycle of these is a deadlock, whose guards will never be dropped.
    pub(super) fn waiting_edges(&self, time: CallId) -> Vec<Edge> {
        let all = self.waiting.range(..time).flat_map(|(_, call)| &call.under);
        let held = all.filter(|under| self.guards.contains_key(&under.guard));
        let nestings = held.filter_map(|under| self.nestings.edges.get(&under.edge));
        nestings.map(|nesting| nesting.edge.clone()).collect()
    }

    pub(super) fn confirm(&mut self, id: EdgeId) {
        let Some(edge) = self.nestings.confirm(id) else { return };
        if let Some(reporter) = &mut self.reporter {
            reporter.confirmed(&mut self.nestings, &edge);
        }
    }

    fn new_call(&mut self, info: &CallInfo, task: Task, position: Position) -> Call {
        let (id, kind) = match info.key {
            Some(key) if self.options.keys_as_one => (key.map, Kind::Map),
            Some(key) => (self.keys.used(key, info.lock), Kind::Key { map: key.map }),
            None => (info.lock, Kind::Single),
        };
        let counts_as = Lock::new(id, info.identity.clone(), kind);
        Call { lock: info.lock, counts_as, site: info.site, task, position, under: Vec::new() }
    }

    fn add_edge(
        &mut self,
        guard: CallId,
        id: CallId,
        call: &Call,
        runtime: Option<RuntimeId>,
    ) -> Option<EdgeId> {
        let Guard { call: held, is_owned } = &self.guards[&guard];
        // Any other second call on one lock hangs every time, or is in another branch.
        let is_second_read = held.lock == call.lock && held.site.reads() && call.site.reads();
        if held.counts_as.id == call.counts_as.id && !is_second_read {
            return None;
        }
        if relation(&held.position, &call.position) == Relation::SideBySide {
            return None;
        }
        let lines = Lines { held: held.site, asked: call.site };
        let number = self.origins.len();
        let origin = self.origins.entry(lines).or_insert_with(|| {
            let is_ignored = |site: Site| self.ignored.iter().any(|it| it.matches(site.location));
            if is_ignored(lines.held) || is_ignored(lines.asked) {
                return None;
            }
            Some(Arc::new(Origin { lines, number, backtrace: Backtrace::capture() }))
        });
        let pending = Pending {
            guard,
            is_owned: *is_owned,
            guard_position: held.position,
            call: id,
            call_position: call.position,
        };
        let origin = origin.as_ref()?;
        Some(self.nestings.add(&held.counts_as, &call.counts_as, origin, runtime, pending))
    }

    fn add_guard(&mut self, hold: Hold, id: CallId, guard: Guard, running: Task) {
        let none_yet = TaskGuards { guards: BTreeSet::new(), last_ran_as: running };
        let own = self.tasks.entry(guard.call.task).or_insert(none_yet);
        own.guards.insert(id);
        own.last_ran_as = running;
        self.holders.insert(hold, id);
        self.guards.insert(id, guard);
    }

    /// Settles the edges from a guard. None is real unless the task that took it dropped it.
    fn remove_guard(&mut self, hold: Hold, end: End) -> Option<Guard> {
        let id = self.holders.remove(&hold)?;
        let mut guard = self.guards.remove(&id)?;
        let own = self.tasks.get_mut(&guard.call.task)?;
        own.guards.remove(&id);
        if own.guards.is_empty() {
            self.tasks.remove(&guard.call.task);
            self.tasks.shrink_to(4 * self.tasks.len() + 4);
        }
        guard.call.position.end = end;
        self.call_ended(id, &guard.call);
        for edge in self.nestings.pending_under(id) {
            let Some(pending) = self.nestings.pending_mut(edge) else { continue };
            // A task that drops a guard while it waits was not held up by that wait.
            if end == End::Other || self.waiting.contains_key(&pending.call) {
                self.nestings.remove(edge);
            } else {
                pending.guard_position.end = end;
                self.settle(edge);
            }
        }
        Some(guard)
    }

    /// Tells the edges that lead to a call how it ended.
    fn call_ended(&mut self, id: CallId, call: &Call) {
        for under in &call.under {
            let Some(pending) = self.nestings.pending_mut(under.edge) else { continue };
            if pending.call == id {
                pending.call_position.end = call.position.end;
                self.settle(under.edge);
            }
        }
    }

    /// Confirms or removes a pending edge, if enough is known.
    fn settle(&mut self, edge: EdgeId) {
        let Some(pending) = self.nestings.pending_mut(edge) else { return };
        if pending.guard_position.end == End::NotYet {
            return;
        }
        match relation(&pending.guard_position, &pending.call_position) {
            Relation::Nested => self.confirm(edge),
            Relation::SideBySide => self.nestings.remove(edge),
            Relation::Undecided => {}
        }
    }
}
