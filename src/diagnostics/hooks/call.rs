//! The part of diagnostics that lives in a wait or a seat, and how it enters the lock's record.

use core::mem;
use core::panic::Location;

use crate::diagnostics::label::{FORMATTING, Site, Source};
use crate::diagnostics::meter::{self, Outcome};
use crate::diagnostics::order::{CallState, WaitKind};
use crate::diagnostics::record::{CallRecord, Locked, Ticket};
use crate::diagnostics::task::Task;
use crate::sys::Access;

/// The call in the user's source that asked for the lock.
#[derive(Clone, Copy)]
pub(crate) struct Caller {
    location: Source,
    blocks: bool,
}

impl Caller {
    #[inline(always)]
    #[track_caller]
    pub(crate) fn here() -> Self {
        Self { location: Location::caller(), blocks: false }
    }

    /// A lock's `Debug`, which cannot know who called it.
    #[inline(always)]
    pub(crate) fn formatting() -> Self {
        Self { location: FORMATTING, blocks: false }
    }

    /// The same call, known to block its whole thread.
    #[inline(always)]
    pub(crate) fn blocking(self) -> Self {
        Self { blocks: true, ..self }
    }
}

// In this order, and with no padding. Otherwise a new future is made on the stack and then copied,
// which stalls the processor.
#[repr(C)]
pub(crate) struct TrackedCall {
    location: Source,
    access: Access,
    /// It parks its thread.
    blocks: bool,
    is_seat: bool,
    /// Its guard will own an `Arc`, and so may well be on its way to another task.
    pub(super) is_owned: bool,
    pub(super) status: Status,
    /// Its latest place, so a seat that regains its place in the queue has the same.
    ticket: Option<Ticket>,
    pub(super) order: CallState,
}

/// What the record has of a call.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Status {
    Unlisted,
    /// A waiter, since the poll that is still running.
    Joining,
    Waiting,
    /// A waiter with nobody in its way: it only lacks budget. A profile does not call that a wait.
    Yielding,
    /// The same for a reader. It is among the holders, so that it does not make the lock contended.
    YieldingReader,
}

impl TrackedCall {
    #[inline]
    pub(crate) fn new(caller: Caller, access: Access) -> Self {
        Self {
            location: caller.location,
            access,
            blocks: caller.blocks,
            is_seat: false,
            is_owned: false,
            status: Status::Unlisted,
            ticket: None,
            order: CallState::new(),
        }
    }

    /// Names the call that makes a seat's next poll.
    #[inline]
    pub(crate) fn called_by(&mut self, caller: Caller) {
        self.location = caller.location;
        self.is_seat = true;
    }

    #[inline]
    pub(crate) fn set_owned(&mut self, is_owned: bool) {
        self.is_owned = is_owned;
    }

    #[inline]
    pub(super) fn site(&self) -> Site {
        Site { location: self.location, access: self.access }
    }

    #[inline]
    pub(super) fn wait_kind(&self) -> WaitKind {
        if self.blocks {
            WaitKind::Blocking
        } else if self.is_seat {
            WaitKind::Seat
        } else {
            WaitKind::Future { size: size_of::<Self>() }
        }
    }

    #[inline]
    pub(super) fn waiting_task(&self) -> Option<Task> {
        Task::waiting(self.blocks)
    }

    /// Enters the call at the end of the queue.
    #[inline(always)]
    pub(super) fn join(&mut self, record: &mut Locked<'_>, task: Option<Task>) {
        let ticket = Ticket::queued(record.next_number());
        let contention = record.contend();
        let call = CallRecord { site: self.site(), task, since: contention.changed_at };
        contention.add_waiter(ticket, call);
        self.ticket = Some(ticket);
        self.status = Status::Joining;
    }

    /// Enters a poll that has left the call pending. `is_next` says that only the holders are in
    /// its way, wherever it had queued.
    pub(super) fn stay(&mut self, record: &mut Locked<'_>, task: Option<Task>, is_next: bool) {
        if self.status == Status::Unlisted && self.access == Access::Read && !is_next {
            self.ticket = Some(Ticket::ahead(record.add_unpolled_reader(self.site(), task)));
            self.status = Status::YieldingReader;
            return;
        }
        record.catch_up();
        let ahead = Ticket::ahead(record.next_number());
        let contention = record.contend();
        let call = CallRecord { site: self.site(), task, since: contention.changed_at };
        // A call with no ticket came by the fast path.
        let mut ticket = self.ticket.unwrap_or(ahead);
        if is_next && ticket.is_queued() {
            contention.move_ahead(ticket, ahead);
            ticket = ahead;
        }
        self.ticket = Some(ticket);
        if self.status == Status::Unlisted {
            contention.add_waiter(ticket, call);
            let is_blocked = is_next || contention.whose_turn() != Some(ticket);
            self.status = if is_blocked { Status::Waiting } else { Status::Yielding };
        } else {
            contention.polled(ticket, call);
        }
        if self.status == Status::Joining {
            self.status = Status::Waiting;
        }
    }

    /// Takes the call out of the record, and says whether a poll had left it waiting.
    #[inline(always)]
    pub(super) fn end(&mut self, record: &mut Locked<'_>, outcome: Outcome) -> bool {
        let status = mem::replace(&mut self.status, Status::Unlisted);
        let Some(ticket) = self.ticket else { return false };
        if status == Status::YieldingReader {
            record.remove_extra_reader(ticket.number());
            return false;
        }
        let waiter = record.remove_waiter(ticket, outcome);
        if let Some(waiter) = waiter.filter(|_| meter::is_on() && status != Status::Yielding) {
            record.measure_wait(&waiter.call, status == Status::Waiting, outcome);
        }
        status == Status::Waiting
    }
}
