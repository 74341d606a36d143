//! What is known of one mutex that has waiters.
//!
//! A ledger holds no pointer to its mutex, which may move once a future is forgotten.

use core::panic::Location;
use std::thread::ThreadId;

use super::clock::Stamp;
use super::line::Line;
use crate::sys::executor::TaskId;

/// Who is held up when a call waits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Party {
    Task(TaskId),
    Thread(ThreadId),
}

/// A call that holds the lock or waits for it.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub(super) location: &'static Location<'static>,
    /// `None` on an executor whose tasks cannot be told apart.
    pub(super) party: Option<Party>,
    pub(super) since: Stamp,
}

pub(super) struct Ledger {
    pub(super) holder: Option<Entry>,
    /// By ticket, which is the order of the queue. The first is the head.
    pub(super) waiters: Line<Entry>,
    /// When the ledger was opened, or the lock last changed hands.
    pub(super) moved: Stamp,
    /// The first unlock that the head has not been polled since.
    pub(super) offered: Option<Stamp>,
}

impl Ledger {
    pub(super) fn new(holder: Option<Entry>, now: Stamp) -> Self {
        Self { holder, waiters: Line::new(), moved: now, offered: None }
    }

    pub(super) fn head(&self) -> Option<&Entry> {
        self.waiters.values().next()
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.waiters.first_ticket().is_none()
    }

    fn is_head(&self, ticket: u64) -> bool {
        self.waiters.first_ticket() == Some(ticket)
    }

    #[inline]
    pub(super) fn acquired(&mut self, holder: Entry) {
        (self.holder, self.moved) = (Some(holder), holder.since);
    }

    #[inline]
    pub(super) fn released(&mut self, now: Stamp) {
        (self.holder, self.moved) = (None, now);
        self.offered.get_or_insert(now);
    }

    /// Adds a waiter, or notes that it was polled, perhaps by another task.
    pub(super) fn polled(&mut self, ticket: u64, waiter: Entry) {
        self.waiters
            .update(ticket, |known| Entry { since: known.unwrap_or(waiter).since, ..waiter });
        if self.is_head(ticket) {
            self.offered = None;
        }
    }

    /// Removes a waiter, and says whether it was the head.
    #[inline]
    pub(super) fn remove(&mut self, ticket: u64) -> bool {
        let was_head = self.is_head(ticket);
        self.waiters.remove(ticket);
        if was_head {
            self.offered = None;
        }
        was_head
    }
}
