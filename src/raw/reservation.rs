//! Reserved seats, for which a raised flag means more than a wake.
//!
//! A reserved seat does not abort when its owner steps away. Its process lives in a shared
//! [`Reservation`], and whoever raises its flag is the *runner*, and takes lines 3 to 6 for it. The
//! owner listens at the reservation's *mailbox*, a word like a node's.
//!
//! When the turn comes, the runner swaps a mark into the mailbox, and that one swap decides the
//! race. If no slot comes out, the owner was away, and the runner aborts, which passes the lock on.
//! If one does, the process is *parked*: nobody runs it until the owner has either taken the lock
//! or asked for another run.

use core::mem;
use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering::{AcqRel, Release};

use super::policy::barging;
use super::policy::{self, Wakes};
use super::queue::{Place, Queue};
use super::word::{Flag, Go, Value, Word};
use crate::sys::{Arc, AtomicUsize, Plain};

/// Why a process is run. Each is what it adds to `Reservation::signals`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Signal {
    /// It has joined, or its flag was raised, or its owner stepped away while it was parked.
    Run = RUN as isize,
    /// Its owner has lost a race. The next turn is a saved gate, so this comes once.
    Lost = (RUN + LOST) as isize,
    /// Its seat has been dropped, or has got the lock another way.
    Left = (RUN + LEFT) as isize,
}

// Two bits that stay set, and above them a count of the runs that were asked for.
const LEFT: usize = 1;
const LOST: usize = 2;
const RUN: usize = 4;

/// One stay of a reserved seat in the queue. It holds no pointer to the queue, which may move
/// once a seat is forgotten.
#[repr(align(16))]
pub(crate) struct Reservation {
    /// Nil while the owner is away, and its slot while it waits. Once the turn has come it is a
    /// mark that names `pred`, and says "kept" if that is a gate which was saved for the process.
    pub(super) mailbox: Word,
    signals: AtomicUsize,
    /// The runner's alone. `None` once the process has aborted.
    process: Plain<Option<Runner>>,
}

// SAFETY: Runner. One thread at a time touches `process`, and the rest is atomic.
unsafe impl Sync for Reservation {}

struct Runner {
    place: Place,
    /// Whether an earlier run has put a flag out, or tried to.
    has_listened: bool,
}

impl Reservation {
    /// Takes over a process that has not listened, for an owner that listens with `slot`. Its first
    /// signal is `Run`, or `Lost` for a seat that brings a lost race with it.
    pub(crate) fn new(place: Place, slot: Flag) -> Arc<Self> {
        let process = Plain::new(Some(Runner { place, has_listened: false }));
        Arc::new(Self { mailbox: Word::new(slot), signals: AtomicUsize::new(0), process })
    }

    fn to_flag(this: &Arc<Self>) -> Flag {
        let ptr = Arc::into_raw(Arc::clone(this)).cast_mut().cast();
        Flag::reserved(NonNull::new(ptr).expect("an `Arc` is not null"))
    }

    /// # Safety
    /// `ptr` came out of a flag.
    pub(crate) unsafe fn from_flag(ptr: NonNull<()>) -> Arc<Self> {
        // SAFETY: Flag. `to_flag` put one count in it.
        unsafe { Arc::from_raw(ptr.as_ptr().cast()) }
    }

    /// Drops a flag that was found ahead if it is the reservation's own, and otherwise gives it back.
    fn unless_own(this: &Arc<Self>, flag: Flag) -> Option<Flag> {
        if flag.value().address() != ptr::from_ref::<Self>(this).addr() {
            return Some(flag);
        }
        if let Go::Run(ptr) = flag.open() {
            // SAFETY: it came out of a flag.
            drop(unsafe { Self::from_flag(ptr) });
        }
        None
    }

    /// Asks for one run of the process. If another thread is running it, that thread goes round
    /// again, so neither waits.
    ///
    /// # Safety
    /// The process is in `queue`, or has aborted. Unless it has [left](Signal::Left), it has no
    /// flag out, and is parked only if its owner is the caller.
    pub(crate) unsafe fn signal<'q>(
        this: &Arc<Self>,
        queue: &'q Queue,
        signal: Signal,
    ) -> Wakes<'q> {
        // Acquire: `process`, from the last runner's Release below. Release and Acquire: the owner's
        // write to the mailbox, to the run that it asks for. Other
        // news comes from the predecessor's node, as `wait` explains.
        let before = this.signals.fetch_add(signal as usize, AcqRel);
        if before >= RUN {
            return Wakes::none(queue);
        }
        let signals = before + signal as usize;
        // SAFETY: Runner. We took the count up from zero, and have not yet reset it.
        let (mut wakes, is_queued) = this.process.with_mut(|process| unsafe {
            (Self::run(this, queue, &mut *process, signals), (*process).is_some())
        });
        // Release: `process`, to the next runner's Acquire above.
        if this.signals.fetch_and(LEFT + LOST, Release) != signals && is_queued {
            // A signal came meanwhile, so have the caller raise our own flag for another run.
            wakes.in_hand = wakes.successor.replace(Self::to_flag(this));
        }
        wakes
    }

    /// Takes the process as far as it can go without waiting.
    ///
    /// # Safety
    /// As for [`signal`](Self::signal).
    unsafe fn run<'q>(
        this: &Arc<Self>,
        queue: &'q Queue,
        process: &mut Option<Runner>,
        signals: usize,
    ) -> Wakes<'q> {
        let Some(runner) = process else { return Wakes::none(queue) };
        if signals & LEFT == 0 {
            // SAFETY: the caller's promise.
            if let Some(wakes) = unsafe { runner.wait(this, queue, signals & LOST != 0) } {
                return wakes;
            }
        }
        // SAFETY: the caller's promise. The next line ends the process.
        let (wakes, _) = policy::abort(unsafe { queue.process(&mut runner.place) }, false);
        *process = None;
        Wakes { ahead: wakes.ahead.and_then(|flag| Self::unless_own(this, flag)), ..wakes }
    }
}

impl Runner {
    /// Lines 3 to 6. Returns `None` if the turn has come and the owner is away.
    ///
    /// # Safety
    /// The process is in `queue`, and has no flag out.
    unsafe fn wait<'q>(
        &mut self,
        reservation: &Arc<Reservation>,
        queue: &'q Queue,
        has_lost: bool,
    ) -> Option<Wakes<'q>> {
        // SAFETY: the caller's promise.
        let mut me = unsafe { queue.process(&mut self.place) };
        loop {
            let Some(seen) = me.look_for_slot() else { continue };
            let was_woken = mem::replace(&mut self.has_listened, true);
            // A head that has lost goes on to listen at an open gate, which saves it.
            if seen == Value::TOKEN || seen.is_open() && !has_lost {
                let turn = Value::mark(me.place.pred, seen == Value::TOKEN && me.place.is_head());
                // Release: our use of `pred`, to the owner's Acquire when it finds the mark.
                // Acquire: the owner's slot, from the Release that put it there.
                let owner = reservation.mailbox.swap(turn, AcqRel).into_flag()?;
                return Some(Wakes { successor: Some(owner), ..Wakes::none(queue) });
            }
            // Our flag is not out even if the look saw it, and trusting that would lose a wake.
            let flag = Reservation::to_flag(reservation);
            match barging::listen(&me, seen, flag, was_woken || has_lost) {
                Ok(ahead) => return Some(Wakes { ahead, ..Wakes::none(queue) }),
                Err(own) => _ = Reservation::unless_own(reservation, own),
            }
        }
    }
}
