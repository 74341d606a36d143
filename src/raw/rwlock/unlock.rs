//! Releasing and downgrading.
//!
//! A writer is known by its node in the queue. One that did not queue goes by the sentinel's name.

use super::state::RawRwLock;
use crate::raw::mutex::policy;
use crate::raw::queue::{Node, Value};

impl RawRwLock {
    /// # Safety
    /// The caller reads the lock, and stops doing so.
    #[inline]
    pub(super) unsafe fn release_read(&self) {
        if self.remove_reader() {
            self.wake_next_in();
        }
    }

    /// Ends a write, and leaves `readers` in its place: none, or one for a downgrade.
    ///
    /// # Safety
    /// `holder` has the write lock, and is not used again.
    #[inline]
    pub(super) unsafe fn release_write(&self, holder: Node, readers: u32) {
        if holder != Node::SENTINEL {
            self.remove_writer(holder, readers);
            // SAFETY: Token. A writer that queued holds the queue.
            unsafe { self.exit(holder) };
        } else if self.remove_unqueued_writer(readers) {
            self.wake_next_in();
        }
    }

    #[inline(never)]
    fn wake_next_in(&self) {
        self.raise(self.take_next_in());
    }

    /// Passes the queue on.
    ///
    /// # Safety
    /// `holder` holds the queue, and is not used again.
    #[inline]
    pub(super) unsafe fn exit(&self, holder: Node) {
        // SAFETY: Token, by the caller's promise.
        unsafe {
            if !policy::exit_if_alone(&self.queue, holder) {
                self.hand_over(holder);
            }
        }
    }

    /// Out of line, so that the drop of a guard is small enough to inline.
    ///
    /// # Safety
    /// As for [`exit`](Self::exit).
    #[inline(never)]
    unsafe fn hand_over(&self, holder: Node) {
        // SAFETY: Token, by the caller's promise.
        self.raise(unsafe { policy::exit(&self.queue, holder, Value::TOKEN) });
    }
}
