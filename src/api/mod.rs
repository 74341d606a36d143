//! What users call. It knows the data and the runtime, and leaves every atomic to [`crate::raw`].

// First, so that its methods come first in the docs.
mod mutex;

#[cfg(feature = "std")]
mod blocking;
mod error;
mod guard;
mod lock;
mod robust;
#[cfg(feature = "tokio")]
mod runtime;
mod seat;

#[cfg(feature = "std")]
pub use error::LockTimeoutError;
pub use error::{Interrupted, TryLockError};
pub use guard::{MappedMutexGuard, MutexGuard, OwnedMappedMutexGuard, OwnedMutexGuard};
pub use lock::{Lock, OwnedLock};
pub use mutex::Mutex;
pub use robust::{InspectGuard, OwnedInspectGuard, OwnedRobustGuard, RobustGuard, RobustMutex};
#[cfg(feature = "tokio")]
pub use runtime::{Condvar, LockTimeout, OwnedLockTimeout, WaitTimeoutResult};
#[cfg(feature = "tokio-util")]
pub use runtime::{LockUntilCancelled, OwnedLockUntilCancelled};
pub use seat::{OwnedSeat, OwnedSeatLock, Seat, SeatLock};
