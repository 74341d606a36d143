//! The four guards that write.

use alloc::sync::Arc;
use core::marker::PhantomData;
use core::panic::RefUnwindSafe;
use core::ptr;

use super::data::RwLock;
use super::read::{OwnedRwLockReadGuard, RwLockReadGuard};
use crate::raw::{Observed, RawGuard, RawRwLock, Write};

/// Sole access to the data of a borrowed [`RwLock`]. Dropping it releases the lock.
#[clippy::has_significant_drop]
#[must_use = "the lock is released as soon as the guard is dropped"]
pub struct RwLockWriteGuard<'a, T: ?Sized> {
    raw: RawGuard<&'a RwLock<T>, Write>,
}

/// Sole access to the data of an `Arc<RwLock<T>>`. Dropping it releases the lock.
#[clippy::has_significant_drop]
#[must_use = "the lock is released as soon as the guard is dropped"]
pub struct OwnedRwLockWriteGuard<T: ?Sized> {
    raw: RawGuard<Arc<RwLock<T>>, Write>,
}

/// An [`RwLockWriteGuard`] narrowed to a part of the data by [`RwLockWriteGuard::map`].
///
/// It cannot be downgraded: the rest of the data may be in a state that readers must not see.
#[clippy::has_significant_drop]
#[must_use = "the lock is released as soon as the guard is dropped"]
pub struct RwLockMappedWriteGuard<'a, T: ?Sized> {
    raw: RawGuard<&'a Observed<RawRwLock>, Write>,
    data: *mut T,
    marker: PhantomData<&'a mut T>,
}

/// An [`OwnedRwLockWriteGuard`] narrowed to a part of the data by [`OwnedRwLockWriteGuard::map`].
#[clippy::has_significant_drop]
#[must_use = "the lock is released as soon as the guard is dropped"]
pub struct OwnedRwLockMappedWriteGuard<T: ?Sized, U: ?Sized = T> {
    raw: RawGuard<Arc<RwLock<T>>, Write>,
    data: *mut U,
}

// SAFETY: it is a `&mut T`, and the lock may be released on any thread. `Sync` is tokio's bound.
unsafe impl<T: ?Sized + Send + Sync> Send for RwLockMappedWriteGuard<'_, T> {}
// SAFETY: a shared guard gives only `&T`. `Send` is tokio's bound.
unsafe impl<T: ?Sized + Send + Sync> Sync for RwLockMappedWriteGuard<'_, T> {}
// SAFETY: it is a `&mut U` and an `Arc<RwLock<T>>`.
unsafe impl<T: ?Sized + Send + Sync, U: ?Sized + Send + Sync> Send
    for OwnedRwLockMappedWriteGuard<T, U>
{
}
// SAFETY: a shared guard gives `&U` and `&Arc<RwLock<T>>`.
unsafe impl<T: ?Sized + Send + Sync, U: ?Sized + Send + Sync> Sync
    for OwnedRwLockMappedWriteGuard<T, U>
{
}

// As with tokio's guard: a shared one gives only `&T`, and not the lock.
impl<T: ?Sized + RefUnwindSafe> RefUnwindSafe for RwLockWriteGuard<'_, T> {}

impl<'a, T: ?Sized> RwLockWriteGuard<'a, T> {
    pub(crate) fn new(raw: RawGuard<&'a RwLock<T>, Write>) -> Self {
        Self { raw }
    }

    /// Narrows the guard to the part of the data that `f` picks. The lock stays held.
    ///
    /// ```
    /// # use abortable_mutex::{RwLock, RwLockWriteGuard};
    /// let lock = RwLock::new((1, 2));
    /// *RwLockWriteGuard::map(lock.try_write().unwrap(), |pair| &mut pair.1) = 3;
    /// assert_eq!(lock.into_inner(), (1, 3));
    /// ```
    pub fn map<F, U: ?Sized>(mut this: Self, f: F) -> RwLockMappedWriteGuard<'a, U>
    where
        F: FnOnce(&mut T) -> &mut U,
    {
        let data = ptr::from_mut(f(&mut this));
        RwLockMappedWriteGuard { raw: Self::into_raw(this).erase(), data, marker: PhantomData }
    }

    /// Like [`map`](Self::map), for a part that may not be there.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `f` returns `None`.
    pub fn try_map<F, U: ?Sized>(
        mut this: Self,
        f: F,
    ) -> Result<RwLockMappedWriteGuard<'a, U>, Self>
    where
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        let Some(data) = f(&mut this).map(ptr::from_mut) else { return Err(this) };
        Ok(RwLockMappedWriteGuard { raw: Self::into_raw(this).erase(), data, marker: PhantomData })
    }

    /// Turns this into a mapped guard of the whole of the data.
    pub fn into_mapped(this: Self) -> RwLockMappedWriteGuard<'a, T> {
        Self::map(this, |all| all)
    }

    /// Turns this into a read guard, with no writer in between. The readers at the front of the
    /// queue are let in too.
    ///
    /// ```
    /// # use abortable_mutex::RwLock;
    /// let lock = RwLock::new(1);
    /// let mut writer = lock.try_write().unwrap();
    /// *writer = 2;
    /// let reader = writer.downgrade();
    /// assert_eq!(*reader, *lock.try_read().unwrap());
    /// assert!(lock.try_write().is_err());
    /// ```
    pub fn downgrade(self) -> RwLockReadGuard<'a, T> {
        RwLockReadGuard::new(Self::into_raw(self).downgrade())
    }

    /// [Downgrades](Self::downgrade) the guard, and narrows it to the part that `f` picks. `f` runs
    /// while the write lock is still held.
    pub fn downgrade_map<F, U: ?Sized>(this: Self, f: F) -> RwLockReadGuard<'a, U>
    where
        F: FnOnce(&T) -> &U,
    {
        // `f` has only `&T`, so other readers may share whatever it picks.
        let data = ptr::from_ref(f(&this));
        RwLockReadGuard { raw: Self::into_raw(this).downgrade().erase(), data, marker: PhantomData }
    }

    /// Like [`downgrade_map`](Self::downgrade_map), for a part that may not be there.
    ///
    /// # Errors
    ///
    /// Gives the write guard back if `f` returns `None`.
    pub fn try_downgrade_map<F, U: ?Sized>(this: Self, f: F) -> Result<RwLockReadGuard<'a, U>, Self>
    where
        F: FnOnce(&T) -> Option<&U>,
    {
        let Some(data) = f(&this).map(ptr::from_ref) else { return Err(this) };
        Ok(RwLockReadGuard {
            raw: Self::into_raw(this).downgrade().erase(),
            data,
            marker: PhantomData,
        })
    }
}

impl<T: ?Sized> OwnedRwLockWriteGuard<T> {
    pub(crate) fn new(raw: RawGuard<Arc<RwLock<T>>, Write>) -> Self {
        Self { raw }
    }

    /// Narrows the guard to a part of the data, as [`RwLockWriteGuard::map`] does.
    pub fn map<F, U: ?Sized>(mut this: Self, f: F) -> OwnedRwLockMappedWriteGuard<T, U>
    where
        F: FnOnce(&mut T) -> &mut U,
    {
        let data = ptr::from_mut(f(&mut this));
        OwnedRwLockMappedWriteGuard { raw: Self::into_raw(this), data }
    }

    /// Like [`map`](Self::map), for a part that may not be there.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `f` returns `None`.
    pub fn try_map<F, U: ?Sized>(
        mut this: Self,
        f: F,
    ) -> Result<OwnedRwLockMappedWriteGuard<T, U>, Self>
    where
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        let Some(data) = f(&mut this).map(ptr::from_mut) else { return Err(this) };
        Ok(OwnedRwLockMappedWriteGuard { raw: Self::into_raw(this), data })
    }

    /// Turns this into a mapped guard of the whole of the data.
    pub fn into_mapped(this: Self) -> OwnedRwLockMappedWriteGuard<T> {
        Self::map(this, |all| all)
    }

    /// Turns this into a read guard, as [`RwLockWriteGuard::downgrade`] does.
    pub fn downgrade(self) -> OwnedRwLockReadGuard<T> {
        OwnedRwLockReadGuard::new(Self::into_raw(self).downgrade())
    }

    /// Downgrades and narrows the guard, as [`RwLockWriteGuard::downgrade_map`] does. The part must
    /// not borrow anything, as for [`OwnedRwLockReadGuard::map`].
    pub fn downgrade_map<F, U>(this: Self, f: F) -> OwnedRwLockReadGuard<T, U>
    where
        U: ?Sized + 'static,
        F: FnOnce(&T) -> &U,
    {
        let data = ptr::from_ref(f(&this));
        OwnedRwLockReadGuard { raw: Self::into_raw(this).downgrade(), data }
    }

    /// Like [`downgrade_map`](Self::downgrade_map), for a part that may not be there.
    ///
    /// # Errors
    ///
    /// Gives the write guard back if `f` returns `None`.
    pub fn try_downgrade_map<F, U>(this: Self, f: F) -> Result<OwnedRwLockReadGuard<T, U>, Self>
    where
        U: ?Sized + 'static,
        F: FnOnce(&T) -> Option<&U>,
    {
        let Some(data) = f(&this).map(ptr::from_ref) else { return Err(this) };
        Ok(OwnedRwLockReadGuard { raw: Self::into_raw(this).downgrade(), data })
    }

    /// The lock that this guard holds, as with [`OwnedRwLockReadGuard::rwlock`].
    pub fn rwlock(this: &Self) -> &Arc<RwLock<T>> {
        this.raw.handle()
    }
}

impl<'a, T: ?Sized> RwLockMappedWriteGuard<'a, T> {
    /// Narrows the guard further, as [`RwLockWriteGuard::map`] does.
    pub fn map<F, U: ?Sized>(mut this: Self, f: F) -> RwLockMappedWriteGuard<'a, U>
    where
        F: FnOnce(&mut T) -> &mut U,
    {
        let data = ptr::from_mut(f(&mut this));
        RwLockMappedWriteGuard { raw: Self::into_raw(this), data, marker: PhantomData }
    }

    /// Like [`map`](Self::map), for a part that may not be there.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `f` returns `None`.
    pub fn try_map<F, U: ?Sized>(
        mut this: Self,
        f: F,
    ) -> Result<RwLockMappedWriteGuard<'a, U>, Self>
    where
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        let Some(data) = f(&mut this).map(ptr::from_mut) else { return Err(this) };
        Ok(RwLockMappedWriteGuard { raw: Self::into_raw(this), data, marker: PhantomData })
    }
}

impl<T: ?Sized, U: ?Sized> OwnedRwLockMappedWriteGuard<T, U> {
    /// Narrows the guard further, as [`RwLockWriteGuard::map`] does.
    ///
    /// The new guard's type no longer mentions `U`, so `U` must not borrow anything. tokio's guard
    /// lacks this bound.
    pub fn map<F, V: ?Sized>(mut this: Self, f: F) -> OwnedRwLockMappedWriteGuard<T, V>
    where
        U: 'static,
        F: FnOnce(&mut U) -> &mut V,
    {
        let data = ptr::from_mut(f(&mut this));
        OwnedRwLockMappedWriteGuard { raw: Self::into_raw(this), data }
    }

    /// Like [`map`](Self::map), for a part that may not be there.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `f` returns `None`.
    pub fn try_map<F, V: ?Sized>(
        mut this: Self,
        f: F,
    ) -> Result<OwnedRwLockMappedWriteGuard<T, V>, Self>
    where
        U: 'static,
        F: FnOnce(&mut U) -> Option<&mut V>,
    {
        let Some(data) = f(&mut this).map(ptr::from_mut) else { return Err(this) };
        Ok(OwnedRwLockMappedWriteGuard { raw: Self::into_raw(this), data })
    }

    /// The lock that this guard holds, as with [`OwnedRwLockReadGuard::rwlock`].
    pub fn rwlock(this: &Self) -> &Arc<RwLock<T>> {
        this.raw.handle()
    }
}

guard!(impl['a, T: ?Sized] RwLockWriteGuard<'a, T> => mut T,
    RawGuard<&'a RwLock<T>, Write>, |this| this.raw.handle().data.get());
guard!(impl[T: ?Sized] OwnedRwLockWriteGuard<T> => mut T,
    RawGuard<Arc<RwLock<T>>, Write>, |this| this.raw.handle().data.get());
guard!(impl['a, T: ?Sized] RwLockMappedWriteGuard<'a, T> => mut T,
    RawGuard<&'a Observed<RawRwLock>, Write>, |this| this.data);
guard!(impl[T: ?Sized, U: ?Sized] OwnedRwLockMappedWriteGuard<T, U> => mut U,
    RawGuard<Arc<RwLock<T>>, Write>, |this| this.data);
