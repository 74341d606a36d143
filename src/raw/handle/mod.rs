//! The safe handles on a lock, and the state machine that takes the queue.

mod arrive;
mod attempt;
mod booking;
mod budget;
mod held;
mod lock;
pub(super) mod probe;
mod queued;
mod seat;
mod wait;

pub(crate) use attempt::Attempt;
pub(super) use budget::Yielded;
#[cfg(feature = "tokio")]
pub(crate) use budget::yields_at_deadline;
pub(crate) use held::RawGuard;
pub(crate) use lock::{Acquisition, Handle, HasLock, Observed};
pub(super) use lock::{Sole, Stake};
pub(crate) use seat::{Kind, Seat};
pub(crate) use wait::{Wait, polled_after_completion};
