//! One part of the map's table, which counts the users of each entry.
//!
//! The count goes up only under the shard's lock, so a user that is the last there can remove the
//! entry. That lock then orders its holders before those of the key's next entry. A user that is
//! not the last leaves without it.
//!
//! The only foreign code that runs under it is a key's `Eq`, and nothing has changed by then.

use alloc::sync::Arc;
use core::ops::DerefMut;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::PoisonError;

use super::table::Table;
use super::{AtomicUsize, ShardLock};

/// `L` is a key's lock.
pub(super) struct Shard<K, L>(ShardLock<Table<Arc<Entry<K, L>>>>);

struct Entry<K, L> {
    key: K,
    lock: L,
    hash: u64,
    /// Each also has a count of the `Arc`, which aborts before this could overflow.
    users: AtomicUsize,
    shard: Arc<Shard<K, L>>,
}

/// Keeps an entry in its shard.
pub(super) struct Ticket<K, L>(Arc<Entry<K, L>>);

impl<K, L> Shard<K, L> {
    pub(super) fn new() -> Arc<Self> {
        Arc::new(Self(ShardLock::new(Table::new())))
    }

    pub(super) fn len(&self) -> usize {
        self.table().len()
    }

    /// Adds a user to the entry of `key`. If there is none, it makes one with `new_lock`, which
    /// must run no foreign code.
    #[inline]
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
        if let Some(entry) = table.get(hash, |entry| entry.key == key) {
            entry.users.fetch_add(1, Relaxed);
            let ticket = Ticket(Arc::clone(entry));
            drop(table);
            // If this panicked during the return, Rust would leak the ticket.
            drop(key);
            return ticket;
        }
        let (users, shard) = (AtomicUsize::new(1), Arc::clone(self));
        let entry = Arc::new(Entry { key, lock: new_lock(), hash, users, shard });
        table.insert(hash, Arc::clone(&entry));
        Ticket(entry)
    }

    #[inline]
    fn table(&self) -> impl DerefMut<Target = Table<Arc<Entry<K, L>>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<K, L> Ticket<K, L> {
    #[inline]
    pub(super) fn key(&self) -> &K {
        &self.0.key
    }

    #[inline]
    pub(super) fn lock(&self) -> &L {
        &self.0.lock
    }
}

impl<K, L> Drop for Ticket<K, L> {
    /// The ticket's own `Arc` outlasts this, so the key is not dropped under the shard's lock.
    #[inline]
    fn drop(&mut self) {
        let Entry { hash, users, shard, .. } = &*self.0;
        let count_down = |count: usize| count.checked_sub(1).filter(|&left| left > 0);
        // Release: what we did under the key, to the Acquire with which the last user fails here.
        let leave = || users.fetch_update(Release, Acquire, count_down).is_ok();
        if leave() {
            return;
        }
        let mut table = shard.table();
        // Another user may have come meanwhile.
        if !leave() {
            table.remove(*hash, |entry| Arc::ptr_eq(entry, &self.0));
        }
    }
}
