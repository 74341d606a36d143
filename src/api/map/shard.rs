//! One part of the map's table, which counts the users of each entry.
//!
//! The count changes only under the shard's lock, and the entry goes in the same step as its last
//! user. That lock also orders one entry's holders before those of the key's next entry.
//!
//! The only foreign code that runs under it is a key's `Eq`, and nothing has changed by then.

use alloc::sync::Arc;
use core::ops::DerefMut;
use std::sync::PoisonError;

use super::ShardLock;
use super::table::Table;

/// `L` is a key's lock.
pub(super) struct Shard<K, L>(ShardLock<Table<Counted<K, L>>>);

struct Counted<K, L> {
    entry: Arc<Entry<K, L>>,
    /// Each also has a count of the `Arc`, which aborts before this could overflow.
    users: usize,
}

struct Entry<K, L> {
    key: K,
    lock: L,
    hash: u64,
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
        if let Some((_, counted)) = table.find(hash, |counted| counted.entry.key == key) {
            counted.users += 1;
            let ticket = Ticket(Arc::clone(&counted.entry));
            drop(table);
            // If this panicked during the return, Rust would leak the ticket.
            drop(key);
            return ticket;
        }
        let entry = Arc::new(Entry { key, lock: new_lock(), hash, shard: Arc::clone(self) });
        table.insert(hash, Counted { entry: Arc::clone(&entry), users: 1 });
        Ticket(entry)
    }

    #[inline]
    fn table(&self) -> impl DerefMut<Target = Table<Counted<K, L>>> {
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
        let mut table = self.0.shard.table();
        let found = table.find(self.0.hash, |counted| Arc::ptr_eq(&counted.entry, &self.0));
        let Some((index, counted)) = found else { unreachable!("a ticket keeps its entry") };
        counted.users -= 1;
        if counted.users == 0 {
            table.remove(index);
        }
    }
}
