//! The type, and what its owner can do without locking.

use core::cell::UnsafeCell;
use core::fmt;

use crate::raw::{Fairness, HasLock, Observed, Queue};

/// An async mutex, with the API of `tokio::sync::Mutex`.
///
/// A task that has to wait for this lock yields, and does not block its thread. You can also hold
/// the guard across an `.await`, which you should not do with `std::sync::Mutex`. That makes it the
/// right mutex for something like a shared connection, or for a wait that needs a deadline. If the
/// data is plain and you never await while you hold it, prefer `std::sync::Mutex`, which is faster.
///
/// # Examples
///
/// ```
/// use abortable_mutex::Mutex;
///
/// static LOG: Mutex<Vec<&str>> = Mutex::new(Vec::new());
///
/// # #[tokio::main] async fn main() {
/// let mut log = LOG.lock().await;
/// log.push("before");
/// tokio::task::yield_now().await;
/// log.push("after");
/// # }
/// ```
///
/// # Which constructor
///
/// [`Mutex::new`] serves tasks in the order in which they asked. [`Mutex::barging`] gives up that
/// order for speed. Both make the same type, so you can change your mind in one place.
///
/// # If a holder stops midway
///
/// When a task panics or is cancelled while it holds the lock, the lock is released and nobody is
/// told. If that could leave the data half changed, make the change in a
/// [`transaction`](Self::transaction), or in one of the
/// [other ways](crate::guides::cancellation) that keep it whole.
pub struct Mutex<T: ?Sized> {
    pub(crate) lock: Observed<Queue>,
    pub(super) data: UnsafeCell<T>,
}

// SAFETY: Token. The lock lends the data to one thread at a time, which is sending it.
unsafe impl<T: ?Sized + Send> Sync for Mutex<T> {}

// SAFETY: always the same field.
unsafe impl<T: ?Sized> HasLock<Queue> for Mutex<T> {
    fn observed(&self) -> &Observed<Queue> {
        &self.lock
    }
}

impl<T> Mutex<T> {
    /// Makes an unlocked mutex that serves tasks strictly in the order in which they asked.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// let names = Mutex::new(vec!["ada"]);
    /// ```
    #[cfg_attr(any(feature = "diagnostics", feature = "tracing"), track_caller)]
    pub const fn new(value: T) -> Self {
        Self { lock: Observed::new(Fairness::Fifo), data: UnsafeCell::new(value) }
    }

    /// Makes an unlocked mutex that a running task may take ahead of the waiters.
    ///
    /// With [`new`](Self::new), an unlock hands the lock to the next waiter, and it lies unused
    /// until that task is scheduled. Here an unlock only wakes the next waiter, and whoever comes
    /// first takes the lock. That is several times faster when many tasks each hold it briefly.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// static HITS: Mutex<u64> = Mutex::barging(0);
    ///
    /// # #[tokio::main] async fn main() {
    /// *HITS.lock().await += 1;
    /// # }
    /// ```
    ///
    /// # Fairness
    ///
    /// Waiters are still woken in order. Once the first has been passed 64 times, the tasks that
    /// would pass it yield, so that it can run. If it then finds the lock taken again, it gets the
    /// next turn, and if it gives up first, the waiter behind it does. The
    /// [guarantees](crate::guides::guarantees#barging-locks) have the details, and say what this
    /// needs of the executor.
    ///
    /// Those who do have to wait can wait much longer than with `new`, so keep to `new` if waits
    /// have tight deadlines, or if holders compute for long.
    #[cfg_attr(any(feature = "diagnostics", feature = "tracing"), track_caller)]
    pub const fn barging(value: T) -> Self {
        Self { lock: Observed::new(Fairness::Barging), data: UnsafeCell::new(value) }
    }

    /// The same as [`new`](Self::new), under the name that tokio gives its `const` form.
    #[cfg_attr(any(feature = "diagnostics", feature = "tracing"), track_caller)]
    pub const fn const_new(value: T) -> Self {
        Self::new(value)
    }

    /// Gives the mutex a name, by which [diagnostics](crate::guides::debugging#name-your-locks)
    /// tell it from others that were made on the same line.
    ///
    /// Without the `diagnostics` feature this formats nothing and costs nothing, so a library can
    /// always call it. The text of a report keeps a name on one line.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// let id = 7;
    /// let unsent = Mutex::new(Vec::<u8>::new()).named(format_args!("peer {id}"));
    /// ```
    #[must_use]
    pub fn named(mut self, name: impl fmt::Display) -> Self {
        self.lock.observer.set_name(name);
        self
    }

    /// Consumes the mutex and returns the data.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// assert_eq!(Mutex::new(7).into_inner(), 7);
    /// ```
    pub fn into_inner(self) -> T {
        self.data.into_inner()
    }
}

impl<T: ?Sized> Mutex<T> {
    /// Returns the data without locking, since `&mut self` shows that nobody else has it.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// let mut mutex = Mutex::new(1);
    /// *mutex.get_mut() += 1;
    /// ```
    pub fn get_mut(&mut self) -> &mut T {
        self.data.get_mut()
    }
}

impl<T> From<T> for Mutex<T> {
    #[cfg_attr(any(feature = "diagnostics", feature = "tracing"), track_caller)]
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: Default> Default for Mutex<T> {
    #[cfg_attr(any(feature = "diagnostics", feature = "tracing"), track_caller)]
    fn default() -> Self {
        Self::new(T::default())
    }
}
