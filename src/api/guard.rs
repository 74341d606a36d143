//! The four guards. Each is a [`Held`], which releases the lock, and a way to reach the data.

use alloc::sync::Arc;
use core::fmt;
use core::marker::PhantomData;
use core::mem::ManuallyDrop;
use core::ops::{Deref, DerefMut};
use core::ptr;

use crate::api::mutex::Mutex;
use crate::raw::{Held, Queue};

/// Access to the data of a borrowed [`Mutex`]. Dropping it releases the lock.
#[clippy::has_significant_drop]
#[must_use = "the lock is released as soon as the guard is dropped"]
pub struct MutexGuard<'a, T: ?Sized> {
    held: Held<&'a Mutex<T>>,
}

/// Access to the data of an `Arc<Mutex<T>>`. Dropping it releases the lock.
#[clippy::has_significant_drop]
pub struct OwnedMutexGuard<T: ?Sized> {
    held: Held<Arc<Mutex<T>>>,
}

/// A [`MutexGuard`] narrowed to a part of the data by [`MutexGuard::map`].
#[clippy::has_significant_drop]
#[must_use = "the lock is released as soon as the guard is dropped"]
pub struct MappedMutexGuard<'a, T: ?Sized> {
    held: Held<&'a Queue>,
    part: *mut T,
    borrow: PhantomData<&'a mut T>,
}

/// An [`OwnedMutexGuard`] narrowed to a part of the data by [`OwnedMutexGuard::map`].
#[clippy::has_significant_drop]
#[must_use = "the lock is released as soon as the guard is dropped"]
pub struct OwnedMappedMutexGuard<T: ?Sized, U: ?Sized = T> {
    held: Held<Arc<Mutex<T>>>,
    part: *mut U,
}

// SAFETY: a shared guard gives `&T`, which needs `Sync`, and `&Mutex<T>`, which needs `Send`.
unsafe impl<T: ?Sized + Send + Sync> Sync for MutexGuard<'_, T> {}
// SAFETY: as for `MutexGuard`.
unsafe impl<T: ?Sized + Send + Sync> Sync for OwnedMutexGuard<T> {}
// SAFETY: it is a `&mut T`, and the lock may be released on any thread.
unsafe impl<T: ?Sized + Send> Send for MappedMutexGuard<'_, T> {}
// SAFETY: a shared guard gives only `&T`.
unsafe impl<T: ?Sized + Sync> Sync for MappedMutexGuard<'_, T> {}
// SAFETY: it is a `&mut U` and an `Arc<Mutex<T>>`.
unsafe impl<T: ?Sized + Send, U: ?Sized + Send> Send for OwnedMappedMutexGuard<T, U> {}
// SAFETY: a shared guard gives only `&U`. The other bounds are tokio's.
unsafe impl<T: ?Sized + Send + Sync, U: ?Sized + Send + Sync> Sync for OwnedMappedMutexGuard<T, U> {}

impl<'a, T: ?Sized> MutexGuard<'a, T> {
    #[inline]
    pub(crate) fn new(held: Held<&'a Mutex<T>>) -> Self {
        Self { held }
    }

    #[inline]
    fn data(&self) -> *mut T {
        self.held.handle().data()
    }

    /// Narrows the guard to the part of the data that `f` picks. The lock stays held.
    ///
    /// ```
    /// # use abortable_mutex::{Mutex, MutexGuard};
    /// let mutex = Mutex::new((1, 2));
    /// let mut second = MutexGuard::map(mutex.try_lock().unwrap(), |pair| &mut pair.1);
    /// *second = 3;
    /// drop(second);
    /// assert_eq!(mutex.into_inner(), (1, 3));
    /// ```
    #[inline]
    pub fn map<U, F>(mut this: Self, f: F) -> MappedMutexGuard<'a, U>
    where
        U: ?Sized,
        F: FnOnce(&mut T) -> &mut U,
    {
        MappedMutexGuard {
            part: f(&mut this),
            held: Self::into_held(this).erase(),
            borrow: PhantomData,
        }
    }

    /// Like [`map`](Self::map), for a part that may not be there.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `f` returns `None`.
    #[inline]
    pub fn try_map<U, F>(mut this: Self, f: F) -> Result<MappedMutexGuard<'a, U>, Self>
    where
        U: ?Sized,
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        match f(&mut this) {
            Some(part) => Ok(MappedMutexGuard {
                part,
                held: Self::into_held(this).erase(),
                borrow: PhantomData,
            }),
            None => Err(this),
        }
    }

    /// The mutex that this guard holds.
    ///
    /// ```
    /// # use abortable_mutex::{Mutex, MutexGuard};
    /// let mutex = Mutex::new(1);
    /// let guard = mutex.try_lock().unwrap();
    /// assert!(std::ptr::eq(MutexGuard::mutex(&guard), &mutex));
    /// ```
    #[inline]
    pub fn mutex(this: &Self) -> &'a Mutex<T> {
        this.held.handle()
    }
}

impl<T: ?Sized> OwnedMutexGuard<T> {
    #[inline]
    pub(crate) fn new(held: Held<Arc<Mutex<T>>>) -> Self {
        Self { held }
    }

    #[inline]
    fn data(&self) -> *mut T {
        self.held.handle().data()
    }

    /// Narrows the guard to a part of the data, as [`MutexGuard::map`] does.
    #[inline]
    pub fn map<U, F>(mut this: Self, f: F) -> OwnedMappedMutexGuard<T, U>
    where
        U: ?Sized,
        F: FnOnce(&mut T) -> &mut U,
    {
        OwnedMappedMutexGuard { part: f(&mut this), held: Self::into_held(this) }
    }

    /// Like [`map`](Self::map), for a part that may not be there.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `f` returns `None`.
    #[inline]
    pub fn try_map<U, F>(mut this: Self, f: F) -> Result<OwnedMappedMutexGuard<T, U>, Self>
    where
        U: ?Sized,
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        match f(&mut this) {
            Some(part) => Ok(OwnedMappedMutexGuard { part, held: Self::into_held(this) }),
            None => Err(this),
        }
    }

    /// The mutex that this guard holds, as with [`MutexGuard::mutex`].
    #[inline]
    pub fn mutex(this: &Self) -> &Arc<Mutex<T>> {
        this.held.handle()
    }
}

impl<'a, T: ?Sized> MappedMutexGuard<'a, T> {
    #[inline]
    fn data(&self) -> *mut T {
        self.part
    }

    /// Narrows the guard further, as [`MutexGuard::map`] does.
    #[inline]
    pub fn map<U, F>(mut this: Self, f: F) -> MappedMutexGuard<'a, U>
    where
        F: FnOnce(&mut T) -> &mut U,
    {
        MappedMutexGuard { part: f(&mut this), held: Self::into_held(this), borrow: PhantomData }
    }

    /// Like [`map`](Self::map), for a part that may not be there.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `f` returns `None`.
    #[inline]
    pub fn try_map<U, F>(mut this: Self, f: F) -> Result<MappedMutexGuard<'a, U>, Self>
    where
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        match f(&mut this) {
            Some(part) => {
                Ok(MappedMutexGuard { part, held: Self::into_held(this), borrow: PhantomData })
            }
            None => Err(this),
        }
    }
}

impl<T: ?Sized, U: ?Sized> OwnedMappedMutexGuard<T, U> {
    #[inline]
    fn data(&self) -> *mut U {
        self.part
    }

    /// Narrows the guard further, as [`OwnedMutexGuard::map`] does.
    #[inline]
    pub fn map<S, F>(mut this: Self, f: F) -> OwnedMappedMutexGuard<T, S>
    where
        F: FnOnce(&mut U) -> &mut S,
    {
        OwnedMappedMutexGuard { part: f(&mut this), held: Self::into_held(this) }
    }

    /// Like [`map`](Self::map), for a part that may not be there.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `f` returns `None`.
    #[inline]
    pub fn try_map<S, F>(mut this: Self, f: F) -> Result<OwnedMappedMutexGuard<T, S>, Self>
    where
        F: FnOnce(&mut U) -> Option<&mut S>,
    {
        match f(&mut this) {
            Some(part) => Ok(OwnedMappedMutexGuard { part, held: Self::into_held(this) }),
            None => Err(this),
        }
    }
}

/// Lets a guard, whose lock is held through `$handle`, stand for the `$target` that its `data`
/// method points to.
macro_rules! guard {
    ($guard:ty, $handle:ty, $target:ident, <$($life:lifetime,)? $($param:ident),+>) => {
        impl<$($life,)? $($param: ?Sized),+> $guard {
            #[inline]
            fn into_held(this: Self) -> Held<$handle> {
                // SAFETY: the guard is never used or dropped again, and owns nothing else.
                unsafe { ptr::read(&ManuallyDrop::new(this).held) }
            }
        }

        impl<$($life,)? $($param: ?Sized),+> Drop for $guard {
            // The `Held` releases the lock. This is for programs that ask for `impl Drop`.
            #[inline]
            fn drop(&mut self) {}
        }

        impl<$($life,)? $($param: ?Sized),+> Deref for $guard {
            type Target = $target;

            #[inline]
            fn deref(&self) -> &$target {
                // SAFETY: Token. The guard holds the lock, so nobody else reaches the data.
                unsafe { &*self.data() }
            }
        }

        impl<$($life,)? $($param: ?Sized),+> DerefMut for $guard {
            #[inline]
            fn deref_mut(&mut self) -> &mut $target {
                // SAFETY: Token, as above; and the guard is borrowed exclusively.
                unsafe { &mut *self.data() }
            }
        }

        impl<$($life,)? $($param: ?Sized),+> fmt::Debug for $guard
        where
            $target: fmt::Debug,
        {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Debug::fmt(&**self, f)
            }
        }

        impl<$($life,)? $($param: ?Sized),+> fmt::Display for $guard
        where
            $target: fmt::Display,
        {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(&**self, f)
            }
        }
    };
}

guard!(MutexGuard<'a, T>, &'a Mutex<T>, T, <'a, T>);
guard!(OwnedMutexGuard<T>, Arc<Mutex<T>>, T, <T>);
guard!(MappedMutexGuard<'a, T>, &'a Queue, T, <'a, T>);
guard!(OwnedMappedMutexGuard<T, U>, Arc<Mutex<T>>, U, <T, U>);
