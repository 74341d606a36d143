//! A mutex that reports a holder that did not finish.

/// Has a guard print as its data does.
macro_rules! format_as_data {
    ($guard:ty) => {
        impl<T: ?Sized + core::fmt::Debug> core::fmt::Debug for $guard {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                core::fmt::Debug::fmt(&**self, f)
            }
        }

        impl<T: ?Sized + core::fmt::Display> core::fmt::Display for $guard {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                core::fmt::Display::fmt(&**self, f)
            }
        }
    };
}

// The gaps keep these in the order in which the docs show their methods.
mod mutex;

mod closure;

mod inspect;

mod guard;
mod mark;

pub use guard::{OwnedRobustGuard, RobustGuard};
pub use inspect::{InspectGuard, OwnedInspectGuard};
pub use mutex::RobustMutex;
