//! The mutex: a queue and the data that it protects.

use alloc::sync::Arc;
use core::cell::UnsafeCell;
use core::fmt;

use crate::api::error::TryLockError;
use crate::api::guard::{MutexGuard, OwnedMutexGuard};
use crate::api::part::HasData;
use crate::observe::Caller;
use crate::raw::{HasLock, Held, Observed, Order, Wait};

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
/// told. If that could leave the data half changed, use a [`RobustMutex`](crate::RobustMutex).
pub struct Mutex<T: ?Sized> {
    pub(crate) lock: Observed,
    data: UnsafeCell<T>,
}

// SAFETY: Token. The lock lends the data to one thread at a time, which is sending it.
unsafe impl<T: ?Sized + Send> Sync for Mutex<T> {}

// SAFETY: always the same field.
unsafe impl<T: ?Sized> HasLock for Mutex<T> {
    #[inline]
    fn observed(&self) -> &Observed {
        &self.lock
    }
}

impl<T: ?Sized> HasData<T> for Mutex<T> {
    #[inline]
    fn data(&self) -> *mut T {
        self.data.get()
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
        Self { lock: Observed::new(Order::Fifo), data: UnsafeCell::new(value) }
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
    /// Waiters are still woken in order. Once the first has been passed ten times, the tasks that
    /// would pass it yield, so that it can run. If it then finds the lock taken again, it gets the
    /// next turn, or in a rare race the one after. This needs an executor that runs other tasks
    /// before one that has just yielded, as tokio does. The
    /// [guarantees](crate::guides::guarantees#barging-locks) have the details.
    ///
    /// Those who do have to wait can wait longer than with `new`, so keep to `new` if waits have
    /// tight deadlines. And take two barging locks one after the other: two tasks that each
    /// `join!(a.lock(), b.lock())` can get one lock each, and deadlock.
    #[cfg_attr(any(feature = "diagnostics", feature = "tracing"), track_caller)]
    pub const fn barging(value: T) -> Self {
        Self { lock: Observed::new(Order::Barging), data: UnsafeCell::new(value) }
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
    /// always call it.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// let id = 7;
    /// let unsent = Mutex::new(Vec::<u8>::new()).named(format_args!("peer {id}"));
    /// ```
    #[inline]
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
    /// Waits for the lock, and returns a guard that releases it when dropped.
    ///
    /// The future takes its place in the queue when it is first polled.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// # #[tokio::main] async fn main() {
    /// let mutex = Mutex::new(1);
    /// *mutex.lock().await += 1;
    /// assert_eq!(*mutex.lock().await, 2);
    /// # }
    /// ```
    ///
    /// # Cancel safety
    ///
    /// Dropping the future leaves the queue, and passes the lock on if it had just arrived. The
    /// next call starts from the back, unless you use a [`reserved_seat`](Self::reserved_seat).
    ///
    /// Do not keep the future without polling it: when its turn comes, it
    /// [blocks those behind it](crate::guides::cancellation#futurelock). It may also yield when the
    /// lock is free, to let other tasks run, so use [`try_lock`](Self::try_lock) and not a single
    /// poll to find out whether it is.
    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn lock(&self) -> Lock<'_, T> {
        Lock(Wait::new(self, Caller::here()))
    }

    /// Like [`lock`](Self::lock), but the future and the guard own an `Arc` and borrow nothing.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// # use std::sync::Arc;
    /// # #[tokio::main] async fn main() {
    /// let mutex = Arc::new(Mutex::new(1));
    /// let mut guard = Arc::clone(&mutex).lock_owned().await;
    /// tokio::spawn(async move { *guard += 1 });
    /// assert_eq!(*mutex.lock().await, 2);
    /// # }
    /// ```
    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn lock_owned(self: Arc<Self>) -> OwnedLock<T> {
        OwnedLock(Wait::new(self, Caller::here()))
    }

    /// Takes the lock if it is free, without waiting.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// let mutex = Mutex::new(1);
    /// let guard = mutex.try_lock().unwrap();
    /// assert!(mutex.try_lock().is_err());
    /// drop(guard);
    /// assert!(mutex.try_lock().is_ok());
    /// ```
    ///
    /// # Errors
    ///
    /// If somebody holds the lock or is waiting for it. On a [barging](Self::barging) mutex, a
    /// waiter counts only once the lock has been saved for it.
    /// An unlock or a cancel that another thread has not yet finished counts too.
    ///
    /// Cancelled waits do not count, and nor does a [`seat`](Self::seat) whose owner is away,
    /// though this call may cost that seat its place.
    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn try_lock(&self) -> Result<MutexGuard<'_, T>, TryLockError> {
        Held::try_take(self, Caller::here()).map(MutexGuard).ok_or(TryLockError(()))
    }

    /// Like [`try_lock`](Self::try_lock), but the guard owns an `Arc` and borrows nothing.
    ///
    /// # Errors
    ///
    /// As for [`try_lock`](Self::try_lock).
    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn try_lock_owned(self: Arc<Self>) -> Result<OwnedMutexGuard<T>, TryLockError> {
        Held::try_take(self, Caller::here()).map(OwnedMutexGuard).ok_or(TryLockError(()))
    }

    pub(crate) fn try_lock_to_format(&self) -> Option<MutexGuard<'_, T>> {
        Held::try_take(self, Caller::formatting()).map(MutexGuard)
    }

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

impl<T: ?Sized + fmt::Debug> fmt::Debug for Mutex<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = f.debug_struct("Mutex");
        match self.try_lock_to_format() {
            Some(guard) => out.field("data", &guard).finish(),
            None => out.field("data", &format_args!("<locked>")).finish(),
        }
    }
}

future! {
    /// The future of [`Mutex::lock`]. It is `Unpin`, and panics if polled after it has completed.
    Lock<'a>(Wait<&'a Mutex<T>>) -> MutexGuard<'a, T> = MutexGuard
}

future! {
    /// The future of [`Mutex::lock_owned`]. It is `Unpin`, and panics if polled after it has
    /// completed.
    OwnedLock<>(Wait<Arc<Mutex<T>>>) -> OwnedMutexGuard<T> = OwnedMutexGuard
}
