//! A map by ticket, which is fast where a queue is: at its two ends.

use alloc::collections::VecDeque;

/// Sorted by ticket. A removal from the middle leaves a gap. Gaps never outnumber the values, and
/// none is at the front.
pub(super) struct Line<T> {
    places: VecDeque<(u64, Option<T>)>,
    gaps: usize,
}

impl<T> Line<T> {
    pub(super) fn new() -> Self {
        Self { places: VecDeque::new(), gaps: 0 }
    }

    pub(super) fn values(&self) -> impl Iterator<Item = &T> {
        self.places.iter().filter_map(|(_, value)| value.as_ref())
    }

    pub(super) fn len(&self) -> usize {
        self.places.len() - self.gaps
    }

    #[inline]
    pub(super) fn first_ticket(&self) -> Option<u64> {
        self.places.front().map(|&(ticket, _)| ticket)
    }

    /// Adds a ticket that is later than all the others.
    #[inline]
    pub(super) fn push(&mut self, ticket: u64, value: T) {
        self.places.push_back((ticket, Some(value)));
    }

    /// Adds a ticket that has no value, anywhere in the order.
    pub(super) fn insert(&mut self, ticket: u64, value: T) {
        match self.find(ticket) {
            Ok(index) => {
                let before = self.places[index].1.replace(value);
                self.gaps -= usize::from(before.is_none());
            }
            Err(index) => self.places.insert(index, (ticket, Some(value))),
        }
    }

    pub(super) fn get_mut(&mut self, ticket: u64) -> Option<&mut T> {
        let index = self.find(ticket).ok()?;
        self.places[index].1.as_mut()
    }

    /// Removes a ticket, after showing its value to `last_use`.
    #[inline(always)]
    pub(super) fn remove(&mut self, ticket: u64, last_use: impl FnOnce(&T)) {
        let index = if self.first_ticket() == Some(ticket) { Ok(0) } else { self.find(ticket) };
        let Ok(index) = index else { return };
        let place = &mut self.places[index].1;
        let Some(value) = place else { return };
        last_use(value);
        if index == 0 {
            self.places.pop_front();
        } else {
            *place = None;
            self.gaps += 1;
        }
        if self.gaps > 0 || self.is_roomy() {
            self.tidy();
        }
    }

    fn is_roomy(&self) -> bool {
        self.places.capacity() > 8 * self.places.len() + 8
    }

    #[inline(never)]
    fn tidy(&mut self) {
        while self.places.front().is_some_and(|(_, value)| value.is_none()) {
            self.places.pop_front();
            self.gaps -= 1;
        }
        if 2 * self.gaps > self.places.len() {
            self.places.retain(|(_, value)| value.is_some());
            self.gaps = 0;
        }
        if self.is_roomy() {
            self.places.shrink_to(2 * self.places.len());
        }
    }

    #[inline(never)]
    fn find(&self, ticket: u64) -> Result<usize, usize> {
        self.places.binary_search_by_key(&ticket, |&(ticket, _)| ticket)
    }
}
