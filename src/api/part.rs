//! What all the guards share. A guard wraps a [`Held`], which releases the lock and leads to the
//! whole of the data, or a [`Part`], which adds a pointer to some of it.
//!
//! - **Source.** A closure that picks a part may return anything that lives as long as the type
//!   that it is given, or the type that it returns. So the new guard must not outlive either. A
//!   borrowed guard sees to that with its lifetime. An owned one has to keep each of the two in its
//!   own type, where it cannot vary, or know it to be `'static`. The type of a read guard's part
//!   does vary.

use core::ops::{Deref, DerefMut};

use crate::raw::{Acquisition, Handle, HasLock, Held, Observed, RawRwLock, Read, Write};

/// A lock with data in it.
pub(crate) trait HasData<T: ?Sized> {
    fn data(&self) -> *mut T;
}

/// What a guard wraps. While it lives, the lock protects the `T` that it points to.
pub(crate) trait Core<T: ?Sized> {
    type Held;

    fn data(&self) -> *mut T;
    fn into_held(self) -> Self::Held;
}

/// A public guard.
pub(crate) trait Guard: Deref {
    type Held;

    fn into_held(self) -> Self::Held;
}

/// A held lock, and a pointer to a part of its data. The pointer's type sets the guard's variance.
pub(crate) struct Part<K, P> {
    held: K,
    part: P,
}

impl<T: ?Sized, H: Handle<A::Raw, Target: HasData<T>>, A: Acquisition> Core<T> for Held<H, A> {
    type Held = Self;

    #[inline]
    fn data(&self) -> *mut T {
        self.handle().data()
    }

    #[inline]
    fn into_held(self) -> Self {
        self
    }
}

impl<T: ?Sized, K> Core<T> for Part<K, *mut T> {
    type Held = K;

    #[inline]
    fn data(&self) -> *mut T {
        self.part
    }

    #[inline]
    fn into_held(self) -> K {
        self.held
    }
}

impl<T: ?Sized, K> Core<T> for Part<K, *const T> {
    type Held = K;

    #[inline]
    fn data(&self) -> *mut T {
        self.part.cast_mut()
    }

    #[inline]
    fn into_held(self) -> K {
        self.held
    }
}

impl<K, U: ?Sized> Part<K, *const U> {
    #[inline]
    pub(crate) fn whole(held: K) -> Self
    where
        K: Core<U>,
    {
        Self { part: held.data(), held }
    }

    /// # Safety
    /// Source.
    #[inline]
    pub(crate) unsafe fn of<G: Guard<Held = K>>(
        guard: G,
        pick: impl FnOnce(&G::Target) -> &U,
    ) -> Self {
        Self { part: pick(&guard), held: guard.into_held() }
    }

    /// # Safety
    /// Source.
    #[inline]
    pub(crate) unsafe fn try_of<G: Guard<Held = K>>(
        guard: G,
        pick: impl FnOnce(&G::Target) -> Option<&U>,
    ) -> Result<Self, G> {
        match pick(&guard) {
            Some(part) => Ok(Self { part, held: guard.into_held() }),
            None => Err(guard),
        }
    }
}

impl<K, U: ?Sized> Part<K, *mut U> {
    /// # Safety
    /// Source.
    #[inline]
    pub(crate) unsafe fn of_mut<G: Guard<Held = K> + DerefMut>(
        mut guard: G,
        pick: impl FnOnce(&mut G::Target) -> &mut U,
    ) -> Self {
        Self { part: pick(&mut guard), held: guard.into_held() }
    }

    /// # Safety
    /// Source.
    #[inline]
    pub(crate) unsafe fn try_of_mut<G: Guard<Held = K> + DerefMut>(
        mut guard: G,
        pick: impl FnOnce(&mut G::Target) -> Option<&mut U>,
    ) -> Result<Self, G> {
        match pick(&mut guard) {
            Some(part) => Ok(Self { part, held: guard.into_held() }),
            None => Err(guard),
        }
    }
}

impl<'a, M: ?Sized + HasLock<A::Raw>, A: Acquisition, P> Part<Held<&'a M, A>, P> {
    /// Forgets what the lock is part of.
    #[inline]
    pub(crate) fn erase(self) -> Part<Held<&'a Observed<A::Raw>, A>, P> {
        Part { held: self.held.erase(), part: self.part }
    }
}

impl<H: Handle<RawRwLock>, U: ?Sized> Part<Held<H, Write>, *const U> {
    #[inline]
    pub(crate) fn downgrade(self) -> Part<Held<H, Read>, *const U> {
        Part { held: self.held.downgrade(), part: self.part }
    }
}

impl<H: Handle<A::Raw>, A: Acquisition, P> Part<Held<H, A>, P> {
    #[inline]
    pub(crate) fn handle(&self) -> &H {
        self.held.handle()
    }
}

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

/// Lets a guard, whose first field is a [`Core`] round a `$held`, stand for its `$target`. With
/// `mut`, the lock is held by that guard alone.
macro_rules! guard {
    ([$($params:tt)*] $guard:ty, $held:ty, $target:ty, mut) => {
        guard!([$($params)*] $guard, $held, $target);

        impl<$($params)*> core::ops::DerefMut for $guard {
            #[inline]
            fn deref_mut(&mut self) -> &mut $target {
                // SAFETY: Token. Nobody else holds the lock, and the guard is borrowed exclusively.
                unsafe { &mut *$crate::api::part::Core::<$target>::data(&self.0) }
            }
        }
    };
    ([$($params:tt)*] $guard:ty, $held:ty, $target:ty) => {
        impl<$($params)*> $crate::api::part::Guard for $guard {
            type Held = $held;

            #[inline]
            fn into_held(self) -> $held {
                // SAFETY: the guard is never used or dropped again, and owns nothing else.
                let core = unsafe { core::ptr::read(&core::mem::ManuallyDrop::new(self).0) };
                $crate::api::part::Core::<$target>::into_held(core)
            }
        }

        impl<$($params)*> Drop for $guard {
            // The `Held` releases the lock. This is for programs that ask for `impl Drop`.
            #[inline]
            fn drop(&mut self) {}
        }

        impl<$($params)*> core::ops::Deref for $guard {
            type Target = $target;

            #[inline]
            fn deref(&self) -> &$target {
                // SAFETY: Token. The guard holds the lock, so nobody else changes the data.
                unsafe { &*$crate::api::part::Core::<$target>::data(&self.0) }
            }
        }

        format_as_data!([$($params)*] $guard, $target);
    };
}
