//! A map by ticket, which is fast where a queue is: at its two ends.
//!
//! It comes in pages, so that no step moves more than one page however long the line is, and a
//! removal gives memory back without having to allocate.

use alloc::collections::{BTreeMap, VecDeque};
use core::mem;

const PAGE: usize = 32;

/// Sorted by ticket.
type Page<T> = VecDeque<(u64, T)>;

/// No page is empty, unless the whole line is.
pub(crate) struct Line<T> {
    /// Each is under a ticket that is at least its own last, and less than any on the next page.
    earlier: BTreeMap<u64, Page<T>>,
    last: Page<T>,
    length: usize,
}

impl<T> Line<T> {
    pub(super) const fn new() -> Self {
        Self { earlier: BTreeMap::new(), last: VecDeque::new(), length: 0 }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.length
    }

    #[inline]
    pub(super) fn first(&self) -> Option<&(u64, T)> {
        self.earlier.first_key_value().map_or(&self.last, |(_, page)| page).front()
    }

    pub(super) fn last_ticket(&self) -> Option<u64> {
        self.last.back().map(|&(ticket, _)| ticket)
    }

    /// Everything from `ticket` on.
    pub(crate) fn from(&self, ticket: u64) -> impl Iterator<Item = &(u64, T)> {
        let pages = self.earlier.range(ticket..).map(|(_, page)| page).chain([&self.last]);
        pages.flatten().skip_while(move |(other, _)| *other < ticket)
    }

    /// Adds a ticket that is later than all the others.
    #[inline]
    pub(crate) fn push(&mut self, ticket: u64, value: T) {
        if self.last.len() == PAGE {
            self.turn_the_page();
        }
        self.last.push_back((ticket, value));
        self.length += 1;
    }

    #[inline(never)]
    fn turn_the_page(&mut self) {
        let full = mem::replace(&mut self.last, Page::with_capacity(PAGE));
        self.earlier.insert(full[PAGE - 1].0, full);
    }

    /// Adds a ticket that has no value, anywhere in the order.
    pub(super) fn insert(&mut self, ticket: u64, value: T) {
        let page = self.page(ticket);
        if page.len() == PAGE {
            let half: Page<T> = page.drain(..PAGE / 2).collect();
            self.earlier.insert(half[PAGE / 2 - 1].0, half);
        }
        let page = self.page(ticket);
        page.insert(page.partition_point(|(other, _)| *other < ticket), (ticket, value));
        self.length += 1;
    }

    pub(crate) fn get_mut(&mut self, ticket: u64) -> Option<&mut T> {
        let page = self.page(ticket);
        find(page, ticket).map(|index| &mut page[index].1)
    }

    #[inline(always)]
    pub(crate) fn remove(&mut self, ticket: u64) -> Option<T> {
        let is_alone = self.earlier.is_empty();
        let page = if is_alone { &mut self.last } else { self.page(ticket) };
        let (_, value) = match page.front()? {
            (first, _) if *first == ticket => page.pop_front(),
            _ => take(page, ticket),
        }?;
        if !is_alone && page.is_empty() {
            self.drop_the_page(ticket);
        }
        self.length -= 1;
        Some(value)
    }

    #[inline(never)]
    fn drop_the_page(&mut self, ticket: u64) {
        match self.earlier.range(ticket..).next() {
            Some((&key, _)) => _ = self.earlier.remove(&key),
            None => self.last = self.earlier.pop_last().unwrap_or_default().1,
        }
    }

    /// The page where `ticket` is, or belongs.
    #[inline]
    fn page(&mut self, ticket: u64) -> &mut Page<T> {
        if self.earlier.first_key_value().is_some_and(|(&key, _)| ticket <= key) {
            return self.earlier.first_entry().map_or(&mut self.last, |page| page.into_mut());
        }
        self.earlier.range_mut(ticket..).next().map_or(&mut self.last, |(_, page)| page)
    }
}

#[inline]
fn find<T>(page: &Page<T>, ticket: u64) -> Option<usize> {
    match (page.front()?.0, page.back()?.0) {
        (first, _) if first == ticket => Some(0),
        (_, last) if last == ticket => Some(page.len() - 1),
        _ => page.binary_search_by_key(&ticket, |&(ticket, _)| ticket).ok(),
    }
}

#[inline(never)]
fn take<T>(page: &mut Page<T>, ticket: u64) -> Option<(u64, T)> {
    page.remove(find(page, ticket)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_plain_map() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut line, mut map, mut most_pages) = (Line::new(), BTreeMap::new(), 0);
        for next in 1..if cfg!(miri) { 100 } else { 3_000_u64 } {
            line.push(next, next);
            map.insert(next, next);
            // The line grows and drains by turns, so that pages split and go.
            let is_growing = next % 400 < 200;
            for _ in 0..random.u8(..if is_growing { 3 } else { 24 }) {
                let oldest = map.keys().next().copied().unwrap_or(next);
                let ticket = random.u64(oldest - oldest.min(2)..=next);
                assert_eq!(line.get_mut(ticket), map.get_mut(&ticket));
                if random.u8(..if is_growing { 2 } else { 16 }) == 0 && !map.contains_key(&ticket) {
                    line.insert(ticket, next);
                    map.insert(ticket, next);
                } else {
                    assert_eq!(line.remove(ticket), map.remove(&ticket));
                }
                for start in [0, ticket] {
                    assert!(line.from(start).map(|(key, it)| (key, it)).eq(map.range(start..)));
                }
                let ends = (line.first().map(|it| it.0), line.last_ticket());
                assert_eq!(ends, (map.keys().next().copied(), map.keys().last().copied()));
                assert_eq!(line.len(), map.len());
                assert!(line.earlier.values().chain([&line.last]).all(|page| page.len() <= PAGE));
                most_pages = most_pages.max(line.earlier.len());
            }
        }
        assert!(most_pages > 1);
    }

    #[test]
    fn a_burst_leaves_little_beside_the_waiter_that_stays_at_either_end() {
        const BURST: u64 = 1_000;
        for stays in [0, BURST] {
            let mut line = Line::new();
            (0..=BURST).for_each(|ticket| line.push(ticket, ticket));
            (0..=BURST).filter(|&it| it != stays).for_each(|ticket| _ = line.remove(ticket));
            let room: usize = line.earlier.values().chain([&line.last]).map(Page::capacity).sum();
            let kept = room * size_of::<(u64, u64)>();
            assert!(kept < 1_024, "{kept} bytes");
        }
    }
}
