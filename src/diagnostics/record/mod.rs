//! The record of one lock, which is the only copy of who holds it and who waits for it.
//!
//! A record is on the heap, since its lock may move. The hooks write it, and every tool reads it.
//! Holders write themselves into `slots`. All the rest is under one mutex, which a holder takes
//! only while the lock is *contended*: it has waiters, or a guard that has outlasted some.
//!
//! A holder can miss that the lock has only just become contended. No harm comes of that, since the
//! slots are read again whenever the mutex is taken.

mod call;
mod contention;
mod give_ups;
mod lock_record;
mod readers;
mod registry;
mod slots;
mod waiters;

#[cfg(feature = "tokio")]
pub(super) use call::Section;
pub(super) use call::{CallRecord, Holder, Waiter};
pub(super) use contention::{Contention, Occupancy, Offer, Period, PeriodId};
pub(super) use give_ups::LastTry;
pub(super) use lock_record::{ALL, CONTENDED, HolderKey, Locked, Record, SECTIONS};
pub(super) use waiters::Ticket;
