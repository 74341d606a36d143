//! Holding the lock without a section: a guard that only reads, and so marks nothing.

use alloc::sync::Arc;
use core::future::poll_fn;
use core::ops::Deref;
use core::panic::Location;
use core::pin::Pin;

use super::mark::{Marked, Section, unmarked};
use super::{OwnedRobustGuard, RobustGuard, RobustMutex};
use crate::Interrupted;
use crate::{MutexGuard, OwnedMutexGuard};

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
    ) -> impl Future<Output = Result<InspectGuard<'_, T>, Interrupted>> + Unpin {
        let mut lock = self.mutex.lock();
        poll_fn(move |cx| Pin::new(&mut lock).poll(cx).map(unmarked).map_ok(InspectGuard))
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
    ) -> impl Future<Output = Result<OwnedInspectGuard<T>, Interrupted>> + Unpin {
        let mut lock = self.into_mutex().lock_owned();
        poll_fn(move |cx| Pin::new(&mut lock).poll(cx).map(unmarked).map_ok(OwnedInspectGuard))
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
pub struct OwnedInspectGuard<T: ?Sized>(OwnedMutexGuard<Marked<T>>);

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
