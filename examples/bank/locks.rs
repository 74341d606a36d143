//! One lock for each account, which is in the map only while it is in use or marked.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use abortable_mutex::RobustMutex;

use crate::store::Id;

/// It guards an account in the store, and holds the balance to restore if a transfer is cut short.
pub type Lock = RobustMutex<u64>;

pub struct Locks {
    // Nothing awaits while it holds this, so std's mutex is the right one.
    map: Mutex<HashMap<Id, Arc<Lock>>>,
    new_lock: fn(u64) -> Lock,
}

impl Locks {
    pub fn new(new_lock: fn(u64) -> Lock) -> Self {
        Self { map: Mutex::default(), new_lock }
    }

    pub fn lease(&self, id: Id) -> Lease<'_> {
        let mut map = self.map.lock().unwrap();
        let lock = map.entry(id).or_insert_with(|| Arc::new((self.new_lock)(0)));
        Lease { id, lock: Arc::clone(lock), _sweep: Sweep { locks: self, id } }
    }

    pub fn ids(&self) -> Vec<Id> {
        self.map.lock().unwrap().keys().copied().collect()
    }
}

/// Keeps an account's lock in the map.
pub struct Lease<'a> {
    pub id: Id,
    pub lock: Arc<Lock>,
    // Fields are dropped in order, so the sweep does not count this lease as a user.
    _sweep: Sweep<'a>,
}

/// Removes an idle lock when it is dropped, which also happens if the request is cancelled.
struct Sweep<'a> {
    locks: &'a Locks,
    id: Id,
}

impl Drop for Sweep<'_> {
    fn drop(&mut self) {
        let mut map = self.locks.map.lock().unwrap();
        let idle = map.get_mut(&self.id).and_then(Arc::get_mut);
        // A marked lock has to stay, or nobody would know that its account needs a repair.
        if idle.is_some_and(|lock| lock.interruption().is_none()) {
            map.remove(&self.id);
        }
    }
}
