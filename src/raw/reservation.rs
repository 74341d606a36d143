//! Reserved seats, for which a raised flag means more than a wake.
//!
//! A reserved seat does not abort when its owner steps away. Its process lives in a shared
//! [`Reservation`], and whoever raises its flag runs lines 3 to 6 for it. The owner is a runner too
//! when it joins or leaves. In between it listens at the reservation's *mailbox*, a word like a
//! node's. When the turn comes, the runner swaps `Gone(pred)` into the mailbox, and that one swap
//! decides the race. If a slot comes out, the owner was there, and has its process back. If not,
//! the runner aborts it, which passes the lock on.

use core::ptr::NonNull;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use core::task::{Poll, Waker};

use super::listener::{Listened, Listener, put_flag, take_waker};
use super::queue::{Process, Queue, Taken};
use super::tail::Place;
use super::word::{Flag, Go, Value, Word};
use crate::sys::{Arc, AtomicUsize, Plain};

/// In `Reservation::signals`: the seat was dropped. Set once.
const LEFT: usize = 1;
/// In `Reservation::signals`: one request for a run.
const RUN: usize = 2;

/// Why a process is run.
#[derive(Clone, Copy, PartialEq)]
enum Cause {
    Joined,
    Raised,
    /// The seat has gone, or was away when its turn came.
    Left,
}

/// One stay of a reserved seat in the queue. It holds no pointer to the queue, which may move
/// once a seat is forgotten.
#[repr(align(16))]
pub(super) struct Reservation {
    /// `Nil` while the owner is away, its slot while it waits, `Gone` once the turn has come.
    mailbox: Word,
    signals: AtomicUsize,
    /// The runner's alone. `None` once the process has had its turn or aborted.
    process: Plain<Option<Process>>,
}

// SAFETY: Runner. One thread at a time touches `process`, and the rest is atomic.
unsafe impl Sync for Reservation {}

impl Reservation {
    fn to_flag(this: &Arc<Self>) -> Flag {
        let ptr = Arc::into_raw(Arc::clone(this)).cast_mut().cast();
        Flag::reserved(NonNull::new(ptr).expect("an `Arc` is not null"))
    }

    /// # Safety
    /// The caller owns the flag that held `ptr`.
    unsafe fn from_flag(ptr: *mut ()) -> Arc<Self> {
        // SAFETY: `to_flag` put one count in the flag.
        unsafe { Arc::from_raw(ptr.cast()) }
    }

    /// Drops `flag` if it is this reservation's own, and otherwise gives it back.
    ///
    /// # Safety
    /// The caller owns `flag`, which it made or found in its predecessor's node.
    unsafe fn unless_own(flag: Option<Flag>) -> Option<Flag> {
        let Go::Reserved(ptr) = flag?.go() else { return flag };
        // SAFETY: the caller's promise; and Neighbours, for a reserved flag never moves.
        drop(unsafe { Self::from_flag(ptr) });
        None
    }

    /// # Safety
    /// The caller owns the flag that held `ptr`, and took it from `queue`.
    #[cold]
    pub(super) unsafe fn raised(ptr: *mut (), queue: &Queue) -> Taken {
        // SAFETY: the caller's promise.
        unsafe { Self::signal(&Self::from_flag(ptr), queue, Cause::Raised) }
    }

    /// Asks for one run of the process. If another thread is running it, that thread goes round
    /// again, so neither waits. Returns flags for the caller to raise.
    ///
    /// # Safety
    /// The process joined `queue`. It has no flag out, unless the seat has [`LEFT`].
    unsafe fn signal(this: &Arc<Self>, queue: &Queue, cause: Cause) -> Taken {
        let signal = if cause == Cause::Left { LEFT + RUN } else { RUN };
        // Acquire: `process`, from the last runner's Release below. The signal itself publishes
        // nothing: a runner gets the news from the predecessor's node, as `run` explains.
        let before = this.signals.fetch_add(signal, Acquire);
        if before >= RUN {
            return Taken::default();
        }
        let signals = before + signal;
        let cause = if signals & LEFT != 0 { Cause::Left } else { cause };
        // SAFETY: Runner. We took the count up from zero, and have not yet reset it.
        let (mut taken, is_queued) = this
            .process
            .with_mut(|me| unsafe { (Self::run(this, queue, &mut *me, cause), (*me).is_some()) });
        // Release: `process`, to the next runner's Acquire above.
        if this.signals.fetch_and(LEFT, Release) != signals && is_queued {
            // A signal came meanwhile, so have the caller raise our own flag for another run. Only
            // the run that ends the process has a successor's flag.
            taken.successor = Some(Self::to_flag(this));
        }
        taken
    }

    /// Takes the process as far as it can go without waiting.
    ///
    /// # Safety
    /// As for [`signal`](Self::signal).
    unsafe fn run(
        this: &Arc<Self>,
        queue: &Queue,
        process: &mut Option<Process>,
        mut cause: Cause,
    ) -> Taken {
        let Some(mut me) = process.take() else { return Taken::default() };
        while cause != Cause::Left {
            // SAFETY: the process is queued.
            let Some(seen) = (unsafe { queue.splice(&mut me, usize::MAX) }) else { continue };
            // A starving head's turn is a saved gate, which `put_flag` makes of an open one.
            let must_save = me.is_starving() && matches!(seen, Value::Open);
            if !seen.is_live() && !must_save {
                // Release: the process, to the Acquire in `Ticket::poll` or `Ticket::step_away`.
                // Acquire: the owner's slot, from the Release in `listen`.
                match this.mailbox.swap(Value::Gone(me.pred), AcqRel).flag() {
                    None => {
                        cause = Cause::Left;
                        continue;
                    }
                    owner => return Taken { successor: owner, ..Taken::default() },
                }
            }
            if cause == Cause::Raised {
                me.woken_in_vain();
            }
            // Our flag is not out even if the load saw it, and trusting that would lose a wake.
            let flag = Self::to_flag(this);
            // SAFETY: Node. Only we can free our predecessor's node.
            let pred = unsafe { queue.word(me.pred) };
            if let Listened::Placed { old } = put_flag(pred, seen, flag, me.is_starving()) {
                *process = Some(me);
                return Taken { found: old, ..Taken::default() };
            }
            me.woken_in_vain();
            // SAFETY: Flag. It is not in.
            unsafe { Self::unless_own(Some(flag)) };
        }
        // SAFETY: the process is queued; and Flag, for what it found in its predecessor's node.
        unsafe {
            let (taken, _) = queue.abort(me, false);
            Taken { found: Self::unless_own(taken.found), ..taken }
        }
    }
}

/// The owner's side of a reservation.
pub(super) struct Ticket {
    reservation: Arc<Reservation>,
    place: Place,
    /// Has listened if, and only if, the owner is present. That tells what a `Gone` in the
    /// mailbox means: the runner found our slot, or it found none and aborted.
    listener: Listener,
}

/// How a reservation ended.
pub(super) enum Outcome {
    /// The turn has come, and the owner has its process back.
    Turn(Process),
    /// The turn came while the owner was away.
    Passed,
}

impl Ticket {
    /// Hands a process that has just joined over to a reservation, with its owner present.
    ///
    /// The caller raises the flags after storing the ticket.
    ///
    /// # Safety
    /// `me` is in `queue`, and has neither listened nor aborted.
    pub(super) unsafe fn new(queue: &Queue, me: Process, waker: Waker) -> (Self, Taken) {
        let place = me.place();
        let (listener, flag) = Listener::with_slot(waker);
        let reservation = Arc::new(Reservation {
            mailbox: Word::new(Value::Flag(flag)),
            signals: AtomicUsize::new(0),
            process: Plain::new(Some(me)),
        });
        // SAFETY: the caller's promise.
        let taken = unsafe { Reservation::signal(&reservation, queue, Cause::Joined) };
        (Self { reservation, place, listener }, taken)
    }

    /// Whether the owner is waiting, as opposed to away.
    pub(super) fn is_present(&self) -> bool {
        self.listener.has_listened()
    }

    /// Has the owner wait, coming back first if it was away. The ticket is spent on `Ready`.
    pub(super) fn poll(&mut self, waker: &Waker) -> Poll<Outcome> {
        let mailbox = &self.reservation.mailbox;
        // At most two rounds: the runner changes the mailbox only once.
        loop {
            // Acquire: the process, from the Release on the mailbox in `run`.
            match mailbox.load(Acquire) {
                Value::Gone(pred) if self.is_present() => {
                    return Poll::Ready(Outcome::Turn(Process::new(self.place, pred)));
                }
                Value::Gone(_) => return Poll::Ready(Outcome::Passed),
                // SAFETY: the mailbox holds nothing else but `Nil` or our own slot.
                seen => match unsafe { self.listener.listen(mailbox, seen, waker, false) } {
                    Listened::Placed { .. } => return Poll::Pending,
                    Listened::Missed => {}
                },
            }
        }
    }

    /// Has a present owner step away, and returns its waker. If the turn came first, the ticket
    /// is spent and the error is the process.
    pub(super) fn step_away(&mut self) -> Result<Option<Waker>, Process> {
        self.listener = Listener::DEAF;
        // Acquire: as in `poll`.
        match self.reservation.mailbox.swap(Value::Nil, Acquire) {
            Value::Gone(pred) => Err(Process::new(self.place, pred)),
            // SAFETY: Flag. We took our slot out.
            own => Ok(unsafe { take_waker(own.flag()) }),
        }
    }

    /// Aborts the process of an owner that is away, or has its current runner do so. Returns
    /// flags for the caller to raise.
    ///
    /// # Safety
    /// The ticket was made for `queue`.
    pub(super) unsafe fn leave(self, queue: &Queue) -> Taken {
        // SAFETY: the caller's promise.
        unsafe { Reservation::signal(&self.reservation, queue, Cause::Left) }
    }
}
