//! The waiters of one lock, in the order of its queue.

use alloc::collections::BTreeMap;
use core::num::NonZeroU64;
use core::ops::Bound::{Excluded, Unbounded};

use super::call::Waiter;

/// A place among the waiters. The lowest is the head.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Ticket(NonZeroU64);

impl Ticket {
    const QUEUED: u64 = 1 << 63;

    /// For a call that joins the queue. Each `number` is higher than the last.
    pub(crate) fn queued(number: NonZeroU64) -> Self {
        Self(number | Self::QUEUED)
    }

    /// For a call that is ahead of the whole queue, since it has got past it or never joined.
    pub(crate) fn ahead(number: NonZeroU64) -> Self {
        Self(number)
    }

    pub(crate) fn is_queued(self) -> bool {
        self.0.get() >= Self::QUEUED
    }

    pub(crate) fn number(self) -> NonZeroU64 {
        self.0
    }
}

#[derive(Default)]
pub(crate) struct Waiters {
    all: BTreeMap<Ticket, Waiter>,
    /// How many readers there are up to `counted_to`, so that no reader is counted twice.
    counted_readers: usize,
    counted_to: Option<Ticket>,
}

impl Waiters {
    pub(crate) fn all(&self) -> &BTreeMap<Ticket, Waiter> {
        &self.all
    }

    pub(crate) fn head(&self) -> Option<(Ticket, &Waiter)> {
        self.all.first_key_value().map(|(&ticket, waiter)| (ticket, waiter))
    }

    pub(super) fn get_mut(&mut self, ticket: Ticket) -> Option<&mut Waiter> {
        self.all.get_mut(&ticket)
    }

    pub(super) fn insert(&mut self, ticket: Ticket, waiter: Waiter) {
        if Some(ticket) <= self.counted_to && waiter.call.site.reads() {
            self.counted_readers += 1;
        }
        self.all.insert(ticket, waiter);
    }

    pub(super) fn remove(&mut self, ticket: Ticket) -> Option<Waiter> {
        let waiter = self.all.remove(&ticket)?;
        if Some(ticket) <= self.counted_to && waiter.call.site.reads() {
            self.counted_readers -= 1;
        }
        Some(waiter)
    }

    /// How many readers come before the first writer, given that the head is a reader.
    pub(super) fn leading_readers(&mut self) -> usize {
        let uncounted = (self.counted_to.map_or(Unbounded, Excluded), Unbounded);
        for (&ticket, waiter) in self.all.range(uncounted) {
            if !waiter.call.site.reads() {
                break;
            }
            self.counted_readers += 1;
            self.counted_to = Some(ticket);
        }
        self.counted_readers
    }
}
