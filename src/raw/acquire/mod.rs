//! What every kind of lock shares. A lock supplies an [`Acquisition`] for each way to take it, and
//! gets a [`Wait`] and a [`RawGuard`], which add the rule for yielding and the observer's hooks.

// Each module imports only those that come before it here.
mod lock;

pub(super) mod budget;

mod guard;

mod wait;

#[cfg(feature = "tokio")]
pub(crate) use budget::yields_at_deadline;
pub(crate) use guard::RawGuard;
pub(crate) use lock::{Acquisition, Handle, HasLock, Observed};
pub(super) use lock::{HolderRecord, Sole, WaitState, Yielded};
pub(crate) use wait::{Wait, polled_after_completion};
