//! What users call. It knows the data and the runtime, and leaves every atomic to [`crate::raw`].

#[macro_use]
mod future;
#[macro_use]
mod part;

// Before the rest, so that its methods come first in the docs.
mod mutex;

#[cfg(feature = "std")]
mod blocking;
mod error;
mod guard;
#[cfg(feature = "std")]
mod map;
mod robust;
#[cfg(feature = "tokio")]
mod runtime;
mod rwlock;
mod seat;
mod section;

#[cfg(feature = "std")]
pub use error::LockTimeoutError;
pub use error::TryLockError;
pub use guard::{MappedMutexGuard, MutexGuard, OwnedMappedMutexGuard, OwnedMutexGuard};
#[cfg(feature = "std")]
pub use map::{KeyGuard, LockAll, LockMap};
pub use mutex::{Lock, Mutex, OwnedLock};
pub use robust::{InspectGuard, OwnedInspectGuard, OwnedRobustGuard, RobustGuard, RobustMutex};
#[cfg(feature = "tokio")]
pub use runtime::{Condvar, LockTimeout, OwnedLockTimeout, WaitTimeoutResult};
#[cfg(feature = "tokio-util")]
pub use runtime::{LockUntilCancelled, OwnedLockUntilCancelled};
pub use rwlock::{
    OwnedRwLockMappedWriteGuard, OwnedRwLockReadGuard, OwnedRwLockWriteGuard, RwLock,
    RwLockMappedWriteGuard, RwLockReadGuard, RwLockWriteGuard,
};
pub use seat::{OwnedSeat, OwnedSeatLock, Seat, SeatLock};
pub use section::Interrupted;
