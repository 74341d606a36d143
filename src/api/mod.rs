//! What users call. It knows the data and the runtime, and leaves the queue to [`crate::raw`].

// Each module imports only those that come before it here. The gaps keep them in this order, which
// is also that of their methods in the docs.
#[macro_use]
mod common;

mod mutex;

#[cfg(feature = "tokio")]
mod condvar;

mod section;

mod robust;

mod rwlock;

#[cfg(feature = "std")]
mod map;

#[cfg(feature = "std")]
pub use common::error::LockTimeoutError;
pub use common::error::TryLockError;
#[cfg(feature = "tokio")]
pub use condvar::{Condvar, WaitTimeoutResult};
#[cfg(feature = "std")]
pub use map::{KeyGuard, KeyGuards, LockAll, LockMap};
pub use mutex::*;
pub use robust::{InspectGuard, OwnedInspectGuard, OwnedRobustGuard, RobustGuard, RobustMutex};
pub use rwlock::*;
pub use section::Interrupted;
