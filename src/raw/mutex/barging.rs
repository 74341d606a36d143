//! Barging: the queue decides who is woken, and the lock goes to whoever takes it first.
//!
//! The sentinel stays at the front of the queue for good, as a *gate*, and the lock never leaves
//! it. The *head* is the first waiter: the process whose `pred` is the gate.
//!
//! | The gate holds | The lock is                                                           |
//! |----------------|-----------------------------------------------------------------------|
//! | open(n)        | free for anyone. The head, if there is one, has been woken.           |
//! | open(n), owing | the same, and the next head inherits a turn                           |
//! | token          | *saved* for the head, which has lost a race, and is running or woken. |
//! | nil            | held                                                                  |
//! | owed           | held, and the next head inherits a turn                               |
//! | a flag         | held, and the head sleeps                                             |
//!
//! A head that wins keeps its node until it unlocks, so that the next is not woken for nothing.
//! Anyone else who wins is a *barger*, and has no node, or aborts.
//!
//! A head can lose a race only if it runs, and a barger may be what keeps it from running. So `n`
//! counts the *overtakes*: how often the gate was taken past a queue that is not empty. It stays at
//! [`MAX_OVERTAKES`] until the head runs, so every barger sees it there, and not just one.
//!
//! A head has *lost a race* if it was woken and then finds the gate taken, at a poll or as it gives
//! up. One that gives up after that leaves its turn *owed*. Otherwise a holder that relocks at once
//! could outlast every waiter's deadline, one after another. The gate keeps that mark, open or held,
//! until a head claims it. A head may do so only in a poll that follows a wake, or in one whose
//! registration an unlock overtook. Or else the lock could be saved for a future that nobody polls.

use core::ptr;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crate::raw::queue::{Fairness, Flag, Node, Place, Priority, Put, Queue, Registration, Value};
use crate::sys::{MAX_OVERTAKES, Spin, spin};

impl Place {
    pub(super) fn is_head(self) -> bool {
        self.mynode.fairness() == Fairness::Barging && self.pred.is_sentinel()
    }
}

/// What the gate holds. The answer may be out of date at once.
#[inline]
pub(super) fn gate(queue: &Queue) -> Value {
    queue.sentinel.load(Relaxed)
}

// Taking the gate. Each of these returns the new holder, or else what the gate held.

/// Takes an open gate that has counted fewer overtakes than `limit`. `last` is the queue's last
/// node.
#[inline]
pub(super) fn barge(queue: &Queue, last: Node, limit: impl Fn() -> usize) -> Result<Node, Value> {
    let seen = gate(queue);
    // With nobody waiting, both values are constants, which saves a fifth of the instructions.
    if seen == Value::OPEN && last.is_sentinel() && limit() > 0 {
        let is_taken = close(queue, Value::OPEN, Value::NIL);
        return if is_taken { Ok(Node::barger(Value::OPEN)) } else { Err(Value::NIL) };
    }
    if !seen.is_open() || seen.overtakes() >= limit() {
        return Err(seen);
    }
    if !close(queue, seen, seen.closed()) {
        return Err(Value::NIL);
    }
    let overtakes = if last.is_sentinel() { 0 } else { MAX_OVERTAKES.min(seen.overtakes() + 1) };
    Ok(Node::barger(seen.with_overtakes(overtakes)))
}

/// Tries a held gate again for a moment, in case the holder is running and about to unlock.
#[inline]
pub(super) fn spin_at_gate(queue: &Queue, limit: impl Fn() -> usize) -> Result<Node, Value> {
    let try_again = move || {
        let last = queue.tail.load(Relaxed).unwrap_or(Node::SENTINEL);
        match barge(queue, last, &limit) {
            Ok(holder) => Spin::Won(Ok(holder)),
            Err(seen) if seen.is_free() || seen.is_starving() => Spin::Hopeless(Err(seen)),
            Err(_) => Spin::Again,
        }
    };
    spin(ptr::from_ref(queue).addr(), try_again).unwrap_or(Err(Value::NIL))
}

/// For the head, which has just seen `seen` at the gate. It overtakes nobody, so only a `limit` of
/// zero stops it. Any turn that was owed is its own, and is now used up.
pub(super) fn take_as_head(
    queue: &Queue,
    mynode: Node,
    seen: Value,
    limit: usize,
) -> Result<Node, Value> {
    if !seen.is_open() || limit == 0 {
        return Err(seen);
    }
    if close(queue, seen, Value::NIL) { Ok(mynode) } else { Err(Value::NIL) }
}

#[inline]
fn close(queue: &Queue, open: Value, closed: Value) -> bool {
    // Acquire: the last holder's writes, from the Release that opened the gate.
    queue.sentinel.replace(open, closed, Acquire).is_some()
}

// Waiting as the head

/// A starving head swaps its flag in, as the paper does, since bargers could fail its
/// compare-and-swap for ever. If that takes a free gate, it saves the gate for itself, and gets its
/// flag back.
#[cold]
pub(super) fn register_starving(queue: &Queue, flag: Flag) -> Put {
    // Release: as in line 3. Any slot there is ours, or came before a tombstone that we have
    // spliced.
    let old = queue.sentinel.swap(flag.starving(), Release);
    if old.is_live() {
        return Put::Done(old.into_flag());
    }
    // Relaxed: swaps carry the last holder's Release on, to the Acquire that finds the token.
    let own = queue.sentinel.swap(Value::TOKEN, Relaxed).into_flag();
    Put::Failed(own.expect("we hold the gate, so only we write there"))
}

/// Whether a head that aborts, and has just seen `gate`, has a turn to pass on. A seat that will
/// `keep` its place keeps its turn too.
#[inline]
pub(super) fn passes_turn(gate: Value, registration: &Registration, keep: bool) -> bool {
    if registration.is_own(gate) && gate.has_address() {
        // Still asleep, so only a starving flag has a turn.
        return gate.is_starving() && !keep;
    }
    let was_woken = registration.priority(gate) == Priority::Starving;
    if gate.is_free() {
        // At a free gate the place is lost even with `keep`, since the abort takes the gate.
        return gate.is_owed() || (gate == Value::TOKEN && was_woken);
    }
    // At a held gate: woken and beaten to it, or there is a turn that nobody has claimed.
    !keep && (was_woken || gate.is_starving() || gate == Value::OWED)
}

// Releasing the gate

/// A barger's exit, unless the head has written to the gate meanwhile.
#[inline]
pub(super) fn unlock_if_unchanged(queue: &Queue, open: Value) -> bool {
    // Release: our writes, to whichever Acquire takes the gate.
    queue.sentinel.replace(open.closed(), open, Release).is_some()
}

/// # Safety
/// As for [`super::policy::exit`].
#[inline]
pub(super) unsafe fn exit(queue: &Queue, holder: Node, right: Value) -> Option<Flag> {
    if holder.is_barger() {
        return offer_to_head(queue);
    }
    // We are the head, so no flag is there. One that only aborts leaves the count as it was.
    // Release: as in `unlock_if_unchanged`.
    queue.sentinel.store(if right.is_open() { right } else { Value::OPEN }, Release);
    let place = &mut Place { mynode: holder, pred: Node::SENTINEL };
    // SAFETY: Node, since the head's node is ours. And Neighbours: only we could have left a flag
    // in the gate.
    unsafe { queue.process(place).unlink_or_mark_aborted() }
}

/// Releases a gate that the head has written to, and returns any flag that it left there.
fn offer_to_head(queue: &Queue) -> Option<Flag> {
    let seen = gate(queue);
    if seen.is_starving() {
        // Saved: only a starving head's own flag gives way to the token, so somebody will take it.
        // Release: our writes, as in `unlock_if_unchanged`. Acquire: the flag, as in line 7.
        if let Some(old) = queue.sentinel.replace(seen, Value::TOKEN, AcqRel) {
            return old.into_flag();
        }
    }
    let is_owed = seen.is_starving() || seen == Value::OWED;
    // Release and Acquire: the same.
    queue.sentinel.swap(if is_owed { Value::OPEN.owing() } else { Value::OPEN }, AcqRel).into_flag()
}
