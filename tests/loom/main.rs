//! Loom models of the shipped core, compiled here against the `sys` beside this file.
//!
//! A model is a [`Head`] and a row of [`Role`]s, from the front of the queue to the back. Every
//! model checks exclusion, order, data races and the lifetime of each cell, and those that keep
//! the queue also check wake-ups. The cache of cells is the real one, so addresses come back while
//! other threads still run.
//!
//! `EXTRA_PREEMPTIONS=n` raises each bound by `n`.

extern crate alloc;

#[allow(dead_code, unused_imports)]
#[path = "../../src/raw/mod.rs"]
mod raw;

mod actor;
mod chunks;
#[path = "../common/hook.rs"]
mod hook;
#[path = "../common/knob.rs"]
mod knob;
mod probes;
mod scene;
mod sys;

use actor::Role::{self, *};
use scene::Head::*;
use scene::{explore, explore_last_arc};

const UNBOUNDED: Option<usize> = None;
const PASSIVE: [Role; 4] = [Waits, HasAborted, SeatStaysAway, ReservedStaysAway];

fn pairs() -> impl Iterator<Item = [Role; 2]> {
    Role::ACTIVE.into_iter().flat_map(|first| Role::ACTIVE.map(|second| [first, second]))
}

/// Hand-off, abort against unlock, and the unlock as the helper of a reserved seat.
#[test]
fn each_role_against_the_unlock() {
    for head in [Unlocks, UnlocksNode] {
        for role in Role::ACTIVE {
            explore(head, &[role], UNBOUNDED);
            for other in PASSIVE {
                explore(head, &[role, other], UNBOUNDED);
                explore(head, &[other, role], UNBOUNDED);
            }
        }
    }
}

/// Neighbours aborting together, re-entry and a dropped seat against the splice, and so on.
#[test]
fn each_pair_under_a_held_lock() {
    for [first, second] in pairs() {
        explore(Holds, &[first, second], Some(4));
        explore(Holds, &[HasAborted, first, second, Waits], Some(3));
    }
}

#[test]
fn each_pair_with_the_lock_on_offer() {
    for [first, second] in pairs() {
        explore(HasUnlocked, &[first, second], Some(4));
        explore(HasUnlocked, &[first, second, Waits], Some(3));
    }
}

#[test]
fn each_pair_against_the_unlock() {
    for [first, second] in pairs() {
        explore(Unlocks, &[first, second], Some(2));
    }
}

#[test]
fn each_pair_against_the_unlock_with_a_waiter_behind() {
    for [first, second] in pairs() {
        explore(UnlocksNode, &[first, second, Waits], Some(2));
    }
}

/// The middle one leaves or returns while both of its neighbours move.
#[test]
fn three_neighbours() {
    for first in [Aborts, SeatAbortsAndReenters, ReservedLeaves] {
        for second in [Aborts, SeatAbortsAndReenters, SeatDrops, ReservedReturns, ReservedLeaves] {
            for third in [Aborts, PollsAgain, TryLocks, ReservedLeaves] {
                explore(Holds, &[first, second, third, Waits], Some(2));
            }
        }
    }
}

/// A seat comes back while the slot that it forwarded is moved on by the waiter ahead.
#[test]
fn a_forwarded_slot_in_transit() {
    for seat in [SeatReenters, SeatReentersAndAborts] {
        for head in [Holds, Unlocks] {
            explore(head, &[HasAborted, Aborts, seat, Waits], Some(3));
            explore(head, &[Aborts, seat, PollsAgain], Some(2));
            explore(head, &[Aborts, seat, Aborts, Waits], Some(2));
        }
    }
}

/// Its waiter listens anew, or leaves, while a slot that has moved is moved again.
#[test]
fn each_role_behind_a_forwarded_slot() {
    for role in Role::ACTIVE {
        explore(Holds, &[Aborts, HasAborted, role, Waits], Some(3));
    }
}

/// The slot has no hop left, or the splices before a forwarding run out.
#[test]
fn a_long_run_of_aborted_nodes() {
    for length in [9, 10, 11] {
        for last in [Aborts, PollsAgain] {
            let roles = [&[Aborts], &vec![HasAborted; length][..], &[last, Waits]].concat();
            explore(Holds, &roles, Some(2));
        }
    }
}

/// A helper that passes one absent seat runs the steps of the next while its owner moves.
#[test]
fn a_row_of_reserved_seats() {
    for role in [ReservedReturns, ReservedLeaves, ReservedStepsAway, ReservedDropsWhileWaiting] {
        explore(Unlocks, &[ReservedStaysAway, role, ReservedStaysAway, Waits], UNBOUNDED);
        explore(Unlocks, &[Aborts, ReservedStaysAway, role, Waits], Some(3));
    }
}

#[test]
fn the_last_arc_against_each_role() {
    for head in [Unlocks, UnlocksNode] {
        for role in Role::ACTIVE {
            explore_last_arc(head, &[role], UNBOUNDED);
        }
    }
}

#[test]
fn the_last_arc_against_each_pair() {
    for pair in pairs() {
        explore_last_arc(HasUnlocked, &pair, Some(3));
    }
}
