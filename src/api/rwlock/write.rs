//! The four guards that write.

use alloc::sync::Arc;
use core::marker::PhantomData;
use core::panic::RefUnwindSafe;

use super::{OwnedRwLockReadGuard, RwLock, RwLockReadGuard};
use crate::api::part::{Guard, Part};
use crate::raw::{Held, Observed, RawRwLock, Write};

/// Sole access to the data of a borrowed [`RwLock`]. Dropping it releases the lock.
#[clippy::has_significant_drop]
#[must_use = "the lock is released as soon as the guard is dropped"]
pub struct RwLockWriteGuard<'a, T: ?Sized>(pub(crate) Held<&'a RwLock<T>, Write>);

/// Sole access to the data of an `Arc<RwLock<T>>`. Dropping it releases the lock.
#[clippy::has_significant_drop]
pub struct OwnedRwLockWriteGuard<T: ?Sized>(pub(crate) Held<Arc<RwLock<T>>, Write>);

/// An [`RwLockWriteGuard`] narrowed to a part of the data by [`RwLockWriteGuard::map`].
///
/// It cannot be downgraded: the rest of the data may be in a state that readers must not see.
#[clippy::has_significant_drop]
pub struct RwLockMappedWriteGuard<'a, T: ?Sized>(
    Part<Held<&'a Observed<RawRwLock>, Write>, *mut T>,
    PhantomData<&'a mut T>,
);

/// An [`OwnedRwLockWriteGuard`] narrowed to a part of the data by [`OwnedRwLockWriteGuard::map`].
#[clippy::has_significant_drop]
pub struct OwnedRwLockMappedWriteGuard<T: ?Sized, U: ?Sized = T>(
    Part<Held<Arc<RwLock<T>>, Write>, *mut U>,
);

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
    /// Narrows the guard to the part of the data that `f` picks. The lock stays held.
    ///
    /// ```
    /// # use abortable_mutex::{RwLock, RwLockWriteGuard};
    /// let lock = RwLock::new((1, 2));
    /// *RwLockWriteGuard::map(lock.try_write().unwrap(), |pair| &mut pair.1) = 3;
    /// assert_eq!(lock.into_inner(), (1, 3));
    /// ```
    #[inline]
    pub fn map<F, U: ?Sized>(this: Self, f: F) -> RwLockMappedWriteGuard<'a, U>
    where
        F: FnOnce(&mut T) -> &mut U,
    {
        // SAFETY: Source.
        unsafe { RwLockMappedWriteGuard(Part::of_mut(this, f).erase(), PhantomData) }
    }

    /// Like [`map`](Self::map), for a part that may not be there.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `f` returns `None`.
    #[inline]
    pub fn try_map<F, U: ?Sized>(this: Self, f: F) -> Result<RwLockMappedWriteGuard<'a, U>, Self>
    where
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        // SAFETY: Source.
        let part = unsafe { Part::try_of_mut(this, f) }?;
        Ok(RwLockMappedWriteGuard(part.erase(), PhantomData))
    }

    /// Turns this into a mapped guard of the whole of the data.
    #[inline]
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
    #[inline]
    pub fn downgrade(self) -> RwLockReadGuard<'a, T> {
        RwLockReadGuard::new(self.into_held().downgrade())
    }

    /// [Downgrades](Self::downgrade) the guard, and narrows it to the part that `f` picks. `f` runs
    /// while the write lock is still held.
    #[inline]
    pub fn downgrade_map<F, U: ?Sized>(this: Self, f: F) -> RwLockReadGuard<'a, U>
    where
        F: FnOnce(&T) -> &U,
    {
        // SAFETY: Source. `f` had only `&T`, so other readers may share the part.
        unsafe { RwLockReadGuard(Part::of(this, f).downgrade().erase(), PhantomData) }
    }

    /// Like [`downgrade_map`](Self::downgrade_map), for a part that may not be there.
    ///
    /// # Errors
    ///
    /// Gives the write guard back if `f` returns `None`.
    #[inline]
    pub fn try_downgrade_map<F, U: ?Sized>(this: Self, f: F) -> Result<RwLockReadGuard<'a, U>, Self>
    where
        F: FnOnce(&T) -> Option<&U>,
    {
        // SAFETY: as in `downgrade_map`.
        let part = unsafe { Part::try_of(this, f) }?;
        Ok(RwLockReadGuard(part.downgrade().erase(), PhantomData))
    }
}

impl<T: ?Sized> OwnedRwLockWriteGuard<T> {
    /// Narrows the guard to a part of the data, as [`RwLockWriteGuard::map`] does.
    #[inline]
    pub fn map<F, U: ?Sized>(this: Self, f: F) -> OwnedRwLockMappedWriteGuard<T, U>
    where
        F: FnOnce(&mut T) -> &mut U,
    {
        // SAFETY: Source.
        unsafe { OwnedRwLockMappedWriteGuard(Part::of_mut(this, f)) }
    }

    /// Like [`map`](Self::map), for a part that may not be there.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `f` returns `None`.
    #[inline]
    pub fn try_map<F, U: ?Sized>(
        this: Self,
        f: F,
    ) -> Result<OwnedRwLockMappedWriteGuard<T, U>, Self>
    where
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        // SAFETY: Source.
        unsafe { Part::try_of_mut(this, f).map(OwnedRwLockMappedWriteGuard) }
    }

    /// Turns this into a mapped guard of the whole of the data.
    #[inline]
    pub fn into_mapped(this: Self) -> OwnedRwLockMappedWriteGuard<T> {
        Self::map(this, |all| all)
    }

    /// Turns this into a read guard, as [`RwLockWriteGuard::downgrade`] does.
    #[inline]
    pub fn downgrade(self) -> OwnedRwLockReadGuard<T> {
        OwnedRwLockReadGuard::new(self.into_held().downgrade())
    }

    /// Downgrades and narrows the guard, as [`RwLockWriteGuard::downgrade_map`] does. The part must
    /// not borrow anything, as for [`OwnedRwLockReadGuard::map`].
    #[inline]
    pub fn downgrade_map<F, U>(this: Self, f: F) -> OwnedRwLockReadGuard<T, U>
    where
        U: ?Sized + 'static,
        F: FnOnce(&T) -> &U,
    {
        // SAFETY: Source. `U` borrows nothing. `f` had only `&T`, so others may share the part.
        unsafe { OwnedRwLockReadGuard(Part::of(this, f).downgrade()) }
    }

    /// Like [`downgrade_map`](Self::downgrade_map), for a part that may not be there.
    ///
    /// # Errors
    ///
    /// Gives the write guard back if `f` returns `None`.
    #[inline]
    pub fn try_downgrade_map<F, U>(this: Self, f: F) -> Result<OwnedRwLockReadGuard<T, U>, Self>
    where
        U: ?Sized + 'static,
        F: FnOnce(&T) -> Option<&U>,
    {
        // SAFETY: as in `downgrade_map`.
        unsafe { Part::try_of(this, f).map(|part| OwnedRwLockReadGuard(part.downgrade())) }
    }

    /// The lock that this guard holds, as with [`OwnedRwLockReadGuard::rwlock`].
    #[inline]
    pub fn rwlock(this: &Self) -> &Arc<RwLock<T>> {
        this.0.handle()
    }
}

impl<'a, T: ?Sized> RwLockMappedWriteGuard<'a, T> {
    /// Narrows the guard further, as [`RwLockWriteGuard::map`] does.
    #[inline]
    pub fn map<F, U: ?Sized>(this: Self, f: F) -> RwLockMappedWriteGuard<'a, U>
    where
        F: FnOnce(&mut T) -> &mut U,
    {
        // SAFETY: Source.
        unsafe { RwLockMappedWriteGuard(Part::of_mut(this, f), PhantomData) }
    }

    /// Like [`map`](Self::map), for a part that may not be there.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `f` returns `None`.
    #[inline]
    pub fn try_map<F, U: ?Sized>(this: Self, f: F) -> Result<RwLockMappedWriteGuard<'a, U>, Self>
    where
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        // SAFETY: Source.
        unsafe { Part::try_of_mut(this, f).map(|part| RwLockMappedWriteGuard(part, PhantomData)) }
    }
}

impl<T: ?Sized, U: ?Sized> OwnedRwLockMappedWriteGuard<T, U> {
    /// Narrows the guard further, as [`RwLockWriteGuard::map`] does.
    ///
    /// The new guard's type no longer mentions `U`, so `U` must not borrow anything. tokio's guard
    /// lacks this bound.
    #[inline]
    pub fn map<F, V: ?Sized>(this: Self, f: F) -> OwnedRwLockMappedWriteGuard<T, V>
    where
        U: 'static,
        F: FnOnce(&mut U) -> &mut V,
    {
        // SAFETY: Source. `U` borrows nothing.
        unsafe { OwnedRwLockMappedWriteGuard(Part::of_mut(this, f)) }
    }

    /// Like [`map`](Self::map), for a part that may not be there.
    ///
    /// # Errors
    ///
    /// Gives the guard back if `f` returns `None`.
    #[inline]
    pub fn try_map<F, V: ?Sized>(
        this: Self,
        f: F,
    ) -> Result<OwnedRwLockMappedWriteGuard<T, V>, Self>
    where
        U: 'static,
        F: FnOnce(&mut U) -> Option<&mut V>,
    {
        // SAFETY: Source. `U` borrows nothing.
        unsafe { Part::try_of_mut(this, f).map(OwnedRwLockMappedWriteGuard) }
    }

    /// The lock that this guard holds, as with [`OwnedRwLockReadGuard::rwlock`].
    #[inline]
    pub fn rwlock(this: &Self) -> &Arc<RwLock<T>> {
        this.0.handle()
    }
}

guard!(['a, T: ?Sized] RwLockWriteGuard<'a, T>, Held<&'a RwLock<T>, Write>, T, mut);
guard!([T: ?Sized] OwnedRwLockWriteGuard<T>, Held<Arc<RwLock<T>>, Write>, T, mut);
guard!(['a, T: ?Sized] RwLockMappedWriteGuard<'a, T>, Held<&'a Observed<RawRwLock>, Write>, T, mut);
guard!([T: ?Sized, U: ?Sized] OwnedRwLockMappedWriteGuard<T, U>, Held<Arc<RwLock<T>>, Write>, U, mut);
