//! The two guards that read. Each may point to the whole of the data, or to a part.

use alloc::sync::Arc;
use core::marker::PhantomData;
use core::ptr;

use super::data::RwLock;
use crate::raw::{Observed, RawGuard, RawRwLock, Read};

/// Shared access to the data of a borrowed [`RwLock`]. Dropping it ends the read.
#[clippy::has_significant_drop]
#[must_use = "the lock is released as soon as the guard is dropped"]
pub struct RwLockReadGuard<'a, T: ?Sized> {
    pub(super) raw: RawGuard<&'a Observed<RawRwLock>, Read>,
    pub(super) data: *const T,
    pub(super) marker: PhantomData<&'a T>,
}

/// Shared access to the data of an `Arc<RwLock<T>>`, or to a part `U` of it. Dropping it ends the
/// read.
#[clippy::has_significant_drop]
#[must_use = "the lock is released as soon as the guard is dropped"]
pub struct OwnedRwLockReadGuard<T: ?Sized, U: ?Sized = T> {
    pub(super) raw: RawGuard<Arc<RwLock<T>>, Read>,
    pub(super) data: *const U,
}

// SAFETY: it is a `&T`, and the lock may be released on any thread.
unsafe impl<T: ?Sized + Sync> Send for RwLockReadGuard<'_, T> {}
// SAFETY: it gives only `&T`. The other bound is tokio's.
unsafe impl<T: ?Sized + Send + Sync> Sync for RwLockReadGuard<'_, T> {}
// SAFETY: it is a `&U` and an `Arc<RwLock<T>>`.
unsafe impl<T: ?Sized + Send + Sync, U: ?Sized + Sync> Send for OwnedRwLockReadGuard<T, U> {}
// SAFETY: as above. The other bound is tokio's.
unsafe impl<T: ?Sized + Send + Sync, U: ?Sized + Send + Sync> Sync for OwnedRwLockReadGuard<T, U> {}

impl<'a, T: ?Sized> RwLockReadGuard<'a, T> {
    pub(crate) fn new(raw: RawGuard<&'a RwLock<T>, Read>) -> Self {
        let data = raw.handle().data.get();
        Self { raw: raw.erase(), data, marker: PhantomData }
    }

    /// Narrows the guard to the part of the data that `f` picks. The lock stays held.
    ///
    /// ```
    /// # use abortable_mutex::{RwLock, RwLockReadGuard};
    /// let lock = RwLock::new((1, 2));
    /// assert_eq!(*RwLockReadGuard::map(lock.try_read().unwrap(), |pair| &pair.1), 2);
    /// ```
    pub fn map<F, U: ?Sized>(this: Self, f: F) -> RwLockReadGuard<'a, U>
    where
        F: FnOnce(&T) -> &U,
    {
        let data = ptr::from_ref(f(&this));
        RwLockReadGuard { raw: Self::into_raw(this), data, marker: PhantomData }
    }

    /// Like [`map`](Self::map), for a part that may not be there.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `f` returns `None`.
    pub fn try_map<F, U: ?Sized>(this: Self, f: F) -> Result<RwLockReadGuard<'a, U>, Self>
    where
        F: FnOnce(&T) -> Option<&U>,
    {
        let Some(data) = f(&this).map(ptr::from_ref) else { return Err(this) };
        Ok(RwLockReadGuard { raw: Self::into_raw(this), data, marker: PhantomData })
    }
}

impl<T: ?Sized> OwnedRwLockReadGuard<T> {
    pub(crate) fn new(raw: RawGuard<Arc<RwLock<T>>, Read>) -> Self {
        let data = raw.handle().data.get();
        Self { raw, data }
    }
}

impl<T: ?Sized, U: ?Sized> OwnedRwLockReadGuard<T, U> {
    /// Narrows the guard to a part of the data, as [`RwLockReadGuard::map`] does.
    ///
    /// Neither the old part nor the new one may borrow anything, since the guard could outlive it.
    /// tokio's guard lacks these two bounds.
    pub fn map<F, V>(this: Self, f: F) -> OwnedRwLockReadGuard<T, V>
    where
        U: 'static,
        V: ?Sized + 'static,
        F: FnOnce(&U) -> &V,
    {
        let data = ptr::from_ref(f(&this));
        OwnedRwLockReadGuard { raw: Self::into_raw(this), data }
    }

    /// Like [`map`](Self::map), for a part that may not be there.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `f` returns `None`.
    pub fn try_map<F, V>(this: Self, f: F) -> Result<OwnedRwLockReadGuard<T, V>, Self>
    where
        U: 'static,
        V: ?Sized + 'static,
        F: FnOnce(&U) -> Option<&V>,
    {
        let Some(data) = f(&this).map(ptr::from_ref) else { return Err(this) };
        Ok(OwnedRwLockReadGuard { raw: Self::into_raw(this), data })
    }

    /// The lock that this guard holds.
    ///
    /// ```
    /// # use abortable_mutex::{OwnedRwLockReadGuard, RwLock};
    /// # use std::sync::Arc;
    /// let lock = Arc::new(RwLock::new(1));
    /// let guard = Arc::clone(&lock).try_read_owned().unwrap();
    /// assert!(Arc::ptr_eq(OwnedRwLockReadGuard::rwlock(&guard), &lock));
    /// ```
    pub fn rwlock(this: &Self) -> &Arc<RwLock<T>> {
        this.raw.handle()
    }
}

guard!(impl['a, T: ?Sized] RwLockReadGuard<'a, T> => T,
    RawGuard<&'a Observed<RawRwLock>, Read>, |this| this.data);
guard!(impl[T: ?Sized, U: ?Sized] OwnedRwLockReadGuard<T, U> => U,
    RawGuard<Arc<RwLock<T>>, Read>, |this| this.data);
