//! Keeps a lock's ledger up to date, from the hooks that the core calls.
//!
//! - **Hooks.** The core calls [`Tracker::acquired`] once it has the lock to itself, and
//!   [`Tracker::release`] or [`Tracker::downgrade`] once after that, before it unlocks. A reader
//!   does the same with the `_shared` pair, and passes back the key that it was given.

mod cards;
mod clue;
mod desk;
#[cfg(feature = "tokio")]
mod errand;
mod holding;
mod waiting;

use alloc::string::String;
use core::fmt::{Display, Write};
use core::panic::Location;
use std::sync::OnceLock;

use crossbeam_utils::atomic::AtomicCell;

use self::cards::Cards;
pub(crate) use self::clue::Clue;
pub(crate) use self::waiting::Slip;
use super::books::shard;
pub(crate) use super::label::{FORMATTING, Source};
use super::label::{Identity, Label};
use super::order;
use crate::observe::LockKind;

pub(crate) struct Tracker {
    cards: Cards,
    /// Given when the lock first needs a ledger, or a recorder hears of it.
    id: OnceLock<u64>,
    label: Label,
    order: order::LockState,
}

impl Tracker {
    #[track_caller]
    pub(crate) const fn new(kind: LockKind) -> Self {
        let label = Label { kind, made_at: Location::caller(), name: None };
        Self { cards: Cards::new(), id: OnceLock::new(), label, order: order::LockState::new() }
    }

    pub(crate) fn copy_origin(&mut self, other: &Self) {
        self.label.made_at = other.label.made_at;
    }

    /// To be called before the lock's first use.
    #[inline]
    pub(crate) fn stand_for_key(&mut self, map: &Self, hash: u64) {
        self.order.stand_for_key(&map.order, hash);
    }

    pub(crate) fn set_name(&mut self, name: &dyn Display) {
        let mut text = String::with_capacity(32);
        _ = write!(text, "{name}");
        self.label.name = Some(text.into());
        // A guard that was forgotten, or a watch for congestion, can keep a ledger open.
        if let Some(&id) = self.id.get() {
            shard(id).ledgers.get_mut(id).into_iter().for_each(|it| it.lock = self.identity());
        }
    }

    pub(crate) fn clue(&self) -> Clue {
        let id = self.id();
        Clue::new(&self.label, shard(id).ledgers.get_mut(id).as_deref())
    }

    #[inline]
    fn id(&self) -> u64 {
        static NEXT: AtomicCell<u64> = AtomicCell::new(1);
        *self.id.get_or_init(|| NEXT.fetch_add(1))
    }

    fn identity(&self) -> Identity {
        Identity { id: self.id(), label: self.label.clone() }
    }
}

impl Drop for Tracker {
    /// Only a forgotten future or guard leaves a ledger behind.
    #[inline]
    fn drop(&mut self) {
        let Some(&id) = self.id.get() else { return };
        shard(id).ledgers.remove(id);
    }
}
