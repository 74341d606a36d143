//! Reserved seats, for which a raised flag means more than a wake.
//!
//! A reserved seat does not abort when its owner steps away. Its process lives in a shared
//! [`Reservation`], and whoever raises its flag is the *runner*, and takes lines 3 to 6 for it. The
//! owner leaves its slot in the reservation's *mailbox*, a word like a node's.
//!
//! When the turn comes, the runner swaps a tombstone into the mailbox, and that one swap decides
//! the race. If no slot comes out, the owner was away, and the runner aborts, which passes the lock
//! on. If one does, the process is *parked*: nobody runs it until the owner has either taken the
//! lock or asked for another run.

use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering::{AcqRel, Release};

use super::policy::{self, Wakes};
use crate::raw::queue::{
    Flag, Go, Place, Priority, Process, Put, Queue, Registration, Value, Word,
};
use crate::sys::{Arc, AtomicUsize, UnsafeCell};

// What a signal adds to `Reservation::signals`: two bits that stay set, and a count above them.
/// The seat has been dropped, or has got the lock another way.
pub(super) const LEFT: usize = 1;
/// The owner has lost a race. The next turn is then a saved gate, so this comes only once.
pub(super) const STARVING: usize = 2;
/// One run is asked for.
pub(super) const RUN: usize = 4;

/// A reserved seat's process, from line 2 to its turn. It holds no pointer to the queue, which may move
/// once a seat is forgotten.
#[repr(align(16))]
pub(super) struct Reservation {
    /// Nil while the owner is away, and its slot while it waits. Once the turn has come it is a
    /// tombstone that names `pred`, and says "kept" if that is a gate which was saved for the
    /// process.
    pub(super) mailbox: Word,
    signals: AtomicUsize,
    /// The runner's alone. `None` once it has aborted.
    process: UnsafeCell<Option<Progress>>,
}

struct Progress {
    place: Place,
    /// Any run but the first comes of a wake, and so counts as a lost race if it has to wait on.
    priority: Priority,
}

// SAFETY: Runner. One thread at a time touches `process`, and the rest is atomic.
unsafe impl Sync for Reservation {}

impl Reservation {
    /// Takes over a process that has not registered, for an owner that waits with `slot`.
    pub(super) fn new(place: Place, slot: Flag) -> Arc<Self> {
        let process = UnsafeCell::new(Some(Progress { place, priority: Priority::Normal }));
        Arc::new(Self { mailbox: Word::new(slot), signals: AtomicUsize::new(0), process })
    }

    /// # Safety
    /// `ptr` came out of a flag.
    pub(super) unsafe fn from_flag(ptr: NonNull<()>) -> Arc<Self> {
        // SAFETY: Flag. `flag_of` put one count in it.
        unsafe { Arc::from_raw(ptr.as_ptr().cast()) }
    }
}

fn flag_of(this: &Arc<Reservation>) -> Flag {
    let ptr = Arc::into_raw(Arc::clone(this)).cast_mut().cast();
    Flag::runnable(NonNull::new(ptr).expect("an `Arc` is not null"))
}

/// Drops a flag that was found ahead if it is the reservation's own, and otherwise gives it back.
fn unless_own(this: &Reservation, flag: Flag) -> Option<Flag> {
    if flag.value().address() != ptr::from_ref(this).addr() {
        return Some(flag);
    }
    if let Go::Run(ptr) = flag.into_go() {
        // SAFETY: Flag. It came out of one.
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
pub(super) unsafe fn signal<'q>(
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
    // SAFETY: Runner. We took the count up from zero, and have not yet reset it. The caller
    // promises that the process is in `queue`.
    let (mut wakes, is_queued) = this.process.with_mut(|process| unsafe {
        let Some(progress) = &mut *process else { return (Wakes::none(queue), false) };
        let mut me = queue.process(&mut progress.place);
        if let Some(wakes) = wait(this, &mut me, progress.priority, signals) {
            progress.priority = Priority::Starving;
            return (wakes, true);
        }
        let (mut wakes, _) = policy::abort(me, &Registration::NONE, false);
        *process = None;
        wakes.ahead = wakes.ahead.and_then(|flag| unless_own(this, flag));
        (wakes, false)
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
    mut priority: Priority,
    signals: usize,
) -> Option<Wakes<'q>> {
    if signals & LEFT != 0 {
        return None;
    }
    let is_owner_starving = signals & STARVING != 0;
    if is_owner_starving {
        priority = Priority::Starving;
    }
    loop {
        let Some(seen) = me.skip_to_slot() else { continue };
        // The process of a starving owner goes on to register at an open gate, which saves it.
        if seen == Value::TOKEN || (seen.is_open() && !is_owner_starving) {
            let is_saved = seen == Value::TOKEN && me.place.is_head();
            let turn = Value::tombstone(me.place.pred, is_saved);
            // Release: our use of `pred`, to the owner's Acquire when it finds the tombstone.
            // Acquire: the owner's slot, from the Release that put it there.
            let owner = this.mailbox.swap(turn, AcqRel).into_flag()?;
            return Some(Wakes { successor: Some(owner), ..Wakes::none(me.queue) });
        }
        // Our flag is not out even if the read saw it, and trusting that would lose a wake.
        match policy::register(me, seen, flag_of(this), priority) {
            Put::Done(ahead) => return Some(Wakes { ahead, ..Wakes::none(me.queue) }),
            Put::Failed(own) => _ = unless_own(this, own),
        }
        priority = Priority::Starving;
    }
}
