//! Follows the waits and the guards of each task, and makes an edge when a task that has a guard
//! asks for a lock.

use alloc::collections::BTreeMap;
use alloc::sync::Arc;
use alloc::vec::Vec;
use std::backtrace::Backtrace;
use std::collections::HashMap;

use super::branches::{End, Relation, relation};
use super::call::{Call, Caller, RuntimeId};
use super::edge::{Edge, Lines, Origin};
use super::ids::{CallId, Hold, Holder, Key, LockId, Time};
use super::locks::Locks;
use super::nestings::{Nestings, Pending};
use super::settings::is_ignored;
use crate::diagnostics::task::Task;
use crate::sys::Access;

/// How many of a task's earliest guards, and of its latest, get an edge to the lock that it asks
/// for. The latest are mostly nested in the rest, so a cycle is still found, and many locks take
/// linear time.
const EARLIEST: usize = 4;
const LATEST: usize = 16;

#[derive(Default)]
pub(super) struct Recorder {
    pub(super) options: Options,
    pub(super) nestings: Nestings,
    locks: Locks,
    waiting: BTreeMap<CallId, Call>,
    guards: BTreeMap<Hold, Call>,
    /// Those who have a guard.
    callers: HashMap<Caller, OwnGuards>,
    /// Each pair of lines so far, with `None` for those that are ignored.
    origins: BTreeMap<Lines, Option<Arc<Origin>>>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Options {
    pub(super) only_runtime: Option<RuntimeId>,
    pub(super) keys_as_one: bool,
}

impl Options {
    /// What an edge counts as, if it counts. The options may be set at any time, so they apply both
    /// when an edge is made and when it is read.
    pub(super) fn apply(self, edge: Edge) -> Option<Edge> {
        if !self.covers(edge.runtime) {
            return None;
        }
        if self.keys_as_one { edge.with_keys_as_one() } else { Some(edge) }
    }

    fn covers(self, runtime: Option<RuntimeId>) -> bool {
        self.only_runtime.is_none() || self.only_runtime == runtime
    }
}

struct OwnGuards {
    holds: BTreeMap<CallId, Hold>,
    /// What the latest call ran as. For a task that is known by its waker, that is a thread.
    last_ran_as: Task,
}

impl Recorder {
    pub(super) fn asked(&mut self, call: Call, runtime: Option<RuntimeId>) {
        if !self.options.covers(runtime) {
            return;
        }
        self.note_key(&call);
        if let Some(own) = self.callers.get_mut(&call.caller) {
            own.last_ran_as = call.ran_as;
            let mut rest = own.holds.values().copied();
            let mut holds: Vec<Hold> = rest.by_ref().take(EARLIEST).collect();
            holds.extend(rest.rev().take(LATEST));
            for hold in holds {
                if let Some(edge) = self.new_edge(hold, &call, runtime) {
                    self.nestings.file(call.id, Pending::new(edge, &self.guards[&hold], &call));
                }
            }
        }
        self.waiting.insert(call.id, call);
    }

    pub(super) fn gave_up(&mut self, id: CallId) {
        if let Some(call) = self.waiting.remove(&id) {
            _ = call.position.end.set(End::Other);
            self.nestings.wait_ended(id);
        }
    }

    pub(super) fn acquired(&mut self, mut guard: Call, holder: Holder) {
        self.note_key(&guard);
        if let Some(wait) = self.waiting.remove(&guard.id) {
            guard.position = wait.position;
            // A future may have moved to another task since it asked, but a thread says less than
            // a waker does.
            if matches!((wait.caller, guard.ran_as), (Caller::Waker(_), Task::Thread(_))) {
                guard.caller = wait.caller;
            }
            self.nestings.wait_ended(guard.id);
        }
        self.add_guard(guard, holder);
    }

    pub(super) fn downgraded(&mut self, lock: LockId, reader: u64) {
        let Some(mut guard) = self.guards.remove(&Hold::sole(lock)) else { return };
        guard.site.access = Access::Read;
        guard.ran_as = self.callers[&guard.caller].last_ran_as;
        self.add_guard(guard, Holder::Reader(reader));
    }

    /// The guard at `address` has been dropped, while `running` ran.
    pub(super) fn released(&mut self, hold: Hold, running: Task, address: usize) {
        let Some(guard) = self.guards.get(&hold) else { return };
        // A drop has no waker to go by, but a borrowed guard seldom leaves its task.
        let is_assumed = matches!(guard.caller, Caller::Waker(_)) && !guard.is_owned;
        let is_by_taker = is_assumed || self.callers[&guard.caller].last_ran_as == running;
        self.remove_guard(hold, if is_by_taker { End::Dropped(address) } else { End::Other });
    }

    /// The guard of a mutex has moved to the task `to`, if `from` took it before `moved_at`.
    #[cfg(feature = "tokio")]
    pub(super) fn handed_over(&mut self, lock: LockId, from: Task, moved_at: CallId, to: Task) {
        let Some(guard) = self.guards.get(&Hold::sole(lock)) else { return };
        if guard.id < moved_at && guard.caller == Caller::Task(from) {
            let position = Arc::default();
            let moved = Call { caller: Caller::Task(to), ran_as: to, position, ..guard.clone() };
            self.remove_guard(Hold::sole(lock), End::Other);
            self.add_guard(moved, Holder::Sole);
        }
    }

    pub(super) fn lock_dropped(&mut self, lock: LockId, key: Option<Key>) {
        // Only a guard that was forgotten is still there.
        let holds = Hold::sole(lock)..=Hold { lock, holder: Holder::Reader(u64::MAX) };
        while let Some((&hold, _)) = self.guards.range(holds.clone()).next() {
            self.remove_guard(hold, End::Other);
        }
        if let Some(lock) = self.locks.dropped(lock, key) {
            self.nestings.lock_dropped(lock);
        }
    }

    /// The edges from a guard that is still held to a call that has waited since before `time`.
    /// A cycle of these is a deadlock, whose guards will never be dropped.
    pub(super) fn waiting_edges(&self, time: CallId) -> Vec<Edge> {
        let files = self.waiting.range(..time).filter_map(|(id, _)| self.nestings.pending.get(id));
        let held = files.flat_map(BTreeMap::values).filter(|pending| pending.is_held());
        held.map(|pending| pending.edge.clone()).collect()
    }

    /// A key that is in use is not forgotten, even if this use nests it with nothing.
    fn note_key(&mut self, call: &Call) {
        if call.key.is_some() {
            self.locks.used(call);
        }
    }

    /// The edge from a guard to a call of the same task, unless it is known not to count.
    fn new_edge(&mut self, hold: Hold, call: &Call, runtime: Option<RuntimeId>) -> Option<Edge> {
        let guard = &self.guards[&hold];
        if relation(&guard.position, &call.position) == Relation::SideBySide {
            return None;
        }
        let held = Arc::clone(self.locks.used(guard));
        let asked = Arc::clone(self.locks.used(call));
        // Any other second call on one lock hangs every time, or is in another branch.
        let is_second_read = guard.lock == call.lock && guard.site.reads() && call.site.reads();
        if held.id == asked.id && !is_second_read {
            return None;
        }
        let lines = Lines { held: guard.site, asked: call.site };
        let number = self.origins.len();
        let origin = self.origins.entry(lines).or_insert_with(|| {
            if is_ignored(lines.held.location) || is_ignored(lines.asked.location) {
                return None;
            }
            Some(Arc::new(Origin { lines, number, backtrace: Backtrace::capture() }))
        });
        let origin = origin.clone()?;
        self.options.apply(Edge { time: Time::now(), held, asked, origin, runtime })
    }

    fn add_guard(&mut self, guard: Call, holder: Holder) {
        let hold = Hold { lock: guard.lock, holder };
        let none_yet = OwnGuards { holds: BTreeMap::new(), last_ran_as: guard.ran_as };
        let own = self.callers.entry(guard.caller).or_insert(none_yet);
        own.holds.insert(guard.id, hold);
        own.last_ran_as = guard.ran_as;
        self.guards.insert(hold, guard);
    }

    fn remove_guard(&mut self, hold: Hold, end: End) {
        let Some(guard) = self.guards.remove(&hold) else { return };
        let Some(own) = self.callers.get_mut(&guard.caller) else { return };
        own.holds.remove(&guard.id);
        if own.holds.is_empty() {
            self.callers.remove(&guard.caller);
            self.callers.shrink_to(4 * self.callers.len() + 4);
        }
        _ = guard.position.end.set(end);
        self.nestings.guard_ended(guard.id);
    }
}
