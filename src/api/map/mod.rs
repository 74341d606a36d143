//! A lock for each key: a [`RwLock`](crate::RwLock) that is made for the key's first user, and
//! dropped with its last.
//!
//! A *user* is a future or a guard, and has a [ticket](shard::Ticket) that keeps the key's entry in
//! the table. The ticket is also its only way to the entry's lock. So all who want a key at one
//! time meet at one lock.

// Each module imports only those that come before it here.
mod shard;

mod guard;

mod all;

mod lock;

// The loom model compiles `shard` with its own of these two.
use std::sync::Mutex as ShardLock;
use std::sync::atomic::AtomicUsize;

pub use all::LockAll;
pub use guard::{KeyGuard, KeyGuards};
pub use lock::LockMap;
