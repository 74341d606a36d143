//! The reader-writer lock and its six guards.

mod data;
mod lock;
mod read;
#[cfg(feature = "tokio")]
mod timeout;
mod write;

pub use data::RwLock;
pub use read::{OwnedRwLockReadGuard, RwLockReadGuard};
pub use write::{
    OwnedRwLockMappedWriteGuard, OwnedRwLockWriteGuard, RwLockMappedWriteGuard, RwLockWriteGuard,
};
