//! What is written down about the locks that have waiters.
//!
//! The tracker writes here, and a look, a profile or a watch reads. Everything is reached through a
//! [`Shard`], whose lock is held for a bounded time, and never across a waker, a subscriber or a
//! callback.

mod give_ups;
mod latch;
mod ledger;
mod line;
mod meter;
mod note;
mod readers;
mod retries;
mod shard;
mod spell;

pub(super) use give_ups::GiveUps;
pub(super) use latch::{Latched, is_still, nap};
pub(super) use ledger::{Episode, Ledger, Stretch};
pub(super) use meter::Meter;
pub(super) use note::{Errand, Note, Party, WaitNote};
pub(super) use readers::ReadNote;
pub(super) use shard::{FIRST_TICKET, SHARDS, Shard, read_line, scan, shard, shards};
pub(super) use spell::{Figures, Gauge};
