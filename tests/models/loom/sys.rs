//! `src/sys/mod.rs` over loom. Each atomic and each slot is an [`Object`].

use std::cell::Cell;
use std::ptr;
use std::sync::atomic::Ordering;

pub(crate) use loom::sync::Arc;
use loom::sync::atomic::AtomicU64;

pub(crate) use crate::access::{Access, LockKind};
pub(crate) use crate::executor;
pub(crate) use crate::limits::{MAX_OVERTAKES, READS_PER_OVERTAKE};
use crate::loads::Loads;
use crate::objects::{Object, Shadow, is_racing};
pub(crate) use crate::spin::{Spin, spin};
use crate::tally::note_signal;

pub(crate) type AtomicPtr<T> = Atomic<*mut T>;
pub(crate) type AtomicU32 = Atomic<u32>;
pub(crate) type AtomicUsize = Atomic<usize>;

/// What an [`Atomic`] can hold. A narrower number goes in the highest bits, so that it wraps round.
pub(crate) trait Bits: Copy {
    fn pack(self) -> u64;
    fn unpack(bits: u64) -> Self;

    /// Hears of each addition to an atomic that came `from` a value.
    fn added(self, _amount: Self) {}
}

impl Bits for u32 {
    fn pack(self) -> u64 {
        u64::from(self) << Self::BITS
    }

    fn unpack(bits: u64) -> Self {
        (bits >> Self::BITS) as Self
    }

    fn added(self, amount: Self) {
        note_signal(self, amount);
    }
}

impl Bits for usize {
    fn pack(self) -> u64 {
        (self as u64) << (u64::BITS - Self::BITS)
    }

    fn unpack(bits: u64) -> Self {
        (bits >> (u64::BITS - Self::BITS)) as Self
    }
}

impl<T> Bits for *mut T {
    fn pack(self) -> u64 {
        self.expose_provenance().pack()
    }

    fn unpack(bits: u64) -> Self {
        ptr::with_exposed_provenance_mut(usize::unpack(bits))
    }
}

pub(crate) struct Atomic<T> {
    object: Cell<Option<&'static Object>>,
    initial: T,
}

// SAFETY: only one real thread ever sees it.
unsafe impl<T> Send for Atomic<T> {}
// SAFETY: as above.
unsafe impl<T> Sync for Atomic<T> {}

impl<T: Bits> Atomic<T> {
    /// Loom has no `const` atomics, so this one is made at its first use. That has to come before
    /// it is shared. One that comes `from` a value is made at once.
    pub(crate) const fn new(initial: T) -> Self {
        Self { object: Cell::new(None), initial }
    }

    fn object(&self) -> &'static Object {
        let object = self.object.get().unwrap_or_else(|| Object::new(Some(self.initial.pack())));
        self.object.set(Some(object));
        object
    }

    /// Returns the old value. `alone` gives the new one, for when there is no race.
    fn apply(
        &self,
        alone: impl FnOnce(u64) -> u64,
        racing: impl FnOnce(&AtomicU64, &Loads) -> u64,
    ) -> T {
        let object = self.object();
        T::unpack(object.with(|shadow| match shadow {
            Some(Shadow::Atomic(atomic, loads)) => racing(atomic, loads),
            _ => object.bits.replace(object.bits.get().map(alone)).expect("use after free"),
        }))
    }

    fn write(&self, alone: impl FnOnce(u64) -> u64, racing: impl FnOnce(&AtomicU64) -> u64) -> T {
        self.apply(alone, |atomic, loads| loads.write(|| racing(atomic)))
    }

    pub(crate) fn into_inner(self) -> T {
        self.object().take_from_loom();
        self.load(Ordering::Relaxed)
    }

    pub(crate) fn load(&self, order: Ordering) -> T {
        self.apply(|old| old, |atomic, loads| loads.load(|| atomic.load(order)))
    }

    pub(crate) fn store(&self, new: T, order: Ordering) {
        let store = |atomic: &AtomicU64| {
            atomic.store(new.pack(), order);
            new.pack()
        };
        self.write(|_| new.pack(), store);
    }

    pub(crate) fn swap(&self, new: T, order: Ordering) -> T {
        self.write(|_| new.pack(), |atomic| atomic.swap(new.pack(), order))
    }

    pub(crate) fn fetch_add(&self, amount: T, order: Ordering) -> T {
        let (object, bits) = (self.object(), amount.pack());
        let old = self.write(|old| old.wrapping_add(bits), |atomic| atomic.fetch_add(bits, order));
        if object.is_in_cell.get() && is_racing() {
            old.added(amount);
        }
        old
    }

    pub(crate) fn fetch_sub(&self, amount: T, order: Ordering) -> T {
        self.fetch_add(T::unpack(amount.pack().wrapping_neg()), order)
    }

    pub(crate) fn fetch_and(&self, mask: T, order: Ordering) -> T {
        self.write(|old| old & mask.pack(), |atomic| atomic.fetch_and(mask.pack(), order))
    }

    pub(crate) fn compare_exchange(
        &self,
        seen: T,
        new: T,
        success: Ordering,
        failure: Ordering,
    ) -> Result<T, T> {
        let (seen, new) = (seen.pack(), new.pack());
        let old = self.write(
            |old| if old == seen { new } else { old },
            |atomic| atomic.compare_exchange(seen, new, success, failure).unwrap_or_else(|old| old),
        );
        if old.pack() == seen { Ok(old) } else { Err(old) }
    }
}

impl<T: Bits> From<T> for Atomic<T> {
    fn from(initial: T) -> Self {
        let atomic = Self::new(initial);
        atomic.object().is_in_cell.set(true);
        atomic
    }
}

impl<T> Drop for Atomic<T> {
    fn drop(&mut self) {
        self.object.get().into_iter().for_each(Object::end);
    }
}

pub(crate) struct UnsafeCell<T>(Life, std::cell::UnsafeCell<T>);

struct Life(&'static Object);

impl Drop for Life {
    fn drop(&mut self) {
        self.0.end();
    }
}

impl<T> UnsafeCell<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(Life(Object::new(None)), std::cell::UnsafeCell::new(value))
    }

    pub(crate) fn into_inner(self) -> T {
        self.1.into_inner()
    }

    /// Counts as a read, which may race with other reads.
    pub(crate) fn read(&self) {
        self.0.0.with(|shadow| {
            if let Some(Shadow::Plain(cell)) = shadow {
                cell.with(|_| ());
            }
        });
    }

    pub(crate) fn with_mut<R>(&self, access: impl FnOnce(*mut T) -> R) -> R {
        self.0.0.with(|shadow| match shadow {
            Some(Shadow::Plain(cell)) => cell.with_mut(|_| access(self.1.get())),
            _ => access(self.1.get()),
        })
    }
}
