//! What every lock shares.

#[cfg(feature = "std")]
pub(super) mod blocking;
#[cfg(feature = "tokio")]
pub(super) mod deadline;
pub(super) mod error;
#[macro_use]
mod future;
#[macro_use]
mod guard;
