//! What takes no wait: the `try_` calls, releasing and downgrading.
//!
//! A writer is known by its node in the queue. An outsider has none, and goes by the sentinel's.

use super::state::RawRwLock;
use crate::raw::handle::{Acquisition, Attempt, probe};
use crate::raw::policy::{self, Wakes};
use crate::raw::word::{Node, Order, Value};

impl RawRwLock {
    /// A barging lock with waiters lets a reader pass them only by the gate, which counts that.
    #[inline]
    pub(super) fn try_read(&self) -> bool {
        if !self.is_awaited() {
            return self.add_reader();
        }
        self.order() == Order::Barging && self.try_read_at_gate()
    }

    #[inline(never)]
    fn try_read_at_gate(&self) -> bool {
        /// Releases the read lock if a waker panics before the caller has it.
        struct Reading<'l>(&'l RawRwLock);

        impl Drop for Reading<'_> {
            fn drop(&mut self) {
                self.0.release_read();
            }
        }

        let Some(holder) = Attempt::try_take(&self.queue) else { return false };
        let reading = self.add_reader().then(|| Reading(self));
        // SAFETY: Token. We have just taken the gate.
        unsafe { self.exit(holder) };
        reading.map(core::mem::forget).is_some()
    }

    #[inline]
    pub(super) fn try_write(&self) -> Option<Node> {
        if self.add_outsider() { Some(Node::SENTINEL) } else { self.try_write_in_queue() }
    }

    /// It stays out of the queue while there are readers, so that it never holds another back.
    #[inline(never)]
    fn try_write_in_queue(&self) -> Option<Node> {
        if !self.is_idle() {
            return None;
        }
        let holder = match self.order() {
            Order::Fifo => probe::try_lock(&self.queue, |wakes: Wakes| self.raise(wakes.successor)),
            Order::Barging => Attempt::try_take(&self.queue),
        }?;
        if self.add_writer(holder) {
            return Some(holder);
        }
        // SAFETY: Token. We have just taken the queue.
        unsafe { self.exit(holder) };
        None
    }

    /// Passes the queue on.
    ///
    /// # Safety
    /// `holder` holds the queue, and is not used again.
    #[inline]
    pub(super) unsafe fn exit(&self, holder: Node) {
        // SAFETY: the caller's promise.
        unsafe {
            if !policy::exit_if_alone(&self.queue, holder) {
                self.hand_over(holder);
            }
        }
    }

    /// # Safety
    /// As for [`exit`](Self::exit).
    #[inline(never)]
    unsafe fn hand_over(&self, holder: Node) {
        // SAFETY: the caller's promise.
        self.raise(unsafe { policy::exit(&self.queue, holder, Value::TOKEN) });
    }

    /// For one of the readers.
    #[inline]
    pub(super) fn release_read(&self) {
        if self.remove_reader() {
            self.make_way();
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
            // SAFETY: the caller's promise.
            unsafe { self.exit(holder) };
        } else if self.remove_outsider(readers) {
            self.make_way();
        }
    }

    #[inline(never)]
    fn make_way(&self) {
        self.raise(self.knock());
    }
}
