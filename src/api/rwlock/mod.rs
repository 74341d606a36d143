//! The reader-writer lock and its six guards.

mod lock;
mod read;
mod write;

pub use lock::RwLock;
pub use read::{OwnedRwLockReadGuard, RwLockReadGuard};
pub use write::{
    OwnedRwLockMappedWriteGuard, OwnedRwLockWriteGuard, RwLockMappedWriteGuard, RwLockWriteGuard,
};
