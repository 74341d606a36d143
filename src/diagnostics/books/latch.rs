//! The lock of a shard.

use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;

pub(crate) type Latched<'a, T> = MutexGuard<'a, T>;

pub(super) struct Latch<T> {
    value: Mutex<T>,
    /// How many threads have found it locked, and are waiting. Only fairness rests on it.
    waiting: AtomicUsize,
}

impl<T> Latch<T> {
    pub(super) const fn new(value: T) -> Self {
        Self { value: Mutex::new(value), waiting: AtomicUsize::new(0) }
    }

    #[inline]
    pub(super) fn lock(&self) -> Latched<'_, T> {
        self.value.try_lock().unwrap_or_else(|error| {
            drop(error);
            self.wait()
        })
    }

    #[cold]
    fn wait(&self) -> Latched<'_, T> {
        self.waiting.fetch_add(1, Relaxed);
        let latched = self.value.lock().unwrap_or_else(PoisonError::into_inner);
        self.waiting.fetch_sub(1, Relaxed);
        latched
    }

    /// For a thread that locks again and again, and so could keep the others out for long.
    pub(super) fn lock_last(&self) -> Latched<'_, T> {
        if self.waiting.load(Relaxed) > 0 {
            thread::sleep(Duration::from_micros(20));
        }
        self.lock()
    }
}
