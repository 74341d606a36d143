//! The lock of a shard. It is held only briefly, so a thread that finds it taken looks again and
//! is never woken. That makes an unlock a plain store, where std's mutex needs a second swap.

use core::cell::UnsafeCell;
use core::hint::spin_loop;
use core::marker::PhantomData;
use core::ops::{Deref, DerefMut};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicUsize};
use core::time::Duration;
use std::thread;

/// Whether another thread is still `busy` after a short spin. If so, it may need our core.
pub(crate) fn is_still(busy: impl Fn() -> bool) -> bool {
    (0..200).all(|_| (spin_loop(), busy()).1)
}

pub(crate) fn nap() {
    thread::sleep(Duration::from_micros(20));
}

/// - **Latch.** Only the thread that has set `is_locked` touches the value, until it clears that.
pub(super) struct Latch<T> {
    is_locked: AtomicBool,
    /// How many threads are asleep between two looks. Only fairness rests on it.
    sleepers: AtomicUsize,
    value: UnsafeCell<T>,
}

// SAFETY: Latch.
unsafe impl<T: Send> Sync for Latch<T> {}

impl<T> Latch<T> {
    pub(super) const fn new(value: T) -> Self {
        let (is_locked, sleepers) = (AtomicBool::new(false), AtomicUsize::new(0));
        Self { is_locked, sleepers, value: UnsafeCell::new(value) }
    }

    #[inline]
    pub(super) fn lock(&self) -> Latched<'_, T> {
        // Acquire: the value, from the Release in the last holder's drop.
        while self.is_locked.swap(true, Acquire) {
            self.wait();
        }
        Latched(self, PhantomData)
    }

    #[cold]
    fn wait(&self) {
        if is_still(|| self.is_locked.load(Relaxed)) {
            self.sleepers.fetch_add(1, Relaxed);
            nap();
            self.sleepers.fetch_sub(1, Relaxed);
        }
    }

    /// For a thread that locks again and again, and so could keep the others out for long.
    pub(super) fn lock_last(&self) -> Latched<'_, T> {
        if self.sleepers.load(Relaxed) > 0 {
            nap();
        }
        self.lock()
    }
}

pub(crate) struct Latched<'a, T>(&'a Latch<T>, PhantomData<&'a mut T>);

impl<T> Deref for Latched<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: Latch.
        unsafe { &*self.0.value.get() }
    }
}

impl<T> DerefMut for Latched<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: Latch.
        unsafe { &mut *self.0.value.get() }
    }
}

impl<T> Drop for Latched<'_, T> {
    #[inline]
    fn drop(&mut self) {
        // Release: the value, to the Acquire in `lock`.
        self.0.is_locked.store(false, Release);
    }
}
