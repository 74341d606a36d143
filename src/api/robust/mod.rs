//! A mutex that reports a holder that did not finish.

// The gaps keep these in the order in which the docs show their methods.
mod mutex;

#[cfg(feature = "tokio")]
mod completion;

mod closure;

mod inspect;

mod guard;
mod mark;

pub use guard::{OwnedRobustGuard, RobustGuard};
pub use inspect::{InspectGuard, OwnedInspectGuard};
pub use mutex::RobustMutex;
