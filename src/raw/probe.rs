//! `try_lock` on a FIFO queue whose `TAIL` is not free.
//!
//! The token may lie behind aborted nodes, and only a process in the queue may look at those. So a
//! probe joins, and leaves again if it meets a live node.
//!
//! That node may be another probe's, which is about to leave for a reason that no longer holds. So
//! a probe writes `Trying` in its node before it looks, and fails only if that is still there as it
//! leaves. Whoever looks at the node from behind overwrites it, and so makes the probe look again.

use core::sync::atomic::Ordering::{Acquire, Release};

use super::listener::take_waker;
use super::queue::{Joined, Process, Queue};
use super::release::{raise, raise_all};
use super::tail::{Order, Place};
use super::word::Value;

/// Takes the lock unless somebody holds or awaits it, or another probe takes it.
///
/// # Safety
/// `queue` is FIFO.
pub(super) unsafe fn probe(queue: &Queue) -> Option<Place> {
    while !queue.has_lone_holder() {
        // SAFETY: the caller's promise.
        let me = match unsafe { queue.join(Order::Fifo) } {
            Joined::Holding(holder) => return Some(holder),
            Joined::Queued(me) => me,
        };
        // SAFETY: the process has just joined `queue`.
        match unsafe { look(queue, me) } {
            Found::Free(holder) => return Some(holder),
            Found::Busy => break,
            Found::Unsure => {}
        }
    }
    None
}

/// How one stay in the queue ended.
enum Found {
    Free(Place),
    Busy,
    /// The probe had to leave, and someone may be counting on it to look again.
    Unsure,
}

/// # Safety
/// `me` has just joined `queue`.
unsafe fn look(queue: &Queue, mut me: Process) -> Found {
    // SAFETY: Node. It is ours until we leave, and each way to leave returns.
    let mynode = unsafe { queue.word(me.mynode) };
    // This goes round when a probe behind has emptied our node, and ends early if a flag is in
    // either node.
    let stale = loop {
        // Acquire: what a probe behind has seen, from the Release in its line 9.
        if mynode.replace(Value::Nil, Value::Trying, Acquire).is_err() {
            break None;
        }
        let ahead = loop {
            // SAFETY: the process is queued.
            match unsafe { queue.withdraw(&mut me) } {
                Value::Token => return Found::Free(me.place()),
                v if v.is_live() => break v,
                _ => {}
            }
        };
        if let Value::Flag(slot) = ahead {
            break Some(slot);
        }
        // SAFETY: line 9 has left `me.pred` empty; and Flag, for what our node held.
        unsafe {
            match queue.unlink(me.place(), Some(me.pred)) {
                Some(Value::Trying) => return Found::Busy,
                Some(v) => {
                    raise(queue, v.flag());
                    return Found::Unsure;
                }
                None => {}
            }
        }
        // Line 10. Release: our use of both nodes, to line 6 or 9.
        if mynode.replace(Value::Trying, Value::Gone(me.pred), Release).is_ok() {
            return Found::Busy;
        }
    };
    // There is a flag to deal with. That runs foreign code, so the probe leaves first.
    // SAFETY: the process is queued; and Flag. By Forward, nobody waits on a slot ahead of us.
    unsafe {
        let _stale = take_waker(stale);
        raise_all(queue, queue.abort(me, false).0);
    }
    Found::Unsure
}
