//! The mutex, which is a queue and nothing more. To follow a plain `lock()`, read [`attempt`] and
//! [`policy`]. The files after those are for seats.

// Each module imports only those that come before it here.

// Who gets the lock, in each kind of queue, and the paper's sections put together from that.
mod barging;
mod fifo;
pub(super) mod policy;

// A process that others run for a reserved seat.
mod reservation;

// Lines 8 and 11: waking a task, or running a reservation.
mod wake;

// Looking into the queue without waiting.
pub(super) mod try_lock;

// One wait.
mod attempt;

// A reserved seat's end of its reservation.
mod owner;

// Many waits.
mod seat;

pub(crate) use attempt::Attempt;
pub(crate) use seat::{Seat, SeatKind};

use super::acquire::Observed;
use super::queue::{Fairness, Queue};
use crate::observe::{LockKind, Observer};

impl Observed<Queue> {
    #[cfg_attr(any(feature = "diagnostics", feature = "tracing"), track_caller)]
    pub(crate) const fn new(fairness: Fairness) -> Self {
        Self { raw: Queue::new(fairness), observer: Observer::new(LockKind::Mutex) }
    }
}
