//! What takes no wait: the fast paths, the `try_` calls, releasing and downgrading.
//!
//! A writer is known by its node in the queue. An outsider has none, and goes by the sentinel's.

use core::sync::atomic::Ordering::Relaxed;

use super::state::{Claim, RawRwLock};
use crate::raw::handle::{Acquisition, Attempt, Yielded, probe};
use crate::raw::policy::{self, Wakes};
use crate::raw::word::{Node, Order, Value};

impl RawRwLock {
    /// Takes the lock by its state alone, if the order allows. A barging reader that may have to
    /// yield, for a waiter or for its budget, finds that out at the gate.
    #[inline(always)]
    pub(super) fn walk_in(&self, claim: Claim, yielded: Yielded) -> bool {
        if claim == Claim::Write {
            return self.add_outsider();
        }
        let may_read = match self.queue.tail.load(Relaxed) {
            Some(last) if last.order() == Order::Barging => {
                yielded.limit() != 0 && (last.is_sentinel() || self.may_pass_gate())
            }
            _ => !self.has_queued_writer(),
        };
        may_read && self.add_reader()
    }

    #[inline]
    pub(super) fn try_read(&self) -> bool {
        (self.order() == Order::Barging || !self.has_queued_writer()) && self.add_reader()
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

    /// # Safety
    /// The caller has the lock under `claim`. If it writes, `holder` is its node, and is not used
    /// again.
    #[inline(always)]
    pub(super) unsafe fn release(&self, claim: Claim, holder: Node) {
        if claim == Claim::Write {
            // SAFETY: the caller's promise.
            unsafe { self.release_write(holder, 0) };
        } else if self.remove_reader() {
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
