//! What all the guards share. Each has a field `raw`, which releases the lock when it is dropped. A
//! guard that can be mapped to a part of the data also has a pointer to that part.
//!
//! - **Data.** A guard's pointer is valid for as long as the guard lives. The closure that picks a
//!   part may return anything that lives as long as the type that it is given, or the type that it
//!   returns, so the new guard must not outlive either. A borrowed guard sees to that with its
//!   lifetime. An owned one has to keep each of the two in its own type, where it cannot vary, or
//!   know it to be `'static`. The type of a read guard's part does vary.

/// Has a guard print as its data does.
macro_rules! format_as_data {
    ([$($params:tt)*] $guard:ty, $target:ty) => {
        impl<$($params)*> core::fmt::Debug for $guard where $target: core::fmt::Debug {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                core::fmt::Debug::fmt(&**self, f)
            }
        }

        impl<$($params)*> core::fmt::Display for $guard where $target: core::fmt::Display {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                core::fmt::Display::fmt(&**self, f)
            }
        }
    };
}

/// Lets a guard stand for the `$target` that `$pointer` points to. With `mut`, the guard holds its
/// lock alone.
macro_rules! guard {
    (impl[$($params:tt)*] $guard:ty => mut $target:ty, $raw:ty, |$this:ident| $pointer:expr) => {
        guard!(impl[$($params)*] $guard => $target, $raw, |$this| $pointer);

        impl<$($params)*> core::ops::DerefMut for $guard {
            #[inline]
            fn deref_mut(&mut self) -> &mut $target {
                let $this = &*self;
                // SAFETY: Data and Token. Nobody else holds the lock, and `self` is exclusive.
                unsafe { &mut *$pointer }
            }
        }
    };
    (impl[$($params:tt)*] $guard:ty => $target:ty, $raw:ty, |$this:ident| $pointer:expr) => {
        impl<$($params)*> core::ops::Deref for $guard {
            type Target = $target;

            #[inline]
            fn deref(&self) -> &$target {
                let $this = self;
                // SAFETY: Data and Token. The guard holds the lock, so nobody else writes.
                unsafe { &*$pointer }
            }
        }

        impl<$($params)*> Drop for $guard {
            // `raw` releases the lock. This is for callers that ask for `impl Drop`, which tokio's
            // guards have.
            fn drop(&mut self) {}
        }

        impl<$($params)*> $guard {
            fn into_raw(this: Self) -> $raw {
                let this = core::mem::ManuallyDrop::new(this);
                // SAFETY: the guard is never used or dropped again, and owns nothing else.
                unsafe { core::ptr::read(&this.raw) }
            }
        }

        format_as_data!([$($params)*] $guard, $target);
    };
}
