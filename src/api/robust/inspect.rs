//! Holding the lock without a section: a guard that only reads, and so marks nothing.

use alloc::sync::Arc;
use core::ops::Deref;
use core::panic::Location;
use core::pin::Pin;
use core::task::{Context, Poll};

use futures_core::FusedFuture;

use super::guard::{OwnedRobustGuard, RobustGuard, Section};
use super::mark::{Marked, unmarked};
use super::mutex::RobustMutex;
use crate::{Interrupted, MutexGuard, OwnedMutexGuard, TryLockError};

impl<T: ?Sized> RobustMutex<T> {
    /// Waits for the lock, and returns a guard that can read the data but not change it.
    ///
    /// Dropping this guard marks nothing, so you can return early, use `?` or be cancelled while
    /// you hold it. If you then decide to change the data, [`InspectGuard::begin`] lets you do so
    /// without releasing the lock.
    ///
    /// This is not a shared read lock. Only one guard of any kind exists at a time.
    ///
    /// # Examples
    ///
    /// ```
    /// use abortable_mutex::RobustMutex;
    /// use std::collections::HashMap;
    /// use std::error::Error;
    ///
    /// type Ages = RobustMutex<HashMap<&'static str, u8>>;
    ///
    /// async fn age(ages: &Ages, name: &str) -> Result<u8, Box<dyn Error>> {
    ///     let ages = ages.inspect().await?;
    ///     Ok(*ages.get(name).ok_or("not found")?)
    /// }
    ///
    /// # #[tokio::main] async fn main() {
    /// let ages = RobustMutex::new(HashMap::from([("ada", 36)]));
    /// assert!(age(&ages, "grace").await.is_err());
    /// assert_eq!(age(&ages, "ada").await.unwrap(), 36);
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// Fails if the mutex is marked.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future marks nothing. You lose your place in the queue, as with
    /// [`Mutex::lock`](crate::Mutex::lock).
    ///
    /// # Data that changes through a shared reference
    ///
    /// A `Cell`, an atomic, a `File` and many database clients can be changed through `&T`. The
    /// mutex cannot see such a change, and is not marked if you leave one half done. Call
    /// [`InspectGuard::begin`] before you make it.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn inspect(
        &self,
    ) -> impl FusedFuture<Output = Result<InspectGuard<'_, T>, Interrupted>> + Unpin {
        Map(self.mutex.lock(), |guard| unmarked(guard).map(InspectGuard))
    }

    /// Like [`inspect`](Self::inspect), but the future and the guard keep the `Arc` and borrow
    /// nothing, so they can be moved to another task.
    ///
    /// [`OwnedInspectGuard::begin`] has an example.
    ///
    /// # Errors
    ///
    /// Fails if the mutex is marked.
    ///
    /// # Cancel safety
    ///
    /// The same as for [`inspect`](Self::inspect).
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn inspect_owned(
        self: Arc<Self>,
    ) -> impl FusedFuture<Output = Result<OwnedInspectGuard<T>, Interrupted>> + Unpin {
        Map(self.into_mutex().lock_owned(), |guard| unmarked(guard).map(OwnedInspectGuard))
    }

    /// Takes the lock if it can do so without waiting, and returns what [`inspect`](Self::inspect)
    /// would.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::RobustMutex;
    /// let count = RobustMutex::new(0);
    /// let health = match count.try_inspect() {
    ///     Ok(Ok(_guard)) => "free",
    ///     Ok(Err(_interrupted)) => "in need of a repair",
    ///     Err(_) => "busy",
    /// };
    /// assert_eq!(health, "free");
    /// ```
    ///
    /// # Errors
    ///
    /// The outer error means that the lock is busy, as with
    /// [`Mutex::try_lock`](crate::Mutex::try_lock). The inner error means that the lock was free
    /// but the mutex is marked.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn try_inspect(&self) -> Result<Result<InspectGuard<'_, T>, Interrupted>, TryLockError> {
        let guard = self.mutex.try_lock()?;
        Ok(unmarked(guard).map(InspectGuard))
    }

    /// Like [`inspect`](Self::inspect), but blocks the thread. Use it in code that is not async.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::{InspectGuard, Interrupted, RobustGuard, RobustMutex};
    /// # fn main() -> Result<(), Interrupted> {
    /// let count = RobustMutex::new(0);
    /// let mut guard = InspectGuard::begin(count.blocking_inspect()?);
    /// *guard += 1;
    /// RobustGuard::finish(guard);
    /// assert_eq!(*count.blocking_inspect()?, 1);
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
    pub fn blocking_inspect(&self) -> Result<InspectGuard<'_, T>, Interrupted> {
        unmarked(self.mutex.blocking_lock()).map(InspectGuard)
    }

    /// Like [`inspect`](Self::inspect), but returns the guard even if the mutex is marked.
    ///
    /// [`InspectGuard::interruption`] tells you whether the data needs a repair. Start one with
    /// [`InspectGuard::begin`], and [`RobustGuard::finish`] clears the mark. If the repair fails
    /// halfway, the mutex stays marked, and later errors point to its `begin`.
    ///
    /// # Examples
    ///
    /// ```
    /// use abortable_mutex::{InspectGuard, RobustGuard, RobustMutex};
    /// use std::io;
    ///
    /// # async fn load() -> io::Result<Vec<u8>> { Ok(vec![2]) }
    /// async fn reload(cache: &RobustMutex<Vec<u8>>) -> io::Result<()> {
    ///     let cache = cache.lock_for_repair().await;
    ///     // Another task may have repaired it already.
    ///     if InspectGuard::interruption(&cache).is_some() {
    ///         let mut cache = InspectGuard::begin(cache);
    ///         *cache = load().await?;
    ///         RobustGuard::finish(cache);
    ///     }
    ///     Ok(())
    /// }
    /// # #[tokio::main] async fn main() {
    /// # let cache = RobustMutex::new(vec![1]);
    /// # drop(cache.inspect().await.map(InspectGuard::begin));
    /// # reload(&cache).await.unwrap();
    /// # assert_eq!(*cache.inspect().await.unwrap(), [2]);
    /// # }
    /// ```
    ///
    /// # Cancel safety
    ///
    /// Dropping the future, or the guard that it returns, leaves the mutex as it was.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn lock_for_repair(&self) -> impl FusedFuture<Output = InspectGuard<'_, T>> + Unpin {
        Map(self.mutex.lock(), InspectGuard)
    }

    /// Like [`lock_for_repair`](Self::lock_for_repair), which has an example, but the future and
    /// the guard keep the `Arc` and borrow nothing.
    ///
    /// # Cancel safety
    ///
    /// The same as for [`lock_for_repair`](Self::lock_for_repair).
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn lock_owned_for_repair(
        self: Arc<Self>,
    ) -> impl FusedFuture<Output = OwnedInspectGuard<T>> + Unpin {
        Map(self.into_mutex().lock_owned(), OwnedInspectGuard)
    }
}

/// Passes the output of a lock's future through a function. An `async` block would be neither
/// `Unpin` nor fused, and `futures::select!` needs both.
struct Map<L, F>(L, F);

impl<L: Future + Unpin, F: Fn(L::Output) -> R + Unpin, R> Future for Map<L, F> {
    type Output = R;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<R> {
        let Self(lock, wrap) = &mut *self;
        Pin::new(lock).poll(cx).map(wrap)
    }
}

impl<L: FusedFuture + Unpin, F: Fn(L::Output) -> R + Unpin, R> FusedFuture for Map<L, F> {
    fn is_terminated(&self) -> bool {
        self.0.is_terminated()
    }
}

/// A guard that holds the lock of a [`RobustMutex`] and can only read the data.
///
/// [`RobustMutex::inspect`] returns it. Dropping it releases the lock and never marks the mutex,
/// even in a panic. So if the data can be changed through `&T`, as a `Cell` or a `File` can, call
/// [`begin`](Self::begin) before you change it.
#[clippy::has_significant_drop]
#[must_use = "the lock is released as soon as the guard is dropped"]
pub struct InspectGuard<'a, T: ?Sized>(MutexGuard<'a, Marked<T>>);

/// An [`InspectGuard`] that keeps an `Arc` of its mutex and borrows nothing.
///
/// [`RobustMutex::inspect_owned`] returns it. Dropping it never marks the mutex, so call
/// [`begin`](Self::begin) before any change, even one that is made through `&T`.
#[clippy::has_significant_drop]
#[must_use = "the lock is released as soon as the guard is dropped"]
pub struct OwnedInspectGuard<T: ?Sized>(pub(super) OwnedMutexGuard<Marked<T>>);

impl<'a, T: ?Sized> InspectGuard<'a, T> {
    /// Turns this into a guard that can change the data, without releasing the lock.
    ///
    /// The section starts here. From now on, dropping the guard without calling
    /// [`RobustGuard::finish`] marks the mutex, and the error points to this call.
    ///
    /// Write `InspectGuard::begin(guard)`. It is not a method, so that it cannot hide a method of
    /// the data.
    ///
    /// # Examples
    ///
    /// A transfer takes both locks and checks the balance before it begins. If it is refused, or
    /// is cancelled while it waits for the second lock, neither account is marked. As with any
    /// mutex, tasks that take two locks must agree on the order, or they can deadlock.
    ///
    /// ```
    /// use abortable_mutex::{InspectGuard, RobustGuard, RobustMutex};
    ///
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let (checking, savings) = (RobustMutex::new(10), RobustMutex::new(0));
    ///
    /// let from = checking.inspect().await?;
    /// let to = savings.inspect().await?;
    /// if *from < 3 {
    ///     return Err("not enough money".into());
    /// }
    ///
    /// let (mut from, mut to) = (InspectGuard::begin(from), InspectGuard::begin(to));
    /// *from -= 3;
    /// *to += 3;
    /// RobustGuard::finish(from);
    /// RobustGuard::finish(to);
    /// assert_eq!(*savings.inspect().await?, 3);
    /// # Ok(()) }
    /// ```
    #[track_caller]
    pub fn begin(this: Self) -> RobustGuard<'a, T> {
        RobustGuard(Section::begin(this.0, Location::caller()))
    }
}

impl<T: ?Sized> OwnedInspectGuard<T> {
    /// Turns this into a guard that can change the data, as [`InspectGuard::begin`] does.
    ///
    /// # Examples
    ///
    /// The change is made in a task of its own, which carries on even if the caller is cancelled.
    ///
    /// ```
    /// use abortable_mutex::{OwnedInspectGuard, OwnedRobustGuard, RobustMutex};
    /// use std::sync::Arc;
    ///
    /// # #[tokio::main] async fn main() -> Result<(), abortable_mutex::Interrupted> {
    /// let stock = Arc::new(RobustMutex::new(5));
    /// let guard = Arc::clone(&stock).inspect_owned().await?;
    /// if *guard > 0 {
    ///     tokio::spawn(async move {
    ///         let mut guard = OwnedInspectGuard::begin(guard);
    ///         *guard -= 1;
    ///         OwnedRobustGuard::finish(guard);
    ///     });
    /// }
    /// # assert_eq!(*stock.inspect().await?, 4);
    /// # Ok(()) }
    /// ```
    #[track_caller]
    pub fn begin(this: Self) -> OwnedRobustGuard<T> {
        OwnedRobustGuard(Section::begin(this.0, Location::caller()))
    }
}

macro_rules! reads {
    ($guard:ty) => {
        impl<T: ?Sized> $guard {
            /// Returns the interruption that marked the mutex, or `None` if it is not marked.
            ///
            /// Only a guard from [`RobustMutex::lock_for_repair`], which has an example, or from
            /// its owned form can return `Some`.
            pub fn interruption(this: &Self) -> Option<Interrupted> {
                this.0.mark
            }
        }

        impl<T: ?Sized> Deref for $guard {
            type Target = T;

            fn deref(&self) -> &T {
                &self.0.data
            }
        }

        format_as_data!([T: ?Sized] $guard, T);
    };
}

reads!(InspectGuard<'_, T>);
reads!(OwnedInspectGuard<T>);
