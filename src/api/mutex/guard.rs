//! The mutex's four guards.

use alloc::sync::Arc;
use core::marker::PhantomData;
use core::ptr;

use super::data::Mutex;
use crate::raw::{Attempt, Observed, Queue, RawGuard};

/// Access to the data of a borrowed [`Mutex`]. Dropping it releases the lock.
#[clippy::has_significant_drop]
#[must_use = "the lock is released as soon as the guard is dropped"]
pub struct MutexGuard<'a, T: ?Sized> {
    raw: RawGuard<&'a Mutex<T>, Attempt>,
}

/// Access to the data of an `Arc<Mutex<T>>`. Dropping it releases the lock.
#[clippy::has_significant_drop]
#[must_use = "the lock is released as soon as the guard is dropped"]
pub struct OwnedMutexGuard<T: ?Sized> {
    raw: RawGuard<Arc<Mutex<T>>, Attempt>,
}

/// A [`MutexGuard`] narrowed to a part of the data by [`MutexGuard::map`].
#[clippy::has_significant_drop]
#[must_use = "the lock is released as soon as the guard is dropped"]
pub struct MappedMutexGuard<'a, T: ?Sized> {
    raw: RawGuard<&'a Observed<Queue>, Attempt>,
    data: *mut T,
    marker: PhantomData<&'a mut T>,
}

/// An [`OwnedMutexGuard`] narrowed to a part of the data by [`OwnedMutexGuard::map`].
#[clippy::has_significant_drop]
#[must_use = "the lock is released as soon as the guard is dropped"]
pub struct OwnedMappedMutexGuard<T: ?Sized, U: ?Sized = T> {
    raw: RawGuard<Arc<Mutex<T>>, Attempt>,
    data: *mut U,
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
    pub(crate) fn new(raw: RawGuard<&'a Mutex<T>, Attempt>) -> Self {
        Self { raw }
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
    pub fn map<U, F>(mut this: Self, f: F) -> MappedMutexGuard<'a, U>
    where
        U: ?Sized,
        F: FnOnce(&mut T) -> &mut U,
    {
        let data = ptr::from_mut(f(&mut this));
        MappedMutexGuard { raw: Self::into_raw(this).erase(), data, marker: PhantomData }
    }

    /// Like [`map`](Self::map), for a part that may not be there.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `f` returns `None`.
    pub fn try_map<U, F>(mut this: Self, f: F) -> Result<MappedMutexGuard<'a, U>, Self>
    where
        U: ?Sized,
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        let Some(data) = f(&mut this).map(ptr::from_mut) else { return Err(this) };
        Ok(MappedMutexGuard { raw: Self::into_raw(this).erase(), data, marker: PhantomData })
    }

    /// The mutex that this guard holds.
    ///
    /// ```
    /// # use abortable_mutex::{Mutex, MutexGuard};
    /// let mutex = Mutex::new(1);
    /// let guard = mutex.try_lock().unwrap();
    /// assert!(std::ptr::eq(MutexGuard::mutex(&guard), &mutex));
    /// ```
    pub fn mutex(this: &Self) -> &'a Mutex<T> {
        this.raw.handle()
    }
}

impl<T: ?Sized> OwnedMutexGuard<T> {
    pub(crate) fn new(raw: RawGuard<Arc<Mutex<T>>, Attempt>) -> Self {
        Self { raw }
    }

    /// Narrows the guard to a part of the data, as [`MutexGuard::map`] does.
    pub fn map<U, F>(mut this: Self, f: F) -> OwnedMappedMutexGuard<T, U>
    where
        U: ?Sized,
        F: FnOnce(&mut T) -> &mut U,
    {
        let data = ptr::from_mut(f(&mut this));
        OwnedMappedMutexGuard { raw: Self::into_raw(this), data }
    }

    /// Like [`map`](Self::map), for a part that may not be there.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `f` returns `None`.
    pub fn try_map<U, F>(mut this: Self, f: F) -> Result<OwnedMappedMutexGuard<T, U>, Self>
    where
        U: ?Sized,
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        let Some(data) = f(&mut this).map(ptr::from_mut) else { return Err(this) };
        Ok(OwnedMappedMutexGuard { raw: Self::into_raw(this), data })
    }

    /// The mutex that this guard holds, as with [`MutexGuard::mutex`].
    pub fn mutex(this: &Self) -> &Arc<Mutex<T>> {
        this.raw.handle()
    }
}

impl<'a, T: ?Sized> MappedMutexGuard<'a, T> {
    /// Narrows the guard further, as [`MutexGuard::map`] does.
    pub fn map<U, F>(mut this: Self, f: F) -> MappedMutexGuard<'a, U>
    where
        F: FnOnce(&mut T) -> &mut U,
    {
        let data = ptr::from_mut(f(&mut this));
        MappedMutexGuard { raw: Self::into_raw(this), data, marker: PhantomData }
    }

    /// Like [`map`](Self::map), for a part that may not be there.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `f` returns `None`.
    pub fn try_map<U, F>(mut this: Self, f: F) -> Result<MappedMutexGuard<'a, U>, Self>
    where
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        let Some(data) = f(&mut this).map(ptr::from_mut) else { return Err(this) };
        Ok(MappedMutexGuard { raw: Self::into_raw(this), data, marker: PhantomData })
    }
}

impl<T: ?Sized, U: ?Sized> OwnedMappedMutexGuard<T, U> {
    /// Narrows the guard further, as [`OwnedMutexGuard::map`] does.
    ///
    /// The new guard's type no longer mentions `U`, so `U` must not borrow anything. tokio's guard
    /// lacks this bound.
    ///
    /// ```
    /// # use abortable_mutex::{Mutex, OwnedMappedMutexGuard, OwnedMutexGuard};
    /// # use std::sync::Arc;
    /// let guard = Arc::new(Mutex::new(("ada", [1, 2]))).try_lock_owned().unwrap();
    /// let scores = OwnedMutexGuard::map(guard, |player| &mut player.1);
    /// assert_eq!(*OwnedMappedMutexGuard::map(scores, |scores| &mut scores[1]), 2);
    /// ```
    pub fn map<S, F>(mut this: Self, f: F) -> OwnedMappedMutexGuard<T, S>
    where
        U: 'static,
        S: ?Sized,
        F: FnOnce(&mut U) -> &mut S,
    {
        let data = ptr::from_mut(f(&mut this));
        OwnedMappedMutexGuard { raw: Self::into_raw(this), data }
    }

    /// Like [`map`](Self::map), for a part that may not be there.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `f` returns `None`.
    pub fn try_map<S, F>(mut this: Self, f: F) -> Result<OwnedMappedMutexGuard<T, S>, Self>
    where
        U: 'static,
        S: ?Sized,
        F: FnOnce(&mut U) -> Option<&mut S>,
    {
        let Some(data) = f(&mut this).map(ptr::from_mut) else { return Err(this) };
        Ok(OwnedMappedMutexGuard { raw: Self::into_raw(this), data })
    }
}

guard!(impl['a, T: ?Sized] MutexGuard<'a, T> => mut T,
    RawGuard<&'a Mutex<T>, Attempt>, |this| this.raw.handle().data.get());
guard!(impl[T: ?Sized] OwnedMutexGuard<T> => mut T,
    RawGuard<Arc<Mutex<T>>, Attempt>, |this| this.raw.handle().data.get());
guard!(impl['a, T: ?Sized] MappedMutexGuard<'a, T> => mut T,
    RawGuard<&'a Observed<Queue>, Attempt>, |this| this.data);
guard!(impl[T: ?Sized, U: ?Sized] OwnedMappedMutexGuard<T, U> => mut U,
    RawGuard<Arc<Mutex<T>>, Attempt>, |this| this.data);
