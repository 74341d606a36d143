//! Reserved seats, for which a raised flag means more than a wake.
//!
//! A reserved seat does not abort when its owner steps away. Its process lives in a shared
//! [`Reservation`], and whoever raises its flag runs lines 3 to 6 for it. The owner is a runner too
//! when it joins or leaves. In between it listens at the reservation's *mailbox*, a word like a
//! node's. When the turn comes, the runner swaps `Token` into the mailbox, and that one swap
//! decides the race. If a slot comes out, the owner was there and has the lock. If not, the runner
//! exits on its behalf.

use core::ptr::NonNull;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use core::task::{Poll, Waker};

use super::listener::{Listener, take_waker};
use super::queue::{Process, Queue, Turn};
use super::word::{Flag, Go, Node, Value, Word};
use crate::sys::{Arc, AtomicUsize, Plain};

/// In `Reservation::signals`: the seat was dropped. Set once.
const LEFT: usize = 1;
/// In `Reservation::signals`: one run that is owed or under way.
const RUN: usize = 2;

/// One stay of a reserved seat in the queue. It holds no pointer to the queue, which may move
/// once a seat is forgotten.
#[repr(align(8))]
pub(super) struct Reservation {
    /// `Nil` while the owner is away, its slot while it waits, `Token` once the turn has come.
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

    /// # Safety
    /// The caller owns `flag`, which [`to_flag`](Self::to_flag) made.
    unsafe fn discard(flag: Option<Flag>) {
        if let Some(Go::Reserved(ptr)) = flag.map(Flag::go) {
            // SAFETY: the caller's promise.
            drop(unsafe { Self::from_flag(ptr) });
        }
    }

    /// # Safety
    /// The caller owns the flag that held `ptr`, and took it from `queue`.
    #[cold]
    pub(super) unsafe fn raised(ptr: *mut (), queue: &Queue) -> Option<Flag> {
        // SAFETY: the caller's promise.
        unsafe { Self::signal(&Self::from_flag(ptr), queue, RUN) }
    }

    /// Asks for one run of the process. If another thread is running it, that thread goes round
    /// again, so neither waits. Returns a flag for the caller to raise.
    ///
    /// # Safety
    /// The process joined `queue`. It has no flag out, unless `signal` includes [`LEFT`].
    unsafe fn signal(this: &Arc<Self>, queue: &Queue, signal: usize) -> Option<Flag> {
        // Acquire: `process`, from the last runner's Release below. The signal itself publishes
        // nothing: a runner gets the news from the predecessor's node, as `run` explains.
        let before = this.signals.fetch_add(signal, Acquire);
        if before >= RUN {
            return None;
        }
        let mut signals = before + signal;
        let mut next = None;
        while signals >= RUN {
            let left = signals & LEFT != 0;
            // SAFETY: Runner. We took the count up from zero, and it has not come down to it.
            let flag =
                this.process.with_mut(|me| unsafe { Self::run(this, queue, &mut *me, left) });
            // Only the run that ends the process gives a flag.
            next = next.or(flag);
            // Release: `process`, to the next runner's Acquire above.
            signals = this.signals.fetch_sub(RUN, Release) - RUN;
        }
        next
    }

    /// Takes the process as far as it can go without waiting.
    ///
    /// # Safety
    /// As for [`signal`](Self::signal).
    unsafe fn run(
        this: &Arc<Self>,
        queue: &Queue,
        process: &mut Option<Process>,
        left: bool,
    ) -> Option<Flag> {
        let mut me = process.take()?;
        if left {
            // SAFETY: the process is queued; and Flag, for its own flag if line 9 took that out.
            unsafe {
                let aborted = queue.abort(me, false);
                Self::discard(aborted.own);
                return aborted.successor;
            }
        }
        // Our flag is not out, so a flag that the load saw is stale. Expecting `Nil` makes
        // `advance` look again, where trusting that flag would lose the wake-up.
        let listen = |word: &Word, _: Value| {
            let flag = Self::to_flag(this);
            // Release: the reservation, to the Acquire in line 7 or 10.
            let placed = word.replace(Value::Nil, Value::Flag(flag), Release);
            if !placed {
                // SAFETY: Flag. It never went in.
                unsafe { Self::discard(Some(flag)) };
            }
            placed
        };
        loop {
            // SAFETY: the process is queued.
            match unsafe { queue.advance(&mut me, usize::MAX, listen) } {
                Turn::Come => break,
                Turn::Wait => {
                    *process = Some(me);
                    return None;
                }
                Turn::Unfinished => {}
            }
        }
        // Release: the lock, to the Acquire in `Ticket::poll` or `Ticket::step_away`.
        // Acquire: the owner's slot, from the Release in `listen`.
        let owner = this.mailbox.swap(Value::Token, AcqRel).flag();
        // SAFETY: Token. The owner was away, so the lock is still the runner's to pass on.
        owner.or_else(|| unsafe { queue.exit(me.mynode) })
    }
}

/// The owner's side of a reservation.
pub(super) struct Ticket {
    reservation: Arc<Reservation>,
    mynode: Node,
    /// Has listened if, and only if, the owner is present. That tells what a `Token` in the
    /// mailbox means: the runner found our slot, or it found none and passed the lock on.
    listener: Listener,
}

/// How a reservation ended.
pub(super) enum Outcome {
    /// The owner holds the lock, with this node.
    Holding(Node),
    /// The turn came while the owner was away.
    Passed,
}

impl Ticket {
    /// Hands a process that has just joined over to a reservation, with its owner present.
    ///
    /// Also returns the owner's waker if the turn came at once. The caller drops it after storing
    /// the ticket.
    ///
    /// # Safety
    /// `me` is in `queue`, and has neither listened nor aborted.
    pub(super) unsafe fn new(queue: &Queue, me: Process, waker: Waker) -> (Self, Option<Waker>) {
        let mynode = me.mynode;
        let (listener, flag) = Listener::with_slot(waker);
        let reservation = Arc::new(Reservation {
            mailbox: Word::new(Value::Flag(flag)),
            signals: AtomicUsize::new(0),
            process: Plain::new(Some(me)),
        });
        // SAFETY: the caller's promise. The owner is present, so only its slot can come back.
        let own = unsafe { take_waker(Reservation::signal(&reservation, queue, RUN)) };
        (Self { reservation, mynode, listener }, own)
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
            // Acquire: the lock, from the Release on the mailbox in `run`.
            match mailbox.load(Acquire) {
                Value::Token if self.is_present() => {
                    return Poll::Ready(Outcome::Holding(self.mynode));
                }
                Value::Token => return Poll::Ready(Outcome::Passed),
                // SAFETY: the mailbox holds nothing else but `Nil` or our own slot.
                seen if unsafe { self.listener.listen(mailbox, seen, waker) } => {
                    return Poll::Pending;
                }
                _ => {}
            }
        }
    }

    /// Has a present owner step away, and returns its waker. If the turn came first, the ticket
    /// is spent and the error is the node that holds the lock.
    pub(super) fn step_away(&mut self) -> Result<Option<Waker>, Node> {
        self.listener = Listener::DEAF;
        // Acquire: as in `poll`.
        match self.reservation.mailbox.swap(Value::Nil, Acquire) {
            Value::Token => Err(self.mynode),
            // SAFETY: Flag. We took our slot out.
            own => Ok(unsafe { take_waker(own.flag()) }),
        }
    }

    /// Aborts the process of an owner that is away, or has its current runner do so. Returns a
    /// flag for the caller to raise.
    ///
    /// # Safety
    /// The ticket was made for `queue`.
    pub(super) unsafe fn leave(self, queue: &Queue) -> Option<Flag> {
        // SAFETY: the caller's promise.
        unsafe { Reservation::signal(&self.reservation, queue, LEFT + RUN) }
    }
}
