//! Holding one key, and several.

use alloc::vec::{self, Vec};
use core::ops::{Deref, DerefMut};
use core::{fmt, slice};

use super::shard;
use crate::api::rwlock::RwLock;
use crate::raw::{Handle, RawGuard, RawRwLock, Read, Write};

pub(super) type Ticket<K> = shard::Ticket<K, RwLock<()>>;

// SAFETY: a ticket is an `Arc` of one entry, and points to that entry's lock. A clone shares that
// entry.
unsafe impl<K> Handle<RawRwLock> for Ticket<K> {}

/// Holds one key of a [`LockMap`](crate::LockMap), alone or shared. Dropping it releases the key.
///
/// It borrows nothing, and may outlive the map. Its `Debug` output leaves the key out.
#[clippy::has_significant_drop]
#[must_use = "the key is released as soon as the guard is dropped"]
pub struct KeyGuard<K>(Hold<K>);

enum Hold<K> {
    Sole(RawGuard<Ticket<K>, Write>),
    Shared(RawGuard<Ticket<K>, Read>),
}

impl<K> KeyGuard<K> {
    pub(super) fn sole(raw: RawGuard<Ticket<K>, Write>) -> Self {
        Self(Hold::Sole(raw))
    }

    pub(super) fn shared(raw: RawGuard<Ticket<K>, Read>) -> Self {
        Self(Hold::Shared(raw))
    }

    /// The key that this guard holds.
    ///
    /// The map keeps one copy of a key while it is in use. So this equals the key that you passed,
    /// but may be the one that an earlier caller passed.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::LockMap;
    /// let guard = LockMap::new().try_lock("ada").unwrap();
    /// assert_eq!(*guard.key(), "ada");
    /// ```
    pub fn key(&self) -> &K {
        match &self.0 {
            Hold::Sole(raw) => raw.handle().key(),
            Hold::Shared(raw) => raw.handle().key(),
        }
    }
}

impl<K> fmt::Debug for KeyGuard<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_shared = matches!(self.0, Hold::Shared(_));
        f.debug_struct("KeyGuard").field("shared", &is_shared).finish_non_exhaustive()
    }
}

/// The guards from [`LockMap::lock_all`](crate::LockMap::lock_all). Dropping it releases the keys.
///
/// Use it as you would the `Vec` that it holds. Unlike with a `Vec`, the compiler warns if you
/// forget to keep it.
#[clippy::has_significant_drop]
#[must_use = "the keys are released as soon as the guards are dropped"]
pub struct KeyGuards<K>(pub(super) Vec<KeyGuard<K>>);

impl<K> Deref for KeyGuards<K> {
    type Target = Vec<KeyGuard<K>>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<K> DerefMut for KeyGuards<K> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

impl<K> IntoIterator for KeyGuards<K> {
    type Item = KeyGuard<K>;
    type IntoIter = vec::IntoIter<KeyGuard<K>>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl<'a, K> IntoIterator for &'a KeyGuards<K> {
    type Item = &'a KeyGuard<K>;
    type IntoIter = slice::Iter<'a, KeyGuard<K>>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.iter()
    }
}

impl<K> fmt::Debug for KeyGuards<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
