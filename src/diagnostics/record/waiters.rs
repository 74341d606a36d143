//! The waiters of one lock, in the order of its queue.

use alloc::collections::{BTreeMap, VecDeque};
use core::num::NonZeroU64;

use super::call::Waiter;

/// How many consecutive tickets share a page.
const PAGE: u64 = 32;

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

    fn page(self) -> u64 {
        self.0.get() / PAGE
    }
}

/// Sorted by ticket.
type Page = VecDeque<(Ticket, Waiter)>;

/// They are in pages, since a tree of single waiters would move ten of them at each hand-off. One
/// long deque could not give memory back without allocating, which a cancel must not do.
#[derive(Default)]
pub(crate) struct Waiters {
    /// Only the last can be empty, and it stays for the next to join.
    pub(super) pages: BTreeMap<u64, Page>,
    len: usize,
    /// How many readers there are up to `counted_to`, so that no reader is counted twice.
    counted_readers: usize,
    counted_to: Option<Ticket>,
}

impl Waiters {
    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn head(&self) -> Option<&(Ticket, Waiter)> {
        self.pages.first_key_value()?.1.front()
    }

    /// The waiter with this ticket or else the next, and all that follow.
    pub(crate) fn from(&self, ticket: Ticket) -> impl Iterator<Item = &(Ticket, Waiter)> {
        let waiters = self.pages.range(ticket.page()..).flat_map(|(_, page)| page);
        waiters.skip_while(move |(other, _)| *other < ticket)
    }

    pub(super) fn get_mut(&mut self, ticket: Ticket) -> Option<&mut Waiter> {
        let page = self.pages.get_mut(&ticket.page())?;
        page.iter_mut().find(|(other, _)| *other == ticket).map(|(_, waiter)| waiter)
    }

    #[inline(always)]
    pub(super) fn insert(&mut self, ticket: Ticket, waiter: Waiter) {
        self.len += 1;
        if Some(ticket) <= self.counted_to && waiter.call.site.reads() {
            self.counted_readers += 1;
        }
        let page = match self.pages.get_mut(&ticket.page()) {
            Some(page) => page,
            None => self.add_page(ticket.page()),
        };
        if page.back().is_none_or(|(last, _)| *last < ticket) {
            page.push_back((ticket, waiter));
        } else {
            page.insert(page.partition_point(|(other, _)| *other < ticket), (ticket, waiter));
        }
    }

    #[cold]
    fn add_page(&mut self, number: u64) -> &mut Page {
        let page = match self.pages.last_entry() {
            Some(last) if last.get().is_empty() => last.remove(),
            _ => Page::with_capacity(self.len.min(PAGE as usize)),
        };
        self.pages.entry(number).or_insert(page)
    }

    #[inline(always)]
    pub(super) fn remove(&mut self, ticket: Ticket) -> Option<Waiter> {
        let page = self.pages.get_mut(&ticket.page())?;
        let (_, waiter) = match page.iter().position(|(other, _)| *other == ticket)? {
            0 => page.pop_front()?,
            index => page.remove(index)?,
        };
        if page.is_empty() && *self.pages.last_key_value()?.0 != ticket.page() {
            self.pages.remove(&ticket.page());
        }
        self.len -= 1;
        if Some(ticket) <= self.counted_to && waiter.call.site.reads() {
            self.counted_readers -= 1;
        }
        Some(waiter)
    }

    /// How many readers come before the first writer, given that the head is a reader.
    pub(super) fn leading_readers(&mut self) -> usize {
        let (mut count, mut counted_to) = (self.counted_readers, self.counted_to);
        let uncounted = counted_to.map_or(NonZeroU64::MIN, |last| last.0.saturating_add(1));
        for (ticket, _) in self.from(Ticket(uncounted)).take_while(|(_, it)| it.call.site.reads()) {
            count += 1;
            counted_to = Some(*ticket);
        }
        self.counted_readers = count;
        self.counted_to = counted_to;
        count
    }
}
