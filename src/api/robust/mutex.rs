//! The type, and what its owner can do without locking.

use alloc::sync::Arc;
use core::fmt;

use super::mark::Marked;
use crate::{Interrupted, Mutex};

/// An async mutex that tells later callers when a change to its data was left half done.
///
/// A task can stop while it holds a lock. It may panic, or its future may be dropped at an
/// `.await` because a timeout fired or a client hung up. With tokio's mutex or a plain [`Mutex`],
/// the lock is released and the next task carries on with whatever was left behind.
///
/// A `RobustMutex` keeps track of each *section*, which is the stretch of code that may change the
/// data while it holds the lock. If a section begins and does not finish, the mutex becomes
/// *marked*. Callers then get an [`Interrupted`] error in place of the data, until one of them
/// *repairs* the mutex by putting the data right. This is like the poisoning of `std::sync::Mutex`,
/// except that it covers cancellation as well as panics.
///
/// A marked mutex serves nobody, so a service that uses one needs code to repair it. If the data
/// can be cloned and the change touches nothing else, [`Mutex::transaction`] is simpler, because it
/// leaves nothing to repair.
///
/// # Examples
///
/// Most changes need no `.await`. Pass those to [`update`](Self::update), which cannot be
/// cancelled partway through. To read the data, use [`inspect`](Self::inspect).
///
/// ```
/// use abortable_mutex::{Interrupted, RobustMutex};
///
/// # #[tokio::main] async fn main() -> Result<(), Interrupted> {
/// let accounts = RobustMutex::new([10, 0]);
/// accounts.update(|accounts| {
///     accounts[0] -= 3;
///     accounts[1] += 3;
/// }).await?;
/// assert_eq!(*accounts.inspect().await?, [7, 3]);
/// # Ok(()) }
/// ```
///
/// A change that can be refused or can fail says where it begins and where it finishes. Here one
/// fails after the money has left the first account, and the next caller finds out.
///
/// ```
/// use abortable_mutex::{InspectGuard, RobustGuard, RobustMutex};
/// use std::io;
///
/// # async fn tell_the_bank() -> io::Result<()> { Err(io::ErrorKind::BrokenPipe.into()) }
/// async fn transfer(accounts: &RobustMutex<[u32; 2]>, amount: u32) -> io::Result<()> {
///     let accounts = accounts.inspect().await?;
///     if accounts[0] < amount {
///         return Err(io::Error::other("not enough money")); // This marks nothing.
///     }
///     let mut accounts = InspectGuard::begin(accounts);
///     accounts[0] -= amount;
///     tell_the_bank().await?; // This fails, and marks the mutex.
///     accounts[1] += amount;
///     RobustGuard::finish(accounts);
///     Ok(())
/// }
///
/// # #[tokio::main] async fn main() {
/// let accounts = RobustMutex::new([10, 0]);
/// assert!(transfer(&accounts, 3).await.is_err());
/// assert!(accounts.inspect().await.is_err());
///
/// accounts.repair(async |accounts| accounts[0] = 10 - accounts[1]).await;
/// assert_eq!(*accounts.inspect().await.unwrap(), [10, 0]);
/// # }
/// ```
///
/// # Which method to use
///
/// | To | Use | The mutex is marked if |
/// |---|---|---|
/// | read the data | [`inspect`](Self::inspect) | (never) |
/// | change it without awaiting | [`update`](Self::update) | the closure panics |
/// | await in a change, under a deadline or in a request handler | [`run_to_completion`](Self::run_to_completion) | the task ends between `begin` and `finish` |
/// | await in a change that nobody cancels | [`run`](Self::run), [`run_fallible`](Self::run_fallible) | the closure panics, is cancelled or returns an `Err` |
/// | check the data, then change it through a guard | [`inspect`](Self::inspect), then [`begin`](crate::InspectGuard::begin) | the guard is dropped without [`finish`](crate::RobustGuard::finish) |
/// | repair the data | [`repair`](Self::repair), [`lock_for_repair`](Self::lock_for_repair) | the repair does not finish |
///
/// Giving up while still waiting for the lock never marks the mutex. The
/// [cancellation guide](crate::guides::cancellation#be-told) shows a shared connection that is
/// repaired by connecting again.
#[repr(transparent)]
pub struct RobustMutex<T: ?Sized> {
    pub(super) mutex: Mutex<Marked<T>>,
}

impl<T> RobustMutex<T> {
    /// Makes an unlocked mutex that serves waiting tasks in the order in which they arrived.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::RobustMutex;
    /// static NAMES: RobustMutex<Vec<String>> = RobustMutex::new(Vec::new());
    /// ```
    #[cfg_attr(any(feature = "diagnostics", feature = "tracing"), track_caller)]
    pub const fn new(data: T) -> Self {
        Self { mutex: Mutex::new(Marked::new(data)) }
    }

    /// Makes an unlocked mutex that a running task may take ahead of tasks that are waiting.
    ///
    /// [`Mutex::barging`] explains when to choose this, and has an example.
    #[cfg_attr(any(feature = "diagnostics", feature = "tracing"), track_caller)]
    pub const fn barging(data: T) -> Self {
        Self { mutex: Mutex::barging(Marked::new(data)) }
    }

    /// Gives the mutex a name for diagnostics, as [`Mutex::named`] does, which has an example.
    #[must_use]
    pub fn named(self, name: impl fmt::Display) -> Self {
        Self { mutex: self.mutex.named(name) }
    }

    /// Consumes the mutex and returns the data, even if the mutex is marked.
    ///
    /// To learn whether it is, first call [`interruption`](Self::interruption), whose example
    /// shows both methods.
    pub fn into_inner(self) -> T {
        self.mutex.into_inner().data
    }
}

impl<T: ?Sized> RobustMutex<T> {
    /// Returns the interruption that marked the mutex, or `None` if it is not marked.
    ///
    /// This needs no lock, because `&mut self` shows that nobody else is using the mutex. If the
    /// mutex is shared, [`inspect`](Self::inspect) gives the same answer as its error.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::{InspectGuard, RobustMutex};
    /// # #[tokio::main] async fn main() {
    /// let mut names = RobustMutex::new(vec!["ada"]);
    /// assert_eq!(names.interruption(), None);
    ///
    /// // The guard is dropped without `finish`.
    /// InspectGuard::begin(names.inspect().await.unwrap()).push("grace");
    /// assert!(names.interruption().is_some());
    /// assert_eq!(names.into_inner(), ["ada", "grace"]);
    /// # }
    /// ```
    pub fn interruption(&mut self) -> Option<Interrupted> {
        self.mutex.get_mut().mark
    }

    /// Returns the data without locking, even if the mutex is marked. A marked mutex stays marked.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::RobustMutex;
    /// let mut count = RobustMutex::new(1);
    /// *count.get_mut() += 1;
    /// assert_eq!(count.into_inner(), 2);
    /// ```
    pub fn get_mut(&mut self) -> &mut T {
        &mut self.mutex.get_mut().data
    }

    pub(super) fn into_mutex(self: Arc<Self>) -> Arc<Mutex<Marked<T>>> {
        // SAFETY: `RobustMutex` is `repr(transparent)` over that mutex.
        unsafe { Arc::from_raw(Arc::into_raw(self) as *const Mutex<Marked<T>>) }
    }
}

impl<T> From<T> for RobustMutex<T> {
    #[cfg_attr(any(feature = "diagnostics", feature = "tracing"), track_caller)]
    fn from(data: T) -> Self {
        Self::new(data)
    }
}

impl<T: Default> Default for RobustMutex<T> {
    #[cfg_attr(any(feature = "diagnostics", feature = "tracing"), track_caller)]
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for RobustMutex<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = f.debug_struct("RobustMutex");
        match self.mutex.try_lock_to_format() {
            Some(guard) => out.field("data", &&guard.data).field("mark", &guard.mark).finish(),
            None => out.field("data", &format_args!("<locked>")).finish_non_exhaustive(),
        }
    }
}
