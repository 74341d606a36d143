//! A critical section in the form of a guard, which has to be told that it has finished.

use alloc::sync::Arc;
use core::fmt;
use core::future::poll_fn;
use core::ops::{Deref, DerefMut};
use core::panic::Location;
use core::pin::Pin;

use super::{Marked, RobustMutex};
use crate::api::error::{Ending, Interrupted};
use crate::api::guard::{MutexGuard, OwnedMutexGuard};
use crate::api::mutex::Mutex;

impl<T: ?Sized> RobustMutex<T> {
    /// Waits for the lock, and starts a section that [`RobustGuard::finish`] has to end.
    ///
    /// For a deadline or a token, wrap the future in the usual combinator.
    ///
    /// # Errors
    ///
    /// If the mutex is marked. The lock is released.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future is as for [`Mutex::lock`], and marks nothing. Dropping the guard marks
    /// the mutex, and that includes an early return or a `?`.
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
    /// drop(accounts.lock().await?);
    /// assert!(accounts.lock().await.is_err());
    /// # Ok(()) }
    /// ```
    #[track_caller]
    pub fn lock(&self) -> impl Future<Output = Result<RobustGuard<'_, T>, Interrupted>> + Unpin {
        then(self.mutex.lock(), |guard, at| Section::unless_marked(guard, at).map(RobustGuard))
    }

    /// Like [`lock`](Self::lock), but the future and the guard own an `Arc` and borrow nothing.
    ///
    /// # Errors
    ///
    /// If the mutex is marked.
    ///
    /// # Cancel safety
    ///
    /// As for [`lock`](Self::lock).
    #[track_caller]
    pub fn lock_owned(
        self: Arc<Self>,
    ) -> impl Future<Output = Result<OwnedRobustGuard<T>, Interrupted>> + Unpin {
        let lock = self.into_mutex().lock_owned();
        then(lock, |guard, at| Section::unless_marked(guard, at).map(OwnedRobustGuard))
    }

    /// Like [`lock`](Self::lock), whether or not the mutex is marked. Finishing clears the mark.
    ///
    /// # Cancel safety
    ///
    /// As for [`repair`](Self::repair).
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::{RobustGuard, RobustMutex};
    /// # #[tokio::main] async fn main() {
    /// let buffer = RobustMutex::new(vec![1]);
    /// drop(buffer.lock().await);
    ///
    /// let mut guard = buffer.lock_for_repair().await;
    /// guard.clear();
    /// RobustGuard::finish(guard);
    /// assert!(buffer.lock().await.is_ok());
    /// # }
    /// ```
    #[track_caller]
    pub fn lock_for_repair(&self) -> impl Future<Output = RobustGuard<'_, T>> + Unpin {
        then(self.mutex.lock(), |guard, at| RobustGuard(Section::begin(guard, at)))
    }

    /// Like [`lock_for_repair`](Self::lock_for_repair), but the future and the guard own an `Arc`
    /// and borrow nothing.
    ///
    /// # Cancel safety
    ///
    /// As for [`repair`](Self::repair).
    #[track_caller]
    pub fn lock_owned_for_repair(
        self: Arc<Self>,
    ) -> impl Future<Output = OwnedRobustGuard<T>> + Unpin {
        then(self.into_mutex().lock_owned(), |guard, at| {
            OwnedRobustGuard(Section::begin(guard, at))
        })
    }

    fn into_mutex(self: Arc<Self>) -> Arc<Mutex<Marked<T>>> {
        // SAFETY: `RobustMutex` is `repr(transparent)` over that mutex.
        unsafe { Arc::from_raw(Arc::into_raw(self) as *const Mutex<Marked<T>>) }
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

/// A guard whose mutex is marked from the start, until it finishes.
struct Section<T: ?Sized, G: DerefMut<Target = Marked<T>>> {
    guard: G,
    /// A panic that was unwinding already is not this section's.
    began_in_panic: bool,
}

impl<T: ?Sized, G: DerefMut<Target = Marked<T>>> Section<T, G> {
    fn begin(mut guard: G, location: &'static Location<'static>) -> Self {
        guard.mark = Some(Interrupted::new(Ending::Unfinished, location));
        Self { guard, began_in_panic: is_panicking() }
    }

    fn unless_marked(guard: G, location: &'static Location<'static>) -> Result<Self, Interrupted> {
        guard.mark.map_or_else(|| Ok(Self::begin(guard, location)), Err)
    }
}

impl<T: ?Sized, G: DerefMut<Target = Marked<T>>> Drop for Section<T, G> {
    fn drop(&mut self) {
        if let Some(mark) = &mut self.guard.mark {
            if is_panicking() && !self.began_in_panic {
                *mark = Interrupted::new(Ending::Panicked, mark.location());
            }
        }
    }
}

#[cfg(feature = "std")]
use std::thread::panicking as is_panicking;

#[cfg(not(feature = "std"))]
fn is_panicking() -> bool {
    false
}

/// A section on a borrowed [`RobustMutex`]. Any end but [`finish`](Self::finish) marks the mutex.
///
/// The mark says "panicked" if the guard is dropped by unwinding, which takes the `std` feature to
/// tell.
#[clippy::has_significant_drop]
#[must_use = "dropping the guard marks the mutex; end the section with `RobustGuard::finish`"]
pub struct RobustGuard<'a, T: ?Sized>(Section<T, MutexGuard<'a, Marked<T>>>);

/// A [`RobustGuard`] that owns an `Arc` of its mutex.
#[clippy::has_significant_drop]
#[must_use = "dropping the guard marks the mutex; end the section with `OwnedRobustGuard::finish`"]
pub struct OwnedRobustGuard<T: ?Sized>(Section<T, OwnedMutexGuard<Marked<T>>>);

macro_rules! section {
    ($guard:ty) => {
        impl<T: ?Sized> $guard {
            /// Ends the section cleanly: releases the lock, and leaves the mutex unmarked.
            pub fn finish(mut this: Self) {
                this.0.guard.mark = None;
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

        impl<T: ?Sized + fmt::Debug> fmt::Debug for $guard {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Debug::fmt(&**self, f)
            }
        }

        impl<T: ?Sized + fmt::Display> fmt::Display for $guard {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(&**self, f)
            }
        }
    };
}

section!(RobustGuard<'_, T>);
section!(OwnedRobustGuard<T>);
