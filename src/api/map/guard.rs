//! Holding a key.

use alloc::sync::Arc;
use core::fmt;

use super::Ticket;
use crate::RwLock;
use crate::raw::{Held, Read, Write};

/// Holds one key of a [`LockMap`](crate::LockMap), alone or shared. Dropping it releases the key.
///
/// It borrows nothing, and may outlive the map. Its `Debug` output leaves the key out.
#[clippy::has_significant_drop]
#[must_use = "the key is released as soon as the guard is dropped"]
pub struct KeyGuard<K> {
    // Fields are dropped in order, even if a waker panics, so the ticket goes last.
    hold: Hold,
    ticket: Ticket<K>,
}

#[expect(dead_code, reason = "they are there to be dropped")]
pub(super) enum Hold {
    Sole(Held<Arc<RwLock<()>>, Write>),
    Shared(Held<Arc<RwLock<()>>, Read>),
}

impl From<Held<Arc<RwLock<()>>, Write>> for Hold {
    #[inline]
    fn from(held: Held<Arc<RwLock<()>>, Write>) -> Self {
        Self::Sole(held)
    }
}

impl From<Held<Arc<RwLock<()>>, Read>> for Hold {
    #[inline]
    fn from(held: Held<Arc<RwLock<()>>, Read>) -> Self {
        Self::Shared(held)
    }
}

impl<K> KeyGuard<K> {
    #[inline]
    pub(super) fn new(held: impl Into<Hold>, ticket: Ticket<K>) -> Self {
        Self { hold: held.into(), ticket }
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
    #[inline]
    pub fn key(&self) -> &K {
        self.ticket.key()
    }
}

impl<K> fmt::Debug for KeyGuard<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_shared = matches!(self.hold, Hold::Shared(_));
        f.debug_struct("KeyGuard").field("shared", &is_shared).finish_non_exhaustive()
    }
}
