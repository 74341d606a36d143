//! A section in the form of a guard, which has to be told that it has finished.

use alloc::sync::Arc;
use core::future::poll_fn;
use core::ops::{Deref, DerefMut};
use core::panic::Location;
use core::pin::Pin;

use super::RobustMutex;
use super::mark::{Marked, Section};
use crate::{Interrupted, TryLockError};
use crate::{MutexGuard, OwnedMutexGuard};

impl<T: ?Sized> RobustMutex<T> {
    /// Waits for the lock, and returns a guard that can change the data.
    ///
    /// Pass the guard to [`RobustGuard::finish`] when the change is complete, as you would commit a
    /// transaction. Dropping it in any other way marks the mutex, even if you changed nothing. That
    /// includes an early `return` and a `?`. If you may not need to change the data, start with
    /// [`inspect`](Self::inspect).
    ///
    /// In particular, `*mutex.lock().await? += 1` compiles, as it would for tokio's mutex, but
    /// marks this one. Write `mutex.update(|n| *n += 1).await?` in its place.
    ///
    /// # Examples
    ///
    /// ```
    /// use abortable_mutex::{Interrupted, RobustGuard, RobustMutex};
    ///
    /// # #[tokio::main] async fn main() -> Result<(), Interrupted> {
    /// let accounts = RobustMutex::new([10, 0]);
    /// let mut guard = accounts.lock().await?;
    /// guard[0] -= 3;
    /// tokio::task::yield_now().await;
    /// guard[1] += 3;
    /// RobustGuard::finish(guard);
    ///
    /// // This guard is dropped without `finish`.
    /// drop(accounts.lock().await?);
    /// assert!(accounts.lock().await.is_err());
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// Fails if the mutex is marked.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future marks nothing. You lose your place in the queue, as with
    /// [`Mutex::lock`](crate::Mutex::lock). A task that is cancelled while it holds the guard marks
    /// the mutex.
    #[track_caller]
    pub fn lock(&self) -> impl Future<Output = Result<RobustGuard<'_, T>, Interrupted>> + Unpin {
        then(self.mutex.lock(), |guard, at| Section::unless_marked(guard, at).map(RobustGuard))
    }

    /// Like [`lock`](Self::lock), but the future and the guard keep the `Arc` and borrow nothing,
    /// so they can be moved to another task.
    ///
    /// [`OwnedRobustGuard`] has an example.
    ///
    /// # Errors
    ///
    /// Fails if the mutex is marked.
    ///
    /// # Cancel safety
    ///
    /// The same as for [`lock`](Self::lock).
    #[track_caller]
    pub fn lock_owned(
        self: Arc<Self>,
    ) -> impl Future<Output = Result<OwnedRobustGuard<T>, Interrupted>> + Unpin {
        let lock = self.into_mutex().lock_owned();
        then(lock, |guard, at| Section::unless_marked(guard, at).map(OwnedRobustGuard))
    }

    /// Takes the lock if it can do so without waiting, and returns what [`lock`](Self::lock) would.
    ///
    /// The guard has to be passed to [`RobustGuard::finish`]. So do not call `try_lock().is_ok()`
    /// to see whether the lock is free, because that drops the guard and marks the mutex. To look
    /// without marking it, use [`inspect`](Self::inspect), under a timeout if need be.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::{RobustGuard, RobustMutex};
    /// let count = RobustMutex::new(0);
    /// match count.try_lock() {
    ///     Ok(Ok(mut guard)) => {
    ///         *guard += 1;
    ///         RobustGuard::finish(guard);
    ///     }
    ///     Ok(Err(interrupted)) => println!("it needs a repair: {interrupted}"),
    ///     Err(_) => println!("it is busy"),
    /// }
    /// assert_eq!(count.into_inner(), 1);
    /// ```
    ///
    /// # Errors
    ///
    /// The outer error means that the lock is busy, as with
    /// [`Mutex::try_lock`](crate::Mutex::try_lock). The inner error means that the lock was free
    /// but the mutex is marked.
    #[track_caller]
    pub fn try_lock(&self) -> Result<Result<RobustGuard<'_, T>, Interrupted>, TryLockError> {
        Ok(Section::unless_marked(self.mutex.try_lock()?, Location::caller()).map(RobustGuard))
    }

    /// Blocks the thread until it has the lock, and returns what [`lock`](Self::lock) would.
    ///
    /// Use this in code that is not async. The guard has to be passed to [`RobustGuard::finish`].
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::{Interrupted, RobustGuard, RobustMutex};
    /// # fn main() -> Result<(), Interrupted> {
    /// let count = RobustMutex::new(0);
    /// let mut guard = count.blocking_lock()?;
    /// *guard += 1;
    /// RobustGuard::finish(guard);
    /// assert_eq!(count.into_inner(), 1);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// Fails if the mutex is marked.
    ///
    /// # Panics
    ///
    /// Panics if it is called from async code, in the same cases as
    /// [`Mutex::blocking_lock`](crate::Mutex::blocking_lock).
    #[cfg(feature = "std")]
    #[track_caller]
    pub fn blocking_lock(&self) -> Result<RobustGuard<'_, T>, Interrupted> {
        Section::unless_marked(self.mutex.blocking_lock(), Location::caller()).map(RobustGuard)
    }

    /// Waits for the lock, and returns a guard even if the mutex is marked.
    ///
    /// [`RobustGuard::interruption`] tells you whether the data needs a repair, and
    /// [`RobustGuard::finish`] clears the mark. If the repair fails, drop the guard, and the mutex
    /// stays marked.
    ///
    /// Call `finish` even if there was nothing to repair. As with [`lock`](Self::lock), dropping
    /// the guard marks the mutex.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::{RobustGuard, RobustMutex};
    /// # #[tokio::main] async fn main() {
    /// let buffer = RobustMutex::new(vec![1]);
    /// drop(buffer.lock().await); // This marks the mutex.
    ///
    /// let mut guard = buffer.lock_for_repair().await;
    /// if let Some(interruption) = RobustGuard::interruption(&guard) {
    ///     println!("starting afresh, because {interruption}");
    ///     guard.clear();
    /// }
    /// guard.push(2);
    /// RobustGuard::finish(guard);
    /// assert_eq!(*buffer.inspect().await.unwrap(), [2]);
    /// # }
    /// ```
    ///
    /// # Cancel safety
    ///
    /// Dropping the future changes nothing. If the guard is dropped without `finish`, later errors
    /// point to this call and no longer to the earlier interruption.
    #[track_caller]
    pub fn lock_for_repair(&self) -> impl Future<Output = RobustGuard<'_, T>> + Unpin {
        then(self.mutex.lock(), |guard, at| RobustGuard(Section::begin(guard, at)))
    }

    /// Like [`lock_for_repair`](Self::lock_for_repair), which has an example, but the future and
    /// the guard keep the `Arc` and borrow nothing.
    ///
    /// # Cancel safety
    ///
    /// The same as for [`lock_for_repair`](Self::lock_for_repair).
    #[track_caller]
    pub fn lock_owned_for_repair(
        self: Arc<Self>,
    ) -> impl Future<Output = OwnedRobustGuard<T>> + Unpin {
        then(self.into_mutex().lock_owned(), |guard, at| {
            OwnedRobustGuard(Section::begin(guard, at))
        })
    }
}

/// Hands the guard that `lock` gives to `begin`, with the caller's location.
#[track_caller]
fn then<L: Future + Unpin, R>(
    mut lock: L,
    begin: impl Fn(L::Output, &'static Location<'static>) -> R + Unpin,
) -> impl Future<Output = R> + Unpin {
    let location = Location::caller();
    poll_fn(move |cx| Pin::new(&mut lock).poll(cx).map(|guard| begin(guard, location)))
}

/// A guard that holds the lock of a [`RobustMutex`] and can change the data.
///
/// Pass it to [`finish`](Self::finish) when the change is complete. Dropping it in any other way
/// releases the lock and *marks* the mutex, which means that later callers get an [`Interrupted`]
/// error until the mutex is repaired. [`RobustMutex::lock`] has an example.
///
/// Its functions are called as `RobustGuard::finish(guard)`. They are not methods, so that they
/// cannot hide methods of the data.
#[clippy::has_significant_drop]
#[must_use = "dropping the guard marks the mutex; end the section with `RobustGuard::finish`"]
pub struct RobustGuard<'a, T: ?Sized>(pub(super) Section<T, MutexGuard<'a, Marked<T>>>);

/// A [`RobustGuard`] that keeps an `Arc` of its mutex and borrows nothing.
///
/// Dropping it without calling [`finish`](Self::finish) marks the mutex.
///
/// # Examples
///
/// ```
/// use abortable_mutex::{OwnedRobustGuard, RobustMutex};
/// use std::sync::Arc;
///
/// # #[tokio::main] async fn main() -> Result<(), abortable_mutex::Interrupted> {
/// let count = Arc::new(RobustMutex::new(0));
/// let mut guard = Arc::clone(&count).lock_owned().await?;
/// tokio::spawn(async move {
///     *guard += 1;
///     OwnedRobustGuard::finish(guard);
/// });
/// assert_eq!(*count.inspect().await?, 1);
/// # Ok(()) }
/// ```
#[clippy::has_significant_drop]
#[must_use = "dropping the guard marks the mutex; end the section with `OwnedRobustGuard::finish`"]
pub struct OwnedRobustGuard<T: ?Sized>(pub(super) Section<T, OwnedMutexGuard<Marked<T>>>);

macro_rules! section {
    ($guard:ty) => {
        impl<T: ?Sized> $guard {
            /// Declares the change complete. This releases the lock and leaves the mutex unmarked.
            ///
            /// [`RobustMutex::lock`] has an example.
            pub fn finish(this: Self) {
                this.0.finish();
            }

            /// Returns the interruption that had marked the mutex when this guard took the lock.
            ///
            /// `None` means that there is nothing to repair, perhaps because another task got there
            /// first. Only a guard from [`RobustMutex::lock_for_repair`], which has an example, or
            /// from its owned form can return `Some`.
            pub fn interruption(this: &Self) -> Option<Interrupted> {
                this.0.found()
            }
        }

        impl<T: ?Sized> Deref for $guard {
            type Target = T;

            fn deref(&self) -> &T {
                &self.0.guard.data
            }
        }

        impl<T: ?Sized> DerefMut for $guard {
            fn deref_mut(&mut self) -> &mut T {
                &mut self.0.guard.data
            }
        }

        format_as_data!([T: ?Sized] $guard, T);
    };
}

section!(RobustGuard<'_, T>);
section!(OwnedRobustGuard<T>);
