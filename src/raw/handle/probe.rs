//! Looking into the queue without waiting. Only a process in the queue may read its nodes, so a
//! *probe* joins, splices, and leaves again.

use core::ops::ControlFlow::{self, Break, Continue};
use core::sync::atomic::Ordering::{Acquire, Release};

use crate::raw::policy::{self, ROUNDS_PER_POLL, Wakes, fifo};
use crate::raw::queue::{Ahead, Listener, Process, Queue};
use crate::raw::word::{Flag, Node, Order, Value};

/// Whether anyone waits in a barging queue, which may hold nothing but aborted nodes.
pub(super) fn has_waiter(queue: &Queue) -> bool {
    let Ok(mut place) = queue.join(Order::Barging) else { unreachable!("it has a gate") };
    // SAFETY: the process has just joined.
    let mut me = unsafe { queue.process(&mut place) };
    me.look(ROUNDS_PER_POLL);
    let is_behind_a_waiter = !me.place.is_head();
    policy::abort(me, &Listener::DEAF, false).0.raise();
    is_behind_a_waiter
}

/// `try_lock` on a FIFO queue whose `TAIL` is not free: the token may lie behind aborted nodes.
/// Takes the lock unless somebody holds or awaits it, or another probe takes it. `raise`
/// deals with the flag of whoever has queued behind the probe.
pub(crate) fn try_lock(queue: &Queue, raise: impl Fn(Wakes<'_>)) -> Option<Node> {
    while !fifo::has_lone_holder(queue) {
        let mut place = match queue.join(Order::Fifo) {
            Ok(place) => place,
            Err(holder) => return Some(holder),
        };
        // SAFETY: the process has just joined.
        if let Break(holder) = stay(unsafe { queue.process(&mut place) }, &raise) {
            return holder;
        }
    }
    None
}

/// One stay in the queue. It breaks with the result of `try_lock`, and continues if it had to leave
/// though someone may be counting on it to look again.
///
/// A live node ahead may be another probe's, which is about to leave for a reason that no longer
/// holds. So a probe writes "trying" in its node before it looks, and fails only if that is still
/// there as it leaves. Whoever looks at the node from behind overwrites it.
fn stay(mut me: Process<'_, '_>, raise: impl Fn(Wakes<'_>)) -> ControlFlow<Option<Node>> {
    let (queue, mynode) = (me.queue, me.place.mynode);
    // This goes round when a probe behind has emptied our node, and ends early if a flag is in
    // either node.
    let stale = loop {
        // Acquire: what a probe behind has seen, from the Release in its line 9.
        if me.mynode().replace(Value::NIL, Value::TRYING, Acquire).is_none() {
            break None;
        }
        let ahead;
        (me, ahead) = loop {
            match me.withdraw(Value::NIL) {
                Ahead::Live(still, flag) => break (still, flag),
                Ahead::Aborted(still) => me = still,
                Ahead::Lock(_) => return Break(Some(mynode)),
            }
        };
        if ahead.is_some() {
            break ahead;
        }
        // SAFETY: Node. It is ours, and line 9 has emptied the one ahead.
        match unsafe { queue.unlink(mynode, Some(me.place.pred)) } {
            Some(held) if *held == Value::TRYING => return Break(None),
            // A successor takes any flag out before it moves `TAIL` back, so none is there.
            Some(_wiped) => return Continue(()),
            None => {}
        }
        // Line 10. Release: our use of both nodes, to line 6 or 9.
        let gone = Value::tombstone(me.place.pred, false);
        if me.mynode().replace(Value::TRYING, gone, Release).is_some() {
            return Break(None);
        }
    };
    // There is a flag to deal with. That runs foreign code, so the probe leaves first. By Forward,
    // nobody waits on a slot ahead of us.
    let _dropped_last = stale.map(Flag::into_waker);
    raise(policy::abort(me, &Listener::DEAF, false).0);
    Continue(())
}
