//! Were two calls of one task nested, or in branches that run side by side?
//!
//! The futures of a `FuturesUnordered` are easy, since each has a waker of its own. The branches of
//! a `join!` share one, so the answer is a guess. Two branches that run the same code ask at the
//! same depth of the stack. One is also a shifted copy of the other in memory, so each guard lies
//! at the same offset from the future that took it. No one of these signs is enough, and the last
//! is known only when both guards have been dropped.

use core::cell::Cell;
use core::ptr;
use core::task::Waker;
use std::sync::OnceLock;

use crate::diagnostics::label::Site;

/// How a call waits.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum WaitKind {
    /// In a future of its own, where diagnostics take up `size` bytes.
    Future { size: usize },
    /// In a seat, which outlives its calls.
    Seat,
    /// By parking its thread.
    Blocking,
}

/// Where in its task a call is.
#[derive(Default)]
pub(super) struct Position {
    /// `None` for a call that blocks or tries.
    poll: Option<FirstPoll>,
    pub(super) end: OnceLock<End>,
}

#[derive(Clone, Copy)]
struct FirstPoll {
    site: Site,
    waker_table: usize,
    waker_data: usize,
    /// The distance to a thread-local, which most systems keep at the base of the thread's stack.
    stack_depth: usize,
    /// `None` for a seat.
    future: Option<Extent>,
}

/// Where a lock future lies in memory.
#[derive(Clone, Copy)]
struct Extent {
    address: usize,
    least_size: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum End {
    /// The task that took the guard dropped it at this address.
    Dropped(usize),
    /// The call gave up, or its guard went to another task.
    Other,
}

#[derive(PartialEq)]
pub(super) enum Relation {
    Nested,
    SideBySide,
    /// Ask again when both calls have ended.
    Undecided,
}

impl Position {
    /// The position of the call that is being polled, whose state is at `address`.
    pub(super) fn here(site: Site, kind: WaitKind, waker: &Waker, address: usize) -> Self {
        std::thread_local!(static BASE: Cell<u8> = const { Cell::new(0) });

        let future = match kind {
            // Beside the diagnostics, a future has the lock's address and its place in the queue.
            WaitKind::Future { size } => {
                Some(Extent { address, least_size: size + 4 * size_of::<usize>() })
            }
            WaitKind::Seat => None,
            WaitKind::Blocking => return Self::default(),
        };
        let base = BASE.with(Cell::as_ptr).addr();
        let poll = FirstPoll {
            site,
            waker_table: ptr::from_ref(waker.vtable()).addr(),
            waker_data: waker.data().addr(),
            stack_depth: base.wrapping_sub(ptr::from_ref(&future).addr()),
            future,
        };
        Self { poll: Some(poll), end: OnceLock::new() }
    }
}

/// How a call stands to an earlier one, whose guard the task had when it asked.
pub(super) fn relation(earlier: &Position, later: &Position) -> Relation {
    let (Some(one), Some(other)) = (earlier.poll, later.poll) else { return Relation::Nested };
    if one.waker_table == other.waker_table && one.waker_data != other.waker_data {
        return Relation::SideBySide;
    }
    let (Some(first), Some(second)) = (one.future, other.future) else { return Relation::Nested };

    // An optimizer can put a callee at its caller's depth, so there the lines have to match too.
    let is_same_code =
        one.stack_depth == other.stack_depth && (cfg!(debug_assertions) || one.site == other.site);
    // Branches exist at the same time, while one await after another mostly reuses memory.
    let distance = first.address.abs_diff(second.address);
    if !is_same_code || distance < first.least_size {
        return Relation::Nested;
    }
    match (earlier.end.get(), later.end.get()) {
        (Some(End::Other), _) | (_, Some(End::Other)) => Relation::Nested,
        (None, _) | (_, None) => Relation::Undecided,
        (Some(End::Dropped(first_guard)), Some(End::Dropped(second_guard))) => {
            let first_offset = first_guard.wrapping_sub(first.address);
            let second_offset = second_guard.wrapping_sub(second.address);
            if first_offset == second_offset { Relation::SideBySide } else { Relation::Nested }
        }
    }
}
