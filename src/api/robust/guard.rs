//! A section in the form of a guard, which has to be told that it has finished.

use core::ops::{Deref, DerefMut};
use core::panic::Location;

use super::mark::Marked;
use crate::api::section::Ending;
use crate::{MutexGuard, OwnedMutexGuard};

/// A guard that holds the lock of a [`RobustMutex`](crate::RobustMutex) and can change the data.
///
/// [`InspectGuard::begin`](crate::InspectGuard::begin) returns it, and has an example. Pass it to
/// [`finish`](Self::finish) when the change is complete. Dropping it in any other way releases the
/// lock and *marks* the mutex, which means that later callers get an
/// [`Interrupted`](crate::Interrupted) error until the mutex is repaired.
///
/// Write `RobustGuard::finish(guard)`. It is not a method, so that it cannot hide a method of the
/// data.
#[clippy::has_significant_drop]
#[must_use = "dropping the guard marks the mutex; end the section with `RobustGuard::finish`"]
pub struct RobustGuard<'a, T: ?Sized>(pub(super) Section<T, MutexGuard<'a, Marked<T>>>);

/// A [`RobustGuard`] that keeps an `Arc` of its mutex and borrows nothing.
///
/// [`OwnedInspectGuard::begin`](crate::OwnedInspectGuard::begin) returns it, and has an example.
/// Dropping it without calling [`finish`](Self::finish) marks the mutex.
#[clippy::has_significant_drop]
#[must_use = "dropping the guard marks the mutex; end the section with `OwnedRobustGuard::finish`"]
pub struct OwnedRobustGuard<T: ?Sized>(pub(super) Section<T, OwnedMutexGuard<Marked<T>>>);

macro_rules! section {
    ($guard:ty) => {
        impl<T: ?Sized> $guard {
            /// Declares the change complete. This releases the lock and leaves the mutex unmarked.
            pub fn finish(this: Self) {
                this.0.finish();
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

/// A guard whose mutex is marked from the start, until it finishes.
pub(super) struct Section<T: ?Sized, G: DerefMut<Target = Marked<T>>> {
    guard: G,
    /// A panic that was already unwinding when the section began is not this section's.
    began_in_panic: bool,
}

impl<T: ?Sized, G: DerefMut<Target = Marked<T>>> Section<T, G> {
    pub(super) fn begin(mut guard: G, location: &'static Location<'static>) -> Self {
        guard.set_mark(Ending::Unfinished, location);
        Self { guard, began_in_panic: is_panicking() }
    }

    fn finish(mut self) {
        self.guard.mark = None;
    }
}

impl<T: ?Sized, G: DerefMut<Target = Marked<T>>> Drop for Section<T, G> {
    fn drop(&mut self) {
        let Some(mark) = self.guard.mark else { return };
        if is_panicking() && !self.began_in_panic {
            self.guard.set_mark(Ending::Panicked, mark.location());
        }
    }
}

#[cfg(feature = "std")]
use std::thread::panicking as is_panicking;

#[cfg(not(feature = "std"))]
fn is_panicking() -> bool {
    false
}
