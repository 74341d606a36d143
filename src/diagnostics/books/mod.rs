//! What is written down about the mutexes that have waiters.
//!
//! The tracker writes here, and a look or a profile reads. Everything is reached through a
//! [`Shard`], whose lock is never held across a waker, a subscriber or a callback.

mod entry;
mod give_ups;
mod ledger;
mod line;
mod meter;
mod retries;
mod shard;

pub(super) use entry::{Entry, Party, Place, Wait};
pub(super) use give_ups::GiveUps;
pub(super) use ledger::{Episode, Ledger, Spell};
pub(super) use meter::Meter;
pub(super) use shard::{Section, Shard, shard, shards};
