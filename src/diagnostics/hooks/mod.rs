//! What the locks call, through `observe`, to keep their records and the lock order up to date.
//!
//! The core calls [`Tracker::acquired`] once it has the lock to itself, and [`Tracker::release`] or
//! [`Tracker::downgrade`] once after that, before it unlocks. A reader does the same with the
//! `_shared` pair. The hooks of `order` are called with no record locked.

mod call;
mod clue;
#[cfg(feature = "tokio")]
mod section;
mod tracker;

pub(crate) use call::{Caller, TrackedCall};
pub(crate) use clue::Clue;
pub(crate) use tracker::{Joiner, TrackedRead, Tracker};
