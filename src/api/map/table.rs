//! A hash table with linear probing, which shrinks as it empties.
//!
//! It keeps each value's hash, so it never calls a key's `Hash`, and a value can be found and
//! removed without its `Eq`. std's map can do neither.

use alloc::boxed::Box;
use core::{iter, mem};

/// The fewest slots of a table that has been used.
const MIN_SLOTS: usize = 4;

pub(super) struct Table<T> {
    /// A power of two of them, at most half full. There is no gap between a value and its *home*,
    /// the slot that the low bits of its hash name.
    slots: Box<[Option<(u64, T)>]>,
    len: usize,
}

impl<T> Table<T> {
    pub(super) fn new() -> Self {
        Self { slots: Box::default(), len: 0 }
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(super) fn get(&self, hash: u64, is_wanted: impl Fn(&T) -> bool) -> Option<&T> {
        self.find(hash, is_wanted).map(|(_, value)| value)
    }

    #[inline]
    pub(super) fn insert(&mut self, hash: u64, value: T) {
        if self.len >= self.slots.len() / 2 {
            self.resize(MIN_SLOTS.max(self.slots.len() * 2));
        }
        self.place(hash, value);
        self.len += 1;
    }

    #[inline]
    pub(super) fn remove(&mut self, hash: u64, is_wanted: impl Fn(&T) -> bool) -> Option<T> {
        let (mut gap, _) = self.find(hash, is_wanted)?;
        let (_, value) = self.slots[gap].take()?;
        let mut index = self.wrap(gap + 1);
        while let Some((hash, _)) = self.slots[index] {
            // A later value moves into the gap if that lies between it and its home.
            if self.wrap(index.wrapping_sub(hash as usize)) >= self.wrap(index.wrapping_sub(gap)) {
                self.slots.swap(gap, index);
                gap = index;
            }
            index = self.wrap(index + 1);
        }
        self.len -= 1;
        if self.slots.len() > MIN_SLOTS && self.len < self.slots.len() / 8 {
            self.resize(self.slots.len() / 2);
        }
        Some(value)
    }

    /// The first value with this hash that `is_wanted`, and its index.
    #[inline]
    fn find(&self, hash: u64, is_wanted: impl Fn(&T) -> bool) -> Option<(usize, &T)> {
        let mut index = self.wrap(hash as usize);
        loop {
            let (other, value) = self.slots.get(index)?.as_ref()?;
            if *other == hash && is_wanted(value) {
                return Some((index, value));
            }
            index = self.wrap(index + 1);
        }
    }

    #[inline]
    fn wrap(&self, index: usize) -> usize {
        index & self.slots.len().wrapping_sub(1)
    }

    #[inline]
    fn place(&mut self, hash: u64, value: T) {
        let mut index = self.wrap(hash as usize);
        loop {
            match &mut self.slots[index] {
                Some(_) => index = self.wrap(index + 1),
                gap @ None => return *gap = Some((hash, value)),
            }
        }
    }

    #[cold]
    fn resize(&mut self, slots: usize) {
        let old = mem::replace(&mut self.slots, iter::repeat_with(|| None).take(slots).collect());
        for (hash, value) in old.into_iter().flatten() {
            self.place(hash, value);
        }
    }
}
