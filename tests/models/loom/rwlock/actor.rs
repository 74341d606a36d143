//! One reader or writer: where it stands when the threads start, and what its thread then does.

use std::cell::{Cell, RefCell};
use std::mem;
use std::sync::Arc;
use std::task::Poll;

use crate::alarm::Alarm;
use crate::observe::{Caller, LockKind, Observer};
use crate::raw::{HasLock, MAX_READERS, Observed, RawGuard, RawRwLock, Read, Wait, Write};
use crate::sys::UnsafeCell;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lock {
    Fifo,
    /// FIFO, with room for so many readers.
    Capped(u32),
    Barging,
    /// Barging, and the next read that passes a waiter has to take the gate.
    Gated,
}

impl Lock {
    pub fn is_fifo(self) -> bool {
        matches!(self, Self::Fifo | Self::Capped(_))
    }
}

/// The lock and its data. Only `data` is visible to loom, so the bookkeeping orders nothing.
pub struct Shared {
    observed: Observed<RawRwLock>,
    lock: Lock,
    data: UnsafeCell<()>,
    readers: Cell<u32>,
    is_written: Cell<bool>,
    /// Those who queued before the threads started, and have neither come in nor begun to leave:
    /// the place of each, and whether it writes.
    line: RefCell<Vec<(usize, bool)>>,
}

// SAFETY: always the same field.
unsafe impl HasLock<RawRwLock> for Shared {
    fn observed(&self) -> &Observed<RawRwLock> {
        &self.observed
    }
}

/// The place of whoever comes after the threads have started.
pub const BACK: usize = usize::MAX;

impl Shared {
    #[expect(clippy::arc_with_non_send_sync, reason = "loom's threads are one real thread")]
    pub fn new(lock: Lock) -> Arc<Self> {
        let raw = match lock {
            Lock::Fifo => RawRwLock::fifo(MAX_READERS),
            Lock::Capped(readers) => RawRwLock::fifo(readers),
            Lock::Barging | Lock::Gated => RawRwLock::barging(),
        };
        Arc::new(Self {
            observed: Observed {
                raw,
                observer: Observer::new(LockKind::RwLock { max_readers: 0 }),
            },
            lock,
            data: UnsafeCell::new(()),
            readers: Cell::new(0),
            is_written: Cell::new(false),
            line: RefCell::default(),
        })
    }

    /// Whether the holders leave room for one more.
    pub fn has_room(&self, writes: bool) -> bool {
        let readers = self.readers.get();
        !self.is_written.get()
            && if writes { readers == 0 } else { self.lock != Lock::Capped(readers) }
    }

    fn enter(&self, place: usize, writes: bool) {
        assert!(self.has_room(writes), "too many holders");
        // A reader that comes while another thread is admitting readers may get in ahead of them.
        let takes_turns = writes || self.lock == Lock::Capped(1) && place != BACK;
        let is_passed = |other: &(usize, bool)| other.0 < place && (other.1 || takes_turns);
        let in_order = !self.line.borrow().iter().any(is_passed);
        assert!(in_order || !self.lock.is_fifo(), "{place} passed {:?}", self.line);
        self.leave_line(place);
        self.hold(writes, true);
    }

    fn leave_line(&self, place: usize) {
        self.line.borrow_mut().retain(|other| other.0 != place);
    }

    /// Uses the data, as a hold begins or ends.
    fn hold(&self, writes: bool, begins: bool) {
        if writes {
            self.data.with_mut(|_| ());
            self.is_written.set(begins);
        } else {
            self.data.read();
            self.readers.set(if begins { self.readers.get() + 1 } else { self.readers.get() - 1 });
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    R(Does),
    /// On a free FIFO lock, this writer is a writer that did not queue.
    W(Does),
    /// A writer that is first, and has come by the lock through the queue.
    Q(Does),
}

/// Unless it says otherwise, an actor that gets the lock in its thread also unlocks there.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Does {
    // These make their first call in their thread.
    Arrives,
    ArrivesAndLeaves,
    ArrivesAndPollsAgain,
    Tries,
    // These were polled once before the threads start, so they hold or wait.
    /// Unlocks or cancels.
    Leaves,
    PollsAgain,
    PollsAndLeaves,
    PollsWithNewWaker,
    /// Polls, and if it then holds, goes on as a reader.
    Downgrades,
    DowngradesAndLeaves,
    /// Is polled last in the thread of the actor ahead, and keeps what it gets.
    Follows,
    // These have no thread.
    Stays,
    HasLeft,
}

use Does::*;

impl Role {
    pub fn does(self) -> Does {
        let (Self::R(does) | Self::W(does) | Self::Q(does)) = self;
        does
    }

    pub fn writes(self) -> bool {
        !matches!(self, Self::R(_))
    }

    pub fn comes_later(self) -> bool {
        matches!(self.does(), Arrives | ArrivesAndLeaves | ArrivesAndPollsAgain | Tries)
    }
}

enum Has {
    Nothing,
    ReadWait(Wait<Arc<Shared>, Read>),
    WriteWait(Wait<Arc<Shared>, Write>),
    Read(#[expect(dead_code, reason = "it is only dropped")] RawGuard<Arc<Shared>, Read>),
    Write(RawGuard<Arc<Shared>, Write>),
}

pub struct Actor {
    pub role: Role,
    pub place: usize,
    pub alarm: Alarm,
    pub has_entered: bool,
    shared: Arc<Shared>,
    has: Has,
}

impl Actor {
    /// Takes the lock or takes up `place`, unless the role comes later.
    pub fn new(role: Role, place: usize, shared: &Arc<Shared>) -> Self {
        let has = match role {
            _ if role.does() == Tries => Has::Nothing,
            Role::R(_) => Has::ReadWait(Wait::new(Arc::clone(shared), Caller)),
            _ => Has::WriteWait(Wait::new(Arc::clone(shared), Caller)),
        };
        let place = if role.comes_later() { BACK } else { place };
        let (shared, alarm) = (Arc::clone(shared), Alarm::new());
        let mut actor = Self { role, place, alarm, has_entered: false, shared, has };
        if place != BACK {
            actor.shared.line.borrow_mut().push((place, role.writes()));
            actor.poll();
        }
        actor
    }

    pub fn act(&mut self) {
        let does = self.role.does();
        match does {
            Leaves => {}
            Tries => self.try_take(),
            PollsWithNewWaker => {
                self.alarm = Alarm::new();
                self.poll();
            }
            _ => self.poll(),
        }
        match does {
            ArrivesAndPollsAgain => self.poll(),
            Downgrades | DowngradesAndLeaves => self.downgrade(),
            _ => {}
        }
        match does {
            Downgrades | Follows => {}
            Leaves | ArrivesAndLeaves | PollsAndLeaves | DowngradesAndLeaves => self.leave(),
            _ if self.holds() => self.leave(),
            _ => {}
        }
    }

    pub fn waits(&self) -> bool {
        matches!(self.has, Has::ReadWait(_) | Has::WriteWait(_))
    }

    pub fn holds(&self) -> bool {
        matches!(self.has, Has::Read(_) | Has::Write(_))
    }

    /// Polls once, if it waits.
    pub fn poll(&mut self) {
        let poll = match &mut self.has {
            Has::ReadWait(wait) => wait.poll(&mut self.alarm.cx()).map(Has::Read),
            Has::WriteWait(wait) => wait.poll(&mut self.alarm.cx()).map(Has::Write),
            _ => return,
        };
        if let Poll::Ready(held) = poll {
            self.enter(held);
        }
    }

    fn try_take(&mut self) {
        let shared = Arc::clone(&self.shared);
        let held = match self.role {
            Role::R(_) => RawGuard::try_take(shared, Caller).map(Has::Read),
            _ => RawGuard::try_take(shared, Caller).map(Has::Write),
        };
        held.into_iter().for_each(|held| self.enter(held));
    }

    fn enter(&mut self, held: Has) {
        (self.has, self.has_entered) = (held, true);
        self.shared.enter(self.place, self.role.writes());
    }

    /// It counts as a reader throughout, so no writer may come between.
    fn downgrade(&mut self) {
        self.has = match mem::replace(&mut self.has, Has::Nothing) {
            Has::Write(held) => {
                self.shared.hold(true, false);
                self.shared.hold(false, true);
                Has::Read(held.downgrade())
            }
            other => other,
        };
    }

    /// Unlocks or cancels.
    pub fn leave(&mut self) {
        if self.holds() {
            self.shared.hold(matches!(self.has, Has::Write(_)), false);
        }
        self.shared.leave_line(self.place);
        self.has = Has::Nothing;
    }
}
