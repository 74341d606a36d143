//! The part of the API that is built on tokio.

mod bounded;
mod condvar;
mod convert;
mod rwlock;
mod timeout;
#[cfg(feature = "tokio-util")]
mod token;

pub use condvar::{Condvar, WaitTimeoutResult};
pub use timeout::{LockTimeout, OwnedLockTimeout};
#[cfg(feature = "tokio-util")]
pub use token::{LockUntilCancelled, OwnedLockUntilCancelled};
