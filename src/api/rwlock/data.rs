//! The type, and what its owner can do without locking.

use core::cell::UnsafeCell;
use core::fmt;

use crate::observe::{LockKind, Observer};
use crate::raw::{HasLock, MAX_READERS, Observed, RawRwLock};

/// An async reader-writer lock, with the API of `tokio::sync::RwLock`.
///
/// Any number of tasks can read the data at once, or one task can write it. Use it for data that is
/// read far more often than it changes, such as a configuration or a routing table. If most calls
/// write, a [`Mutex`](crate::Mutex) is simpler and as fast.
///
/// # Examples
///
/// ```
/// use abortable_mutex::RwLock;
///
/// # #[tokio::main] async fn main() {
/// let port = RwLock::new(80);
/// {
///     let (one, other) = (port.read().await, port.read().await);
///     assert_eq!(*one, *other);
/// }
/// *port.write().await = 8080;
/// # }
/// ```
///
/// # Which constructor
///
/// [`RwLock::new`] serves tasks in the order in which they asked, as tokio's lock does. So a writer
/// that waits holds back the readers that come after it, and cannot be starved. [`RwLock::barging`]
/// gives up that order for speed. Both make the same type.
///
/// # If a writer stops midway
///
/// When a task panics or is cancelled while it holds the lock, the lock is released and nobody is
/// told.
pub struct RwLock<T: ?Sized> {
    pub(crate) lock: Observed<RawRwLock>,
    pub(super) data: UnsafeCell<T>,
}

// SAFETY: Claim. The lock lends the data to one thread, which is sending it, or shares it.
unsafe impl<T: ?Sized + Send + Sync> Sync for RwLock<T> {}

// SAFETY: always the same field.
unsafe impl<T: ?Sized> HasLock<RawRwLock> for RwLock<T> {
    fn observed(&self) -> &Observed<RawRwLock> {
        &self.lock
    }
}

impl<T> RwLock<T> {
    /// Makes an unlocked lock that serves tasks strictly in the order in which they asked. Readers
    /// that are next to each other in the queue are let in together.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::RwLock;
    /// static ROUTES: RwLock<Vec<&str>> = RwLock::new(Vec::new());
    /// ```
    #[cfg_attr(any(feature = "diagnostics", feature = "tracing"), track_caller)]
    pub const fn new(value: T) -> Self {
        Self::with_raw(RawRwLock::fifo(MAX_READERS), MAX_READERS, value)
    }

    /// Makes an unlocked lock that a running task may take ahead of the waiters, as it may a
    /// [barging mutex](crate::Mutex::barging). That is faster when many tasks each hold the lock
    /// briefly, and some of them write.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::RwLock;
    /// static LIMIT: RwLock<u32> = RwLock::barging(100);
    ///
    /// # #[tokio::main] async fn main() {
    /// assert_eq!(*LIMIT.read().await, 100);
    /// # }
    /// ```
    ///
    /// # Fairness
    ///
    /// Waiters are woken in order, one at a time, and readers and writers are treated alike. Once
    /// the first waiter has been passed by 64 writes or 128 reads, the tasks that would pass it
    /// yield, so that it can run. When a writer's turn has come, no new reader gets in, and it
    /// waits only for those that already hold the lock. The
    /// [guarantees](crate::guides::guarantees#barging-locks) have the details. This keeps a waiter
    /// from starving in ordinary tokio tasks, but not inside `unconstrained`, nor on every
    /// executor.
    ///
    /// Those who do have to wait can wait longer than with [`new`](Self::new).
    #[cfg_attr(any(feature = "diagnostics", feature = "tracing"), track_caller)]
    pub const fn barging(value: T) -> Self {
        Self::with_raw(RawRwLock::barging(), MAX_READERS, value)
    }

    /// Like [`new`](Self::new), but at most `max_reads` readers hold the lock at once. A reader
    /// that finds it full joins the queue. The [guarantees](crate::guides::guarantees#order) give
    /// the one case in which a newcomer can pass it.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::RwLock;
    /// let lock = RwLock::with_max_readers((), 1);
    /// let _reader = lock.try_read().unwrap();
    /// assert!(lock.try_read().is_err());
    /// ```
    ///
    /// # Panics
    ///
    /// If `max_reads` is zero, or more than `u32::MAX >> 3`, which is the limit of every lock.
    #[track_caller]
    pub fn with_max_readers(value: T, max_reads: u32) -> Self {
        // Programs that expect these panics match on tokio's messages.
        assert_ne!(max_reads, 0, "a RwLock may not be created with 0 readers");
        assert!(
            max_reads <= MAX_READERS,
            "a RwLock may not be created with more than {MAX_READERS} readers"
        );
        Self::with_raw(RawRwLock::fifo(max_reads), max_reads, value)
    }

    /// The same as [`new`](Self::new), under the name that tokio gives its `const` form.
    #[cfg_attr(any(feature = "diagnostics", feature = "tracing"), track_caller)]
    pub const fn const_new(value: T) -> Self {
        Self::new(value)
    }

    /// The `const` form of [`with_max_readers`](Self::with_max_readers).
    ///
    /// # Panics
    ///
    /// In the same cases.
    #[track_caller]
    pub const fn const_with_max_readers(value: T, max_reads: u32) -> Self {
        // The message of the second panic is its condition, so this has the name that tokio's has.
        const MAX_READS: u32 = MAX_READERS;
        assert!(max_reads != 0, "a RwLock may not be created with 0 readers");
        assert!(max_reads <= MAX_READS);
        Self::with_raw(RawRwLock::fifo(max_reads), max_reads, value)
    }

    #[cfg_attr(any(feature = "diagnostics", feature = "tracing"), track_caller)]
    const fn with_raw(raw: RawRwLock, max_readers: u32, value: T) -> Self {
        let observer = Observer::new(LockKind::RwLock { max_readers });
        Self { lock: Observed { raw, observer }, data: UnsafeCell::new(value) }
    }

    /// Gives the lock a name, by which [diagnostics](crate::guides::debugging#name-your-locks) tell
    /// it from others that were made on the same line.
    ///
    /// Without the `diagnostics` feature this formats nothing and costs nothing, so a library can
    /// always call it.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::RwLock;
    /// let tenant = "acme";
    /// let routes = RwLock::new(vec!["/"]).named(format_args!("routes of {tenant}"));
    /// ```
    #[must_use]
    pub fn named(mut self, name: impl fmt::Display) -> Self {
        self.lock.observer.set_name(name);
        self
    }

    /// Consumes the lock and returns the data.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::RwLock;
    /// assert_eq!(RwLock::new(7).into_inner(), 7);
    /// ```
    pub fn into_inner(self) -> T {
        self.data.into_inner()
    }
}

impl<T: ?Sized> RwLock<T> {
    /// Returns the data without locking, since `&mut self` shows that nobody else has it.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::RwLock;
    /// let mut lock = RwLock::new(1);
    /// *lock.get_mut() += 1;
    /// ```
    pub fn get_mut(&mut self) -> &mut T {
        self.data.get_mut()
    }
}

impl<T> From<T> for RwLock<T> {
    #[cfg_attr(any(feature = "diagnostics", feature = "tracing"), track_caller)]
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: Default> Default for RwLock<T> {
    #[cfg_attr(any(feature = "diagnostics", feature = "tracing"), track_caller)]
    fn default() -> Self {
        Self::new(T::default())
    }
}
