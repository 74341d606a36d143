//! One user of the lock: where it stands when the threads start, and what its thread then does.

use std::cell::{Cell, RefCell};
use std::task::Poll;

use crate::alarm::Alarm;
use crate::mutex::{Observed, RawGuard, Wait};
use crate::observe::Caller;
use crate::raw::{Fairness, Handle, HasLock, Queue, Seat, SeatKind};
use crate::sys::UnsafeCell;

/// The lock and its data. Only `data` is visible to loom, so the bookkeeping orders nothing.
pub struct Shared {
    queue: Observed,
    order: Fairness,
    data: UnsafeCell<()>,
    held: Cell<bool>,
    /// The place of each holder so far.
    served: RefCell<Vec<usize>>,
}

// SAFETY: always the same field.
unsafe impl HasLock<Queue> for Shared {
    fn observed(&self) -> &Observed {
        &self.queue
    }
}

// SAFETY: true of any `Arc`.
unsafe impl Handle<Queue> for loom::sync::Arc<Shared> {}

pub trait Pointer: Handle<Queue, Target = Shared> + Clone + 'static {}
impl<H: Handle<Queue, Target = Shared> + Clone + 'static> Pointer for H {}

/// The place of whoever joins after the threads have started.
const BACK: usize = usize::MAX;

impl Shared {
    pub fn new(order: Fairness) -> Self {
        Self {
            queue: Observed::new(order),
            order,
            data: UnsafeCell::new(()),
            held: Cell::new(false),
            served: RefCell::default(),
        }
    }

    pub fn enter(&self, place: usize) {
        assert!(!self.held.replace(true), "two holders");
        self.data.with_mut(|_| ());
        self.served.borrow_mut().push(place);
        let in_order = self.served.borrow().is_sorted();
        assert!(
            in_order || self.order == Fairness::Barging,
            "served out of order: {:?}",
            self.served
        );
    }
}

/// Uses the data, and unlocks.
pub fn leave<H: Pointer>(held: RawGuard<H>) {
    held.handle().data.with_mut(|_| ());
    held.handle().held.set(false);
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    // These join the queue in their thread.
    Locks,
    LocksAndAborts,
    TryLocks,
    ReservedLocks,
    // These are waiting when the threads start.
    Aborts,
    PollsAgain,
    PollsWithNewWaker,
    SeatAbortsAndReenters,
    SeatDropsWhileWaiting,
    ReservedStepsAway,
    ReservedPollsWithNewWaker,
    ReservedDropsWhileWaiting,
    // These have queued and stepped away.
    SeatReenters,
    SeatReentersAndAborts,
    SeatDrops,
    ReservedReturns,
    ReservedLeaves,
    // These poll twice or cancel after a poll, for scenes in which the first poll yields.
    LocksAndPollsAgain,
    PollsAgainAndAborts,
    // These have no thread.
    Waits,
    HasAborted,
    SeatStaysAway,
    ReservedStaysAway,
}

use Role::*;

impl Role {
    pub const ACTIVE: [Self; 17] = [
        Locks,
        LocksAndAborts,
        TryLocks,
        ReservedLocks,
        Aborts,
        PollsAgain,
        PollsWithNewWaker,
        SeatAbortsAndReenters,
        SeatDropsWhileWaiting,
        ReservedStepsAway,
        ReservedPollsWithNewWaker,
        ReservedDropsWhileWaiting,
        SeatReenters,
        SeatReentersAndAborts,
        SeatDrops,
        ReservedReturns,
        ReservedLeaves,
    ];

    pub const PASSIVE: [Self; 4] = [Waits, HasAborted, SeatStaysAway, ReservedStaysAway];

    pub fn is_active(self) -> bool {
        !Self::PASSIVE.contains(&self)
    }

    pub fn starts_queued(self) -> bool {
        !matches!(self, Locks | LocksAndAborts | LocksAndPollsAgain | TryLocks | ReservedLocks)
    }

    fn seat(self) -> Option<SeatKind> {
        match self {
            SeatAbortsAndReenters
            | SeatDropsWhileWaiting
            | SeatReenters
            | SeatDrops
            | SeatReentersAndAborts
            | SeatStaysAway => Some(SeatKind::Ordinary),
            ReservedLocks
            | ReservedStepsAway
            | ReservedPollsWithNewWaker
            | ReservedDropsWhileWaiting
            | ReservedReturns
            | ReservedLeaves
            | ReservedStaysAway => Some(SeatKind::Reserved),
            _ => None,
        }
    }
}

enum Waiter<H: Pointer> {
    Plain(Wait<H>),
    Seated(Seat<H>),
    Trier(H),
    Gone,
}

pub struct Actor<H: Pointer> {
    pub role: Role,
    waiter: Waiter<H>,
    alarm: Alarm,
    place: usize,
    pub waiting: bool,
}

impl<H: Pointer> Actor<H> {
    /// Takes up `place` behind a holder, unless the role joins later.
    pub fn queue(role: Role, place: usize, handle: H) -> Self {
        let waiter = match role.seat() {
            Some(kind) => Waiter::Seated(Seat::new(handle, kind, Caller)),
            None if role == TryLocks => Waiter::Trier(handle),
            None => Waiter::Plain(Wait::new(handle, Caller)),
        };
        let mut actor = Self { role, waiter, alarm: Alarm::new(), place: BACK, waiting: false };
        if role.starts_queued() {
            actor.poll();
            assert!(actor.waiting);
            actor.place = place;
        }
        actor
    }

    /// Comes after everyone has queued, and from the back, so that the splices are left to the
    /// threads.
    pub fn prepare(&mut self) {
        match self.role {
            SeatReenters | SeatReentersAndAborts | SeatDrops | SeatStaysAway => self.abort(),
            ReservedReturns | ReservedLeaves | ReservedStaysAway | HasAborted => self.abort(),
            _ => {}
        }
    }

    pub fn act(&mut self) {
        match self.role {
            Locks | TryLocks | ReservedLocks | PollsAgain | SeatReenters | ReservedReturns => {
                self.poll();
            }
            PollsWithNewWaker | ReservedPollsWithNewWaker => {
                self.alarm = Alarm::new();
                self.poll();
            }
            Aborts | ReservedStepsAway => self.abort(),
            LocksAndPollsAgain => {
                self.poll();
                if self.waiting {
                    self.poll();
                }
            }
            LocksAndAborts | SeatReentersAndAborts | PollsAgainAndAborts => {
                self.poll();
                self.abort();
            }
            SeatAbortsAndReenters => {
                self.abort();
                self.poll();
            }
            SeatDrops | SeatDropsWhileWaiting | ReservedLeaves | ReservedDropsWhileWaiting => {
                self.waiting = false;
                self.waiter = Waiter::Gone;
            }
            Waits | HasAborted | SeatStaysAway | ReservedStaysAway => unreachable!("no thread"),
        }
    }

    /// Whether an executor would poll this actor. The caller then sees to it that a poll follows.
    /// Only for when no thread is running, since this orders nothing.
    pub fn take_wake(&self) -> bool {
        self.waiting && self.alarm.take()
    }

    /// Polls once. If that gives the lock, uses the data and unlocks.
    pub fn poll(&mut self) {
        let cx = &mut self.alarm.cx();
        let poll = match &mut self.waiter {
            Waiter::Plain(wait) => wait.poll(cx).map(Some),
            Waiter::Trier(handle) => Poll::Ready(RawGuard::try_take(handle.clone(), Caller)),
            Waiter::Seated(seat) => {
                let poll = seat.poll(cx);
                if !self.waiting && !seat.regained() {
                    self.place = BACK;
                }
                poll.map(Some)
            }
            Waiter::Gone => unreachable!("it does not wait"),
        };
        self.waiting = poll.is_pending();
        if let Poll::Ready(Some(held)) = poll {
            held.handle().enter(self.place);
            leave(held);
        }
    }

    fn abort(&mut self) {
        self.waiting = false;
        match &mut self.waiter {
            Waiter::Seated(seat) => seat.abort(),
            other => *other = Waiter::Gone,
        }
    }
}
