//! Barging: the queue decides who is woken, and the lock goes to whoever takes it first.
//!
//! The sentinel stays at the front of the queue for good, as a *gate*, and the lock never leaves
//! it. The *head* is the process whose `pred` is the gate.
//!
//! | The gate holds | The lock is                                                          |
//! |----------------|----------------------------------------------------------------------|
//! | open(n)        | free for anyone. The head, if there is one, has been woken.          |
//! | token          | *saved* for the head, which has lost a race, and is running or woken. |
//! | nil            | held                                                                 |
//! | owed           | held, and the next head inherits a turn                              |
//! | a flag         | held, and the head listens                                           |
//!
//! A head that wins keeps its node until it unlocks, so that the next is not woken for nothing.
//! Anyone else who wins has no node, or aborts.
//!
//! A head can lose a race only if it runs, and a barger may be what keeps it from running. So `n`
//! counts the *overtakes*: how often the gate was taken past a queue that is not empty. It stays at
//! [`MAX_OVERTAKES`] until the head runs, so every barger sees it there, and not just one.
//!
//! A head that gives up after it has lost a race leaves its turn *owed*. Otherwise a holder that
//! relocks at once could outlast every waiter's deadline, one after another. The gate keeps that
//! mark, open or held, until a head claims it. Only a head that has been woken and has run may do
//! so, or the lock could be saved for a future that nobody polls.

use core::ptr;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::Stopped;
use crate::raw::queue::{Listener, Place, Process, Queue};
use crate::raw::word::{Flag, MAX_OVERTAKES, Node, Order, Standing, Value};
use crate::sys::{Spin, spin};

/// A limit on overtakes that no open gate reaches.
pub(crate) const NO_LIMIT: usize = MAX_OVERTAKES + 1;

impl Place {
    #[inline]
    pub(crate) fn is_head(self) -> bool {
        self.mynode.order() == Order::Barging && self.pred.is_sentinel()
    }
}

pub(crate) fn is_open(queue: &Queue) -> bool {
    queue.sentinel.load(Relaxed).is_open()
}

pub(crate) fn owes_turn(queue: &Queue) -> bool {
    queue.sentinel.load(Relaxed) == Value::OWED
}

/// Whether a head that aborts, and has just seen `gate`, has a turn to pass on. A seat that will
/// `keep` its place keeps its turn too.
pub(super) fn passes_turn(gate: Value, listener: &Listener, keep: bool) -> bool {
    let was_woken = listener.standing(gate) == Standing::Starving;
    if gate.is_free() {
        return gate.is_owed() || (gate == Value::TOKEN && was_woken);
    }
    !keep && (was_woken || gate.is_starving() || gate == Value::OWED)
}

/// Takes an open gate that has counted fewer overtakes than `limit`. `last` is the queue's last
/// node. The error is what the gate held.
#[inline]
pub(super) fn barge(queue: &Queue, last: Node, limit: usize) -> Result<Node, Value> {
    let seen = queue.sentinel.load(Relaxed);
    if !seen.is_open() || seen.overtakes() >= limit {
        return Err(seen);
    }
    take_open_gate(queue, seen, seen.closed())?;
    let overtakes = if last.is_sentinel() { 0 } else { MAX_OVERTAKES.min(seen.overtakes() + 1) };
    Ok(Node::barger(Value::open(overtakes, seen.is_owed())))
}

/// Goes on from a [`barge`] that saw `seen`, for a moment, in case the holder is running and about
/// to unlock.
#[inline]
pub(crate) fn spin_at_gate(
    queue: &Queue,
    seen: Value,
    limit: impl Fn() -> usize,
) -> Result<Node, Value> {
    let mut result = Err(seen);
    if seen.is_open() {
        return result;
    }
    spin(ptr::from_ref(queue).addr(), || {
        result = barge(queue, queue.tail.load(Relaxed).unwrap_or(Node::SENTINEL), limit());
        match result {
            Ok(_) => Spin::Won,
            Err(seen) if seen.is_free() || seen.is_starving() => Spin::Hopeless,
            Err(_) => Spin::Again,
        }
    });
    result
}

/// Has a waiter, which has just seen `seen` ahead, try the gate if its queue has one. The head
/// overtakes nobody, so only a `limit` of zero stops it.
#[inline]
pub(crate) fn race(me: &Process<'_, '_>, seen: Value, limit: usize) -> Result<Node, Stopped> {
    let (taken, ahead) = match me.place.is_head() {
        false => (jump(me.queue, me.place.mynode, limit), seen),
        true if !seen.is_open() || limit == 0 => (Err(seen), seen),
        true => (take_open_gate(me.queue, seen, Value::NIL).map(|()| me.place.mynode), Value::NIL),
    };
    taken.map_err(|gate| if gate.is_open() { Stopped::AtLimit } else { Stopped::Behind(ahead) })
}

/// [`barge`], for a waiter that is not the head.
pub(crate) fn jump(queue: &Queue, mynode: Node, limit: usize) -> Result<Node, Value> {
    if mynode.order() == Order::Barging { barge(queue, mynode, limit) } else { Err(Value::NIL) }
}

#[inline]
fn take_open_gate(queue: &Queue, open: Value, closed: Value) -> Result<(), Value> {
    // Acquire: the last holder's writes, from the Release that opened the gate.
    queue.sentinel.replace(open, closed, Acquire).map(drop).ok_or(Value::NIL)
}

/// [`Process::listen`], for any queue. This is the one place that makes a flag a *starving* one.
#[inline]
pub(crate) fn listen_or_insist(
    me: &Process<'_, '_>,
    seen: Value,
    flag: Flag,
    standing: Standing,
) -> Result<Option<Flag>, Flag> {
    if (standing == Standing::Starving || seen.is_starving()) && me.place.is_head() {
        return insist(me.queue, flag);
    }
    me.listen(seen, flag)
}

/// A starving head swaps, as the paper does, since bargers could fail its compare-and-swap for
/// ever. If that takes a free gate, it saves the gate for itself, and gets its flag back.
#[cold]
fn insist(queue: &Queue, flag: Flag) -> Result<Option<Flag>, Flag> {
    // Release: as in line 3. Any slot there is ours, or came before a tombstone that we have
    // spliced.
    let old = queue.sentinel.swap(flag.starving(), Release);
    if old.is_live() {
        return Ok(old.into_flag());
    }
    // Relaxed: swaps carry the last holder's Release on, to the Acquire that finds the token.
    queue.sentinel.swap(Value::TOKEN, Relaxed).into_flag().map(Err).expect("only we write there")
}

/// A barger's exit, unless the head is listening.
#[inline]
pub(super) fn unlock_if_unheard(queue: &Queue, open: Value) -> bool {
    // Release: our writes, to whichever Acquire takes the gate.
    queue.sentinel.replace(open.closed(), open, Release).is_some()
}

/// # Safety
/// As for [`super::exit`].
#[inline]
pub(super) unsafe fn exit(queue: &Queue, holder: Node, right: Value) -> Option<Flag> {
    if holder.is_barger() {
        return offer_to_head(queue);
    }
    // We are the head, so no flag is there. One that only aborts leaves the count as it was.
    // Release: as in `unlock_if_unheard`.
    queue.sentinel.store(if right.is_open() { right } else { Value::OPEN }, Release);
    // SAFETY: Node. The head's node is ours, and the gate just ahead of it holds no flag.
    unsafe { queue.process(&mut Place { mynode: holder, pred: Node::SENTINEL }).unlink_or_bury() }
}

/// Releases a gate that the head has written to meanwhile.
#[inline]
fn offer_to_head(queue: &Queue) -> Option<Flag> {
    let gate = &queue.sentinel;
    let seen = gate.load(Relaxed);
    // Saved: only a starving head's own flag gives way to the token, so somebody will take it.
    // Release: our writes, as in `unlock_if_unheard`. Acquire: the flag, as in line 7.
    let saved = seen.is_starving().then(|| gate.replace(seen, Value::TOKEN, AcqRel)).flatten();
    let open = Value::open(0, seen.is_starving() || seen == Value::OWED);
    // Release and Acquire: the same.
    saved.unwrap_or_else(|| gate.swap(open, AcqRel)).into_flag()
}
