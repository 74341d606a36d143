//! The mutex, its guards, and each way to wait for it.

// The gaps keep these in the order in which the docs show their methods.
mod data;
mod guard;
mod lock;

#[cfg(feature = "tokio")]
mod timeout;
#[cfg(feature = "tokio-util")]
mod token;

#[cfg(feature = "std")]
mod blocking;
mod seat;

pub use data::Mutex;
pub use guard::{MappedMutexGuard, MutexGuard, OwnedMappedMutexGuard, OwnedMutexGuard};
pub use lock::{Lock, OwnedLock};
pub use seat::{OwnedSeat, OwnedSeatLock, Seat, SeatLock};
#[cfg(feature = "tokio")]
pub use timeout::{LockTimeout, OwnedLockTimeout};
#[cfg(feature = "tokio-util")]
pub use token::{LockUntilCancelled, OwnedLockUntilCancelled};
