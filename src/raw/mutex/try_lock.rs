//! Looking into the queue without waiting. Only a process in the queue may read its nodes, so each
//! of these calls joins, splices, and leaves again.

use core::sync::atomic::Ordering::{Acquire, Release};

use super::fifo;
use super::policy::{self, SPLICES_PER_POLL, Wakes};
use crate::raw::queue::{Ahead, Fairness, Flag, Joined, Node, Process, Queue, Registration, Value};

/// Whether anyone waits in a barging queue, which may hold nothing but aborted nodes.
pub(super) fn has_waiter(queue: &Queue) -> bool {
    let Joined::Behind(mut place) = queue.join(Fairness::Barging) else {
        unreachable!("it has a gate")
    };
    // SAFETY: Node. The process has just joined.
    let mut me = unsafe { queue.process(&mut place) };
    me.skip_aborted(SPLICES_PER_POLL);
    let is_behind_a_waiter = !me.place.is_head();
    let (wakes, _) = policy::abort(me, &Registration::NONE, false);
    wakes.raise();
    is_behind_a_waiter
}

/// `try_lock` on a FIFO queue whose `TAIL` is not free: the token may lie behind aborted nodes.
/// Takes the lock unless somebody holds or awaits it, or another such call takes it. `raise` deals
/// with the flag of whoever has queued behind this one.
pub(crate) fn try_lock_slow(queue: &Queue, raise: impl Fn(Wakes<'_>)) -> Option<Node> {
    while !fifo::has_lone_holder(queue) {
        let mut place = match queue.join(Fairness::Fifo) {
            Joined::Behind(place) => place,
            Joined::Holder(holder) => return Some(holder),
        };
        // SAFETY: Node. The process has just joined.
        match try_once(unsafe { queue.process(&mut place) }, &raise) {
            Outcome::Taken => return Some(place.mynode),
            Outcome::Busy => return None,
            Outcome::TryAgain => {}
        }
    }
    None
}

enum Outcome {
    Taken,
    Busy,
    /// It had to leave, though another `try_lock` may have failed on its account.
    TryAgain,
}

/// A live node ahead may be that of another `try_lock`, which is about to leave for a reason that
/// no longer holds. Both could then fail on a free lock. So each writes "trying" in its node before
/// it looks ahead, and fails only if that is still there as it leaves. Line 9 of one that is behind
/// it overwrites that.
fn try_once(mut me: Process<'_, '_>, raise: impl Fn(Wakes<'_>)) -> Outcome {
    let (queue, mynode) = (me.queue, me.place.mynode);
    let mut stale = None;
    // This goes round when a call behind has emptied our node, and ends if a flag is there.
    // Acquire: what that call has seen, from the Release in its line 9.
    while me.mynode().replace(Value::NIL, Value::TRYING, Acquire).is_some() {
        (me, stale) = loop {
            match me.withdraw(Value::NIL) {
                Ahead::Live(still, flag) => break (still, flag),
                Ahead::Aborted(still) => me = still,
                Ahead::Lock(_) => return Outcome::Taken,
            }
        };
        if stale.is_some() {
            break;
        }
        // SAFETY: Node. It is ours, and line 9 has emptied the one ahead.
        match unsafe { queue.unlink(mynode, Some(me.place.pred)) } {
            Some(old) if *old == Value::TRYING => return Outcome::Busy,
            // A successor takes any flag out before it moves `TAIL` back, so none is there.
            Some(_) => return Outcome::TryAgain,
            None => {}
        }
        // Line 10. Release: our use of both nodes, to line 6 or 9.
        let gone = Value::tombstone(me.place.pred, false);
        if me.mynode().replace(Value::TRYING, gone, Release).is_some() {
            return Outcome::Busy;
        }
    }
    // There is a flag to deal with. That runs foreign code, so the process leaves first. By
    // Forward, nobody waits on a slot ahead of us.
    let _dropped_last = stale.map(Flag::into_waker);
    let (wakes, _) = policy::abort(me, &Registration::NONE, false);
    raise(wakes);
    Outcome::TryAgain
}
