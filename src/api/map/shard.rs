//! One part of the map's table, which counts the users of each entry.
//!
//! A newcomer adds to the count only under the shard's lock, so a user that is the last there can
//! remove the entry. That lock then orders its holders before those of the key's next entry. A user
//! that is not the last leaves without it.
//!
//! The only foreign code that runs under it is a key's `Eq`, and nothing has changed by then.

use alloc::sync::Arc;
use core::ops::{Deref, DerefMut};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::PoisonError;

use hashbrown::HashTable;

use super::{AtomicUsize, ShardLock};

/// A table shrinks once it has this many buckets for each entry.
const SPARSE: usize = 8;

/// `L` is a key's lock.
pub(super) struct Shard<K, L>(ShardLock<HashTable<Arc<Entry<K, L>>>>);

struct Entry<K, L> {
    key: K,
    lock: L,
    hash: u64,
    /// Each also has a count of the `Arc`, which aborts before this could overflow.
    users: AtomicUsize,
    shard: Arc<Shard<K, L>>,
}

/// Keeps an entry in its shard, and points to its lock.
pub(super) struct Ticket<K, L>(Arc<Entry<K, L>>);

impl<K, L> Shard<K, L> {
    pub(super) fn new() -> Arc<Self> {
        Arc::new(Self(ShardLock::new(HashTable::new())))
    }

    pub(super) fn len(&self) -> usize {
        self.table().len()
    }

    /// Adds a user to the entry of `key`. If there is none, it makes one with `new_lock`, which
    /// must run no foreign code.
    pub(super) fn enter(
        self: &Arc<Self>,
        hash: u64,
        key: K,
        new_lock: impl FnOnce() -> L,
    ) -> Ticket<K, L>
    where
        K: Eq,
    {
        let mut table = self.table();
        if let Some(entry) = table.find(hash, |entry| entry.key == key) {
            entry.users.fetch_add(1, Relaxed);
            let ticket = Ticket(Arc::clone(entry));
            drop(table);
            // If this panicked during the return, Rust would leak the ticket.
            drop(key);
            return ticket;
        }
        let (users, shard) = (AtomicUsize::new(1), Arc::clone(self));
        let entry = Arc::new(Entry { key, lock: new_lock(), hash, users, shard });
        table.insert_unique(hash, Arc::clone(&entry), |entry| entry.hash);
        Ticket(entry)
    }

    fn table(&self) -> impl DerefMut<Target = HashTable<Arc<Entry<K, L>>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<K, L> Ticket<K, L> {
    pub(super) fn key(&self) -> &K {
        &self.0.key
    }

    /// Leaves without the shard's lock, unless this is the last user. Says whether it has left.
    fn leave_unless_last(&self) -> bool {
        let users = &self.0.users;
        // Acquire, here and on failure: what the others did under the key, from the Release below.
        let mut count = users.load(Acquire);
        while count > 1 {
            match users.compare_exchange(count, count - 1, Release, Acquire) {
                Ok(_) => return true,
                Err(newer) => count = newer,
            }
        }
        false
    }
}

// The `unsafe impl` in `guard.rs` relies on `Clone` and `Deref` keeping to one entry.
impl<K, L> Clone for Ticket<K, L> {
    fn clone(&self) -> Self {
        self.0.users.fetch_add(1, Relaxed);
        Self(Arc::clone(&self.0))
    }
}

impl<K, L> Deref for Ticket<K, L> {
    type Target = L;

    fn deref(&self) -> &L {
        &self.0.lock
    }
}

impl<K, L> Drop for Ticket<K, L> {
    /// The ticket's own `Arc` outlasts this, so the key is not dropped under the shard's lock.
    fn drop(&mut self) {
        if self.leave_unless_last() {
            return;
        }
        let mut table = self.0.shard.table();
        // Another user may have come meanwhile.
        if self.leave_unless_last() {
            return;
        }
        if let Ok(entry) = table.find_entry(self.0.hash, |entry| Arc::ptr_eq(entry, &self.0)) {
            entry.remove();
        }
        // Some room stays, or a key that comes and goes would allocate each time.
        let needed = table.len() + 1;
        if table.num_buckets() >= SPARSE * needed {
            table.shrink_to(2 * needed, |entry| entry.hash);
        }
    }
}
