//! Where a holder leaves its name, so that an uncontended lock touches no shard and no clock.
//!
//! The holder writes its name in the mutex, and the first waiter copies that into a new ledger.
//! They meet at one word. Either the holder sets [`HELD`] first, and the waiter makes the copy, or
//! the waiter sets [`WATCHED`] first, and the holder writes to the ledger itself.
//!
//! The name is plain memory, since not every target has an atomic as wide as a task's id.
//!
//! - **Name.** While `HELD` is clear, only the owner of the lock touches the name. While it is set,
//!   the name is touched only with the shard locked and `WATCHED` set. An owner that clears `HELD`
//!   and sees `WATCHED` locks the shard before it unlocks the mutex, and so waits for that to end.

use core::cell::UnsafeCell;
use core::panic::RefUnwindSafe;
use core::sync::atomic::AtomicU8;
use core::sync::atomic::Ordering::{Acquire, Release};

use crate::diagnostics::books::{Party, Place};

/// A guard exists, and the name is its own.
const HELD: u8 = 1;
/// The mutex has a ledger. This changes only with the shard locked.
const WATCHED: u8 = 2;

pub(super) type Name = (Place, Party);

pub(super) struct Holder {
    state: AtomicU8,
    name: UnsafeCell<Option<Name>>,
}

// SAFETY: Name.
unsafe impl Sync for Holder {}

// Nothing can panic while the name is half written.
impl RefUnwindSafe for Holder {}

impl Holder {
    pub(super) const fn new() -> Self {
        Self { state: AtomicU8::new(0), name: UnsafeCell::new(None) }
    }

    /// Says whether the mutex has a ledger, which the caller is then to update.
    ///
    /// # Safety
    /// The caller has just taken the lock.
    #[inline]
    pub(super) unsafe fn sign_in(&self, name: Name) -> bool {
        // SAFETY: Name. The last owner cleared `HELD` before it let go of the lock.
        unsafe { *self.name.get() = Some(name) };
        // Release: the name, to the Acquire in `watch`.
        self.state.fetch_add(HELD, Release) & WATCHED != 0
    }

    /// Says whether the mutex has a ledger.
    ///
    /// # Safety
    /// The caller has the lock. On `true`, it locks the shard before it unlocks the mutex. It may
    /// not have signed in, if finding its own name panicked.
    #[inline]
    pub(super) unsafe fn sign_out(&self) -> bool {
        // Acquire: the end of any use of the name, from the Release in `unwatch`.
        self.state.fetch_and(!HELD, Acquire) & WATCHED != 0
    }

    /// Notes that the mutex has a ledger from now on, and gives the holder's name if there is one.
    ///
    /// # Safety
    /// The shard is locked.
    pub(super) unsafe fn watch(&self) -> Option<Name> {
        // Acquire: the name, from the Release in `sign_in`.
        let is_held = self.state.fetch_or(WATCHED, Acquire) & HELD != 0;
        // SAFETY: Name.
        if is_held { unsafe { *self.name.get() } } else { None }
    }

    /// # Safety
    /// The shard is locked, and the mutex has a ledger that shows a holder.
    #[cfg(feature = "tokio")]
    pub(super) unsafe fn rename(&self, name: Name) {
        // SAFETY: Name. That holder has signed in, and cannot unlock until it has had the shard.
        unsafe { *self.name.get() = Some(name) };
    }

    /// # Safety
    /// The shard is locked.
    pub(super) unsafe fn unwatch(&self) {
        // Release: our use of the name, to the Acquire in `sign_out`.
        self.state.fetch_and(!WATCHED, Release);
    }

    pub(super) fn is_watched(&mut self) -> bool {
        *self.state.get_mut() & WATCHED != 0
    }
}
