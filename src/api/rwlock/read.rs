//! The two guards that read. Each may point to the whole of the data, or to a part.

use alloc::sync::Arc;
use core::marker::PhantomData;

use super::RwLock;
use crate::api::part::Part;
use crate::raw::{Held, Observed, RawRwLock, Read};

/// Shared access to the data of a borrowed [`RwLock`]. Dropping it ends the read.
#[clippy::has_significant_drop]
#[must_use = "the lock is released as soon as the guard is dropped"]
pub struct RwLockReadGuard<'a, T: ?Sized>(
    pub(super) Part<Held<&'a Observed<RawRwLock>, Read>, *const T>,
    pub(super) PhantomData<&'a T>,
);

/// Shared access to the data of an `Arc<RwLock<T>>`, or to a part `U` of it. Dropping it ends the
/// read.
#[clippy::has_significant_drop]
pub struct OwnedRwLockReadGuard<T: ?Sized, U: ?Sized = T>(
    pub(super) Part<Held<Arc<RwLock<T>>, Read>, *const U>,
);

// SAFETY: it is a `&T`, and the lock may be released on any thread.
unsafe impl<T: ?Sized + Sync> Send for RwLockReadGuard<'_, T> {}
// SAFETY: it gives only `&T`. The other bound is tokio's.
unsafe impl<T: ?Sized + Send + Sync> Sync for RwLockReadGuard<'_, T> {}
// SAFETY: it is a `&U` and an `Arc<RwLock<T>>`.
unsafe impl<T: ?Sized + Send + Sync, U: ?Sized + Sync> Send for OwnedRwLockReadGuard<T, U> {}
// SAFETY: as above. The other bound is tokio's.
unsafe impl<T: ?Sized + Send + Sync, U: ?Sized + Send + Sync> Sync for OwnedRwLockReadGuard<T, U> {}

impl<'a, T: ?Sized> RwLockReadGuard<'a, T> {
    #[inline]
    pub(crate) fn new(held: Held<&'a RwLock<T>, Read>) -> Self {
        Self(Part::whole(held).erase(), PhantomData)
    }

    /// Narrows the guard to the part of the data that `f` picks. The lock stays held.
    ///
    /// ```
    /// # use abortable_mutex::{RwLock, RwLockReadGuard};
    /// let lock = RwLock::new((1, 2));
    /// assert_eq!(*RwLockReadGuard::map(lock.try_read().unwrap(), |pair| &pair.1), 2);
    /// ```
    #[inline]
    pub fn map<F, U: ?Sized>(this: Self, f: F) -> RwLockReadGuard<'a, U>
    where
        F: FnOnce(&T) -> &U,
    {
        // SAFETY: Source.
        unsafe { RwLockReadGuard(Part::of(this, f), PhantomData) }
    }

    /// Like [`map`](Self::map), for a part that may not be there.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `f` returns `None`.
    #[inline]
    pub fn try_map<F, U: ?Sized>(this: Self, f: F) -> Result<RwLockReadGuard<'a, U>, Self>
    where
        F: FnOnce(&T) -> Option<&U>,
    {
        // SAFETY: Source.
        unsafe { Part::try_of(this, f).map(|part| RwLockReadGuard(part, PhantomData)) }
    }
}

impl<T: ?Sized> OwnedRwLockReadGuard<T> {
    #[inline]
    pub(crate) fn new(held: Held<Arc<RwLock<T>>, Read>) -> Self {
        Self(Part::whole(held))
    }
}

impl<T: ?Sized, U: ?Sized> OwnedRwLockReadGuard<T, U> {
    /// Narrows the guard to a part of the data, as [`RwLockReadGuard::map`] does.
    ///
    /// Neither the old part nor the new one may borrow anything, since the guard could outlive it.
    /// tokio's guard lacks these two bounds.
    #[inline]
    pub fn map<F, V>(this: Self, f: F) -> OwnedRwLockReadGuard<T, V>
    where
        U: 'static,
        V: ?Sized + 'static,
        F: FnOnce(&U) -> &V,
    {
        // SAFETY: Source. Neither part borrows.
        unsafe { OwnedRwLockReadGuard(Part::of(this, f)) }
    }

    /// Like [`map`](Self::map), for a part that may not be there.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `f` returns `None`.
    #[inline]
    pub fn try_map<F, V>(this: Self, f: F) -> Result<OwnedRwLockReadGuard<T, V>, Self>
    where
        U: 'static,
        V: ?Sized + 'static,
        F: FnOnce(&U) -> Option<&V>,
    {
        // SAFETY: Source. Neither part borrows.
        unsafe { Part::try_of(this, f).map(OwnedRwLockReadGuard) }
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
    #[inline]
    pub fn rwlock(this: &Self) -> &Arc<RwLock<T>> {
        this.0.handle()
    }
}

guard!(['a, T: ?Sized] RwLockReadGuard<'a, T>, Held<&'a Observed<RawRwLock>, Read>, T);
guard!([T: ?Sized, U: ?Sized] OwnedRwLockReadGuard<T, U>, Held<Arc<RwLock<T>>, Read>, U);
