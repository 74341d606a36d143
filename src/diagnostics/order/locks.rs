//! The locks that a recorder knows of.
//!
//! A map drops a key's lock as soon as nobody uses the key. The order of the key has to outlast
//! that, so it counts as one lock for as long as it is remembered here.

use alloc::collections::BTreeMap;
use alloc::sync::Arc;
use core::mem;

use super::call::Call;
use super::edge::{Kind, Lock};
use super::ids::{Key, LockId, Time};

/// How many keys are remembered while they are not in use.
const MAX_IDLE: usize = 1_024;

#[derive(Default)]
pub(super) struct Locks {
    entries: BTreeMap<Name, Entry>,
    /// The keys that are not in use, by when they were last.
    idle: BTreeMap<Time, Name>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Name {
    Lock(LockId),
    Key(Key),
}

struct Entry {
    /// Only edges share it.
    lock: Arc<Lock>,
    state: State,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    /// By this lock. A key's earlier lock may still be there, since a lock is dropped only after
    /// it has left its map.
    InUse(LockId),
    IdleSince(Time),
}

impl Locks {
    /// Notes that the lock of `call` is in use, and returns what it counts as.
    pub(super) fn used(&mut self, call: &Call) -> &Arc<Lock> {
        let name = call.key.map_or(Name::Lock(call.lock), Name::Key);
        let state = State::InUse(call.lock);
        let entry = self.entries.entry(name).or_insert_with(|| {
            let kind = call.key.map_or(Kind::Single, |key| Kind::Key { map: key.map });
            Entry { lock: Lock::new(call.lock, call.identity.clone(), kind), state }
        });
        if let State::IdleSince(time) = mem::replace(&mut entry.state, state) {
            self.idle.remove(&time);
        }
        &entry.lock
    }

    /// Notes that a lock has been dropped, and returns the one that is forgotten for it, if any.
    pub(super) fn dropped(&mut self, id: LockId, key: Option<Key>) -> Option<Arc<Lock>> {
        let mut name = key.map_or(Name::Lock(id), Name::Key);
        let entry = self.entries.get_mut(&name).filter(|entry| entry.state == State::InUse(id))?;
        let has_edges = Arc::strong_count(&entry.lock) > 1;
        if key.is_some() && has_edges {
            let now = Time::now();
            entry.state = State::IdleSince(now);
            self.idle.insert(now, name);
            if self.idle.len() <= MAX_IDLE {
                return None;
            }
            (_, name) = self.idle.pop_first()?;
        }
        self.entries.remove(&name).map(|entry| entry.lock)
    }
}
