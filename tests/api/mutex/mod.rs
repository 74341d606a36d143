//! The mutex, and its seats.

mod barging;
#[cfg(feature = "std")]
mod blocking;
#[cfg(feature = "tokio")]
mod budget;
#[cfg(feature = "tokio")]
mod completion;
mod forwarding;
mod futurelock;
mod lost_races;
mod parity;
mod queueing;
mod reference;
mod seats;
#[cfg(feature = "tokio-util")]
mod token;
mod try_lock;
mod types;
mod wakers;
