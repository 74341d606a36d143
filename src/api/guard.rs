//! The mutex's four guards.

use alloc::sync::Arc;
use core::marker::PhantomData;

use crate::api::mutex::Mutex;
use crate::api::part::Part;
use crate::raw::{Held, Observed};

/// Access to the data of a borrowed [`Mutex`]. Dropping it releases the lock.
#[clippy::has_significant_drop]
#[must_use = "the lock is released as soon as the guard is dropped"]
pub struct MutexGuard<'a, T: ?Sized>(pub(crate) Held<&'a Mutex<T>>);

/// Access to the data of an `Arc<Mutex<T>>`. Dropping it releases the lock.
#[clippy::has_significant_drop]
pub struct OwnedMutexGuard<T: ?Sized>(pub(crate) Held<Arc<Mutex<T>>>);

/// A [`MutexGuard`] narrowed to a part of the data by [`MutexGuard::map`].
#[clippy::has_significant_drop]
#[must_use = "the lock is released as soon as the guard is dropped"]
pub struct MappedMutexGuard<'a, T: ?Sized>(
    Part<Held<&'a Observed>, *mut T>,
    PhantomData<&'a mut T>,
);

/// An [`OwnedMutexGuard`] narrowed to a part of the data by [`OwnedMutexGuard::map`].
#[clippy::has_significant_drop]
#[must_use = "the lock is released as soon as the guard is dropped"]
pub struct OwnedMappedMutexGuard<T: ?Sized, U: ?Sized = T>(Part<Held<Arc<Mutex<T>>>, *mut U>);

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
    pub fn map<U, F>(this: Self, f: F) -> MappedMutexGuard<'a, U>
    where
        U: ?Sized,
        F: FnOnce(&mut T) -> &mut U,
    {
        // SAFETY: Source.
        unsafe { MappedMutexGuard(Part::of_mut(this, f).erase(), PhantomData) }
    }

    /// Like [`map`](Self::map), for a part that may not be there.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `f` returns `None`.
    #[inline]
    pub fn try_map<U, F>(this: Self, f: F) -> Result<MappedMutexGuard<'a, U>, Self>
    where
        U: ?Sized,
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        // SAFETY: Source.
        unsafe { Part::try_of_mut(this, f).map(|part| MappedMutexGuard(part.erase(), PhantomData)) }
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
        this.0.handle()
    }
}

impl<T: ?Sized> OwnedMutexGuard<T> {
    /// Narrows the guard to a part of the data, as [`MutexGuard::map`] does.
    #[inline]
    pub fn map<U, F>(this: Self, f: F) -> OwnedMappedMutexGuard<T, U>
    where
        U: ?Sized,
        F: FnOnce(&mut T) -> &mut U,
    {
        // SAFETY: Source.
        unsafe { OwnedMappedMutexGuard(Part::of_mut(this, f)) }
    }

    /// Like [`map`](Self::map), for a part that may not be there.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `f` returns `None`.
    #[inline]
    pub fn try_map<U, F>(this: Self, f: F) -> Result<OwnedMappedMutexGuard<T, U>, Self>
    where
        U: ?Sized,
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        // SAFETY: Source.
        unsafe { Part::try_of_mut(this, f).map(OwnedMappedMutexGuard) }
    }

    /// The mutex that this guard holds, as with [`MutexGuard::mutex`].
    #[inline]
    pub fn mutex(this: &Self) -> &Arc<Mutex<T>> {
        this.0.handle()
    }
}

impl<'a, T: ?Sized> MappedMutexGuard<'a, T> {
    /// Narrows the guard further, as [`MutexGuard::map`] does.
    #[inline]
    pub fn map<U, F>(this: Self, f: F) -> MappedMutexGuard<'a, U>
    where
        F: FnOnce(&mut T) -> &mut U,
    {
        // SAFETY: Source.
        unsafe { MappedMutexGuard(Part::of_mut(this, f), PhantomData) }
    }

    /// Like [`map`](Self::map), for a part that may not be there.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `f` returns `None`.
    #[inline]
    pub fn try_map<U, F>(this: Self, f: F) -> Result<MappedMutexGuard<'a, U>, Self>
    where
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        // SAFETY: Source.
        unsafe { Part::try_of_mut(this, f).map(|part| MappedMutexGuard(part, PhantomData)) }
    }
}

impl<T: ?Sized, U: ?Sized> OwnedMappedMutexGuard<T, U> {
    /// Narrows the guard further, as [`OwnedMutexGuard::map`] does.
    ///
    /// The new guard's type no longer mentions `U`, so `U` must not borrow anything.
    ///
    /// ```
    /// # use abortable_mutex::{Mutex, OwnedMappedMutexGuard, OwnedMutexGuard};
    /// # use std::sync::Arc;
    /// let guard = Arc::new(Mutex::new(("ada", [1, 2]))).try_lock_owned().unwrap();
    /// let scores = OwnedMutexGuard::map(guard, |player| &mut player.1);
    /// assert_eq!(*OwnedMappedMutexGuard::remap(scores, |scores| &mut scores[1]), 2);
    /// ```
    #[inline]
    pub fn remap<S, F>(this: Self, f: F) -> OwnedMappedMutexGuard<T, S>
    where
        U: 'static,
        S: ?Sized,
        F: FnOnce(&mut U) -> &mut S,
    {
        // SAFETY: Source. `U` borrows nothing.
        unsafe { OwnedMappedMutexGuard(Part::of_mut(this, f)) }
    }

    /// Like [`remap`](Self::remap), for a part that may not be there.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `f` returns `None`.
    #[inline]
    pub fn try_remap<S, F>(this: Self, f: F) -> Result<OwnedMappedMutexGuard<T, S>, Self>
    where
        U: 'static,
        S: ?Sized,
        F: FnOnce(&mut U) -> Option<&mut S>,
    {
        // SAFETY: Source. `U` borrows nothing.
        unsafe { Part::try_of_mut(this, f).map(OwnedMappedMutexGuard) }
    }

    /// [`remap`](Self::remap) without its bound, as tokio has it.
    #[deprecated(
        since = "0.1.3",
        note = "if `U` holds a borrow, the new guard can outlive it and read freed memory; use `remap`"
    )]
    #[inline]
    pub fn map<S, F>(this: Self, f: F) -> OwnedMappedMutexGuard<T, S>
    where
        F: FnOnce(&mut U) -> &mut S,
    {
        // SAFETY: Source holds only if `U` outlives the new guard. This is the one known hole.
        unsafe { OwnedMappedMutexGuard(Part::of_mut(this, f)) }
    }

    /// [`try_remap`](Self::try_remap) without its bound, as tokio has it.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `f` returns `None`.
    #[deprecated(
        since = "0.1.3",
        note = "if `U` holds a borrow, the new guard can outlive it and read freed memory; use `try_remap`"
    )]
    #[inline]
    pub fn try_map<S, F>(this: Self, f: F) -> Result<OwnedMappedMutexGuard<T, S>, Self>
    where
        F: FnOnce(&mut U) -> Option<&mut S>,
    {
        // SAFETY: as in `map`.
        unsafe { Part::try_of_mut(this, f).map(OwnedMappedMutexGuard) }
    }
}

guard!(['a, T: ?Sized] MutexGuard<'a, T>, Held<&'a Mutex<T>>, T, mut);
guard!([T: ?Sized] OwnedMutexGuard<T>, Held<Arc<Mutex<T>>>, T, mut);
guard!(['a, T: ?Sized] MappedMutexGuard<'a, T>, Held<&'a Observed>, T, mut);
guard!([T: ?Sized, U: ?Sized] OwnedMappedMutexGuard<T, U>, Held<Arc<Mutex<T>>>, U, mut);
