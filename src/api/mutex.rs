//! The mutex: a queue and the data that it protects.

use alloc::sync::Arc;
use core::cell::UnsafeCell;
use core::fmt;

use crate::api::error::TryLockError;
use crate::api::guard::{MutexGuard, OwnedMutexGuard};
use crate::api::lock::{Lock, OwnedLock};
use crate::observe::Caller;
use crate::raw::{HasQueue, Held, Order, Queue};

/// An async mutex, with the API of `tokio::sync::Mutex`.
///
/// Waiters get the lock in the order in which they were first polled, unless the mutex was made by
/// [`barging`](Self::barging). A guard may be held across an `.await`. Unlocking and cancelling a
/// wait take a constant number of steps, whatever other threads are doing, unless a
/// [`reserved_seat`](Self::reserved_seat) is queued behind. Only the `diagnostics` feature adds an
/// internal lock, for its bookkeeping.
///
/// A holder that panics or is cancelled releases the lock and leaves no mark. If that could leave
/// the data half updated, use a [`RobustMutex`](crate::RobustMutex).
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
pub struct Mutex<T: ?Sized> {
    queue: Queue,
    data: UnsafeCell<T>,
}

// SAFETY: Token. The lock lends the data to one thread at a time, which is sending it.
unsafe impl<T: ?Sized + Send> Sync for Mutex<T> {}

// SAFETY: always the same field.
unsafe impl<T: ?Sized> HasQueue for Mutex<T> {
    #[inline]
    fn queue(&self) -> &Queue {
        &self.queue
    }
}

impl<T> Mutex<T> {
    /// Makes an unlocked mutex that serves its waiters strictly in order.
    #[cfg_attr(feature = "tracing", track_caller)]
    pub const fn new(value: T) -> Self {
        Self { queue: Queue::new(Order::Fifo), data: UnsafeCell::new(value) }
    }

    /// Makes an unlocked mutex that a running task may take ahead of the waiters.
    ///
    /// A FIFO unlock gives the lock to a task that has yet to be scheduled, and everyone who asks
    /// meanwhile has to queue. Here an unlock only wakes the first waiter, the *head*, and whoever
    /// comes first takes the lock: a newcomer, [`try_lock`](Self::try_lock), or any waiter that is
    /// polled. That is several times faster when most sections are short.
    ///
    /// Nobody starves. Waiters are woken in order, and once the head has been woken and lost one
    /// race, the next unlock saves the lock for it. (An unlock that coincides with a change of the
    /// head's waker may cost it one race more.)
    ///
    /// A future spends its cooperative budget before it takes the lock, and may spin briefly before
    /// it queues. A future that is kept but not polled does not block those who find the lock free,
    /// unless the lock is saved for it. Once it is the head and has been woken, though, those who
    /// queue behind it are not woken until it is polled or dropped.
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
    #[cfg_attr(feature = "tracing", track_caller)]
    pub const fn barging(value: T) -> Self {
        Self { queue: Queue::new(Order::Barging), data: UnsafeCell::new(value) }
    }

    /// The same as [`new`](Self::new), under the name that tokio gives its `const` form.
    #[cfg_attr(feature = "tracing", track_caller)]
    pub const fn const_new(value: T) -> Self {
        Self::new(value)
    }

    /// Consumes the mutex and returns the data.
    pub fn into_inner(self) -> T {
        self.data.into_inner()
    }
}

impl<T: ?Sized> Mutex<T> {
    /// Waits for the lock. The future joins the queue when it is first polled.
    ///
    /// With the `tokio` feature, each acquisition spends one unit of the task's cooperative
    /// budget: after the lock is taken, or before if the mutex is [barging](Self::barging). A poll
    /// also yields after clearing away 1,024 cancelled waits, so use
    /// [`try_lock`](Self::try_lock), not a single poll, to ask if the lock is free.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future leaves the queue, and passes the lock on if it had just arrived. The
    /// next call starts from the back; a [`seat`](Self::seat) can keep its place.
    ///
    /// A future that is kept alive but no longer polled blocks everyone behind it once its turn
    /// comes, as with any FIFO lock.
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
    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn lock(&self) -> Lock<'_, T> {
        Lock::new(self, Caller::here())
    }

    /// Like [`lock`](Self::lock), but the future and the guard own an `Arc` and borrow nothing.
    ///
    /// # Cancel safety
    ///
    /// As for [`lock`](Self::lock).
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
        OwnedLock::new(self, Caller::here())
    }

    /// Takes the lock without waiting.
    ///
    /// If a FIFO mutex has a queue, this joins it, clears away the cancelled waits at its end, and
    /// leaves if it meets a live one. So it may allocate, and may cost an absent
    /// [`seat`](Self::seat) its place.
    ///
    /// # Errors
    ///
    /// If somebody holds or awaits the lock, or another `try_lock` takes it. So callers never all
    /// fail on a free lock. Cancelled waits and absent seats do not count, but an unlock or a
    /// cancellation that another thread is in the middle of may.
    ///
    /// On a [barging](Self::barging) mutex, waiters count only if the lock is saved for one.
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
    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn try_lock(&self) -> Result<MutexGuard<'_, T>, TryLockError> {
        Held::try_lock(self, Caller::here()).map(MutexGuard::new).ok_or(TryLockError(()))
    }

    /// Like [`try_lock`](Self::try_lock), but the guard owns an `Arc` and borrows nothing.
    ///
    /// # Errors
    ///
    /// As for [`try_lock`](Self::try_lock).
    #[inline]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn try_lock_owned(self: Arc<Self>) -> Result<OwnedMutexGuard<T>, TryLockError> {
        Held::try_lock(self, Caller::here()).map(OwnedMutexGuard::new).ok_or(TryLockError(()))
    }

    /// Returns the data without locking, since `&mut self` shows that nobody else has it.
    pub fn get_mut(&mut self) -> &mut T {
        self.data.get_mut()
    }

    /// The data, for the holder of the lock.
    #[inline]
    pub(crate) fn data(&self) -> *mut T {
        self.data.get()
    }
}

impl<T> From<T> for Mutex<T> {
    #[cfg_attr(feature = "tracing", track_caller)]
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: Default> Default for Mutex<T> {
    #[cfg_attr(feature = "tracing", track_caller)]
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for Mutex<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = f.debug_struct("Mutex");
        match self.try_lock() {
            Ok(guard) => out.field("data", &guard).finish(),
            Err(_) => out.field("data", &format_args!("<locked>")).finish(),
        }
    }
}
