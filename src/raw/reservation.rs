//! Reserved seats, for which a raised flag means more than a wake.
//!
//! A reserved seat does not abort when its owner steps away. Its process lives in a shared
//! [`Reservation`], and whoever raises its flag is the *runner*, and takes lines 3 to 6 for it. The
//! owner listens at the reservation's *mailbox*, a word like a node's.
//!
//! When the turn comes, the runner swaps a tombstone into the mailbox, and that one swap decides
//! the race. If no slot comes out, the owner was away, and the runner aborts, which passes the lock
//! on. If one does, the process is *parked*: nobody runs it until the owner has either taken the
//! lock or asked for another run.

use core::mem;
use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering::{AcqRel, Release};

use super::policy::{self, Wakes, barging};
use super::queue::{Listener, Place, Process, Queue};
use super::word::{Flag, Go, Standing, Value, Word};
use crate::sys::{Arc, AtomicUsize, Plain};

// What a signal adds to `Reservation::signals`: two bits that stay set, and a count above them.
/// The seat has been dropped, or has got the lock another way.
pub(crate) const LEFT: usize = 1;
/// The owner has lost a race. The next turn is then a saved gate, so this comes only once.
pub(crate) const STARVING: usize = 2;
/// One run is asked for.
pub(crate) const RUN: usize = 4;

/// One stay of a reserved seat in the queue. It holds no pointer to the queue, which may move
/// once a seat is forgotten.
#[repr(align(16))]
pub(crate) struct Reservation {
    /// Nil while the owner is away, and its slot while it waits. Once the turn has come it is a
    /// tombstone that names `pred`, and says "kept" if that is a gate which was saved for the
    /// process.
    pub(super) mailbox: Word,
    signals: AtomicUsize,
    /// The runner's alone: the place, and whether it has run before. `None` once it has aborted.
    process: Plain<Option<(Place, bool)>>,
}

// SAFETY: Runner. One thread at a time touches `process`, and the rest is atomic.
unsafe impl Sync for Reservation {}

impl Reservation {
    /// Takes over a process that has not listened, for an owner that listens with `slot`.
    pub(crate) fn new(place: Place, slot: Flag) -> Arc<Self> {
        let process = Plain::new(Some((place, false)));
        Arc::new(Self { mailbox: Word::new(slot), signals: AtomicUsize::new(0), process })
    }

    /// # Safety
    /// `ptr` came out of a flag.
    pub(crate) unsafe fn from_flag(ptr: NonNull<()>) -> Arc<Self> {
        // SAFETY: Flag. `flag_of` put one count in it.
        unsafe { Arc::from_raw(ptr.as_ptr().cast()) }
    }
}

fn flag_of(this: &Arc<Reservation>) -> Flag {
    let ptr = Arc::into_raw(Arc::clone(this)).cast_mut().cast();
    Flag::reserved(NonNull::new(ptr).expect("an `Arc` is not null"))
}

/// Drops a flag that was found ahead if it is the reservation's own, and otherwise gives it back.
fn unless_own(this: &Reservation, flag: Flag) -> Option<Flag> {
    if flag.value().address() != ptr::from_ref(this).addr() {
        return Some(flag);
    }
    if let Go::Run(ptr) = flag.into_go() {
        // SAFETY: it came out of a flag.
        drop(unsafe { Reservation::from_flag(ptr) });
    }
    None
}

/// Asks for one run of the process. If another thread is running it, that thread goes round again,
/// so neither waits.
///
/// # Safety
/// The process is in `queue`, or has aborted. Unless `why` has [`LEFT`], it has no flag out, and is
/// parked only if its owner is the caller.
pub(crate) unsafe fn signal<'q>(
    this: &Arc<Reservation>,
    queue: &'q Queue,
    why: usize,
) -> Wakes<'q> {
    // Acquire: `process`, from the last runner's Release below. Release and Acquire: an owner's
    // write to the mailbox, to the run that it asks for. Other news comes from the predecessor's
    // node.
    let signals = this.signals.fetch_add(why, AcqRel) + why;
    if signals >= 2 * RUN {
        return Wakes::none(queue);
    }
    // SAFETY: Runner. We took the count up from zero, and have not yet reset it.
    let (mut wakes, is_queued) = this.process.with_mut(|process| unsafe {
        let Some((place, has_run)) = &mut *process else { return (Wakes::none(queue), false) };
        let mut me = queue.process(place);
        let has_run = mem::replace(has_run, true);
        if let Some(wakes) = wait(this, &mut me, has_run, signals) {
            return (wakes, true);
        }
        let (wakes, _) = policy::abort(me, &Listener::DEAF, false);
        *process = None;
        (Wakes { ahead: wakes.ahead.and_then(|flag| unless_own(this, flag)), ..wakes }, false)
    });
    // Release: `process`, to the next runner's Acquire above.
    if this.signals.fetch_and(LEFT + STARVING, Release) != signals && is_queued {
        // A signal came meanwhile, so have the caller raise our own flag for another run.
        wakes.in_hand = wakes.successor.replace(flag_of(this));
    }
    wakes
}

/// Lines 3 to 6, for a process that has no flag out. Returns `None` if it is to abort, because the
/// seat has left, or the turn has come while the owner is away.
fn wait<'q>(
    this: &Arc<Reservation>,
    me: &mut Process<'q, '_>,
    has_run: bool,
    signals: usize,
) -> Option<Wakes<'q>> {
    let owner = Standing::starving_if(signals & STARVING != 0);
    // Any run but the first comes of a wake.
    let mut standing = owner.max(Standing::starving_if(has_run));
    if signals & LEFT != 0 {
        return None;
    }
    loop {
        let Some(seen) = me.look_for_slot() else { continue };
        // A starving head goes on to listen at an open gate, which saves it.
        if seen == Value::TOKEN || seen.is_open() && owner == Standing::Patient {
            let turn = Value::tombstone(me.place.pred, seen == Value::TOKEN && me.place.is_head());
            // Release: our use of `pred`, to the owner's Acquire when it finds the tombstone.
            // Acquire: the owner's slot, from the Release that put it there.
            let owner = this.mailbox.swap(turn, AcqRel).into_flag()?;
            return Some(Wakes { successor: Some(owner), ..Wakes::none(me.queue) });
        }
        // Our flag is not out even if the look saw it, and trusting that would lose a wake.
        match barging::listen_or_insist(me, seen, flag_of(this), standing) {
            Ok(ahead) => return Some(Wakes { ahead, ..Wakes::none(me.queue) }),
            Err(own) => _ = unless_own(this, own),
        }
        standing = Standing::Starving;
    }
}
