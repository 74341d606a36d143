//! A lock for each key: a [`RwLock`](crate::RwLock) that is made for the key's first user, and
//! dropped with its last.
//!
//! A *user* is a future or a guard, and has a [ticket](shard::Ticket) that keeps the key's entry in
//! the table. It gets the ticket before it first touches the lock, and gives it up only after it
//! has left the lock. So all who want a key at one time meet at one lock.

// Each module imports only those that come before it here.

// A hash table that knows nothing of keys.
mod table;
// Entries, and the count of their users.
mod shard;
// What a user has while it holds a key, and while it waits.
mod guard;
mod wait;
// The map.
mod lock;

// The loom model compiles `shard` with its own of these two.
use std::sync::Mutex as ShardLock;
use std::sync::atomic::AtomicUsize;

pub use guard::KeyGuard;
pub use lock::LockMap;
pub use wait::LockAll;

/// A ticket to a key's lock.
type Ticket<K> = shard::Ticket<K, alloc::sync::Arc<crate::RwLock<()>>>;
