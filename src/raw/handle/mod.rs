//! The safe handles on a queue, and the one state machine behind them.

mod arrive;
mod attempt;
mod booking;
mod budget;
mod held;
mod probe;
mod queued;
mod seat;
mod wait;

#[cfg(feature = "tokio")]
pub(crate) use budget::yields_at_deadline;
pub(crate) use held::{Handle, HasQueue, Held};
pub(crate) use seat::{Kind, Seat};
pub(crate) use wait::{Wait, polled_after_completion};
