//! Loom models of the shipped core, compiled here against the `sys` beside this file.
//!
//! A model is a [`Lock`], a [`Head`] and a list of [`Role`]s, from the front of the queue to the
//! back. Every model checks exclusion, order, data races and the lifetime of each cell, and those
//! that keep the queue also check wake-ups. The cache of cells is the real one, so addresses come
//! back while other threads still run.
//!
//! This file has the mutex's models, and [`rwlock`] the reader-writer lock's.
//!
//! `EXTRA_PREEMPTIONS=n` raises each bound by `n`. `HIDDEN_LOADS=1` applies [`loads`] to the
//! mutex's models too.

// Miri cannot switch stacks, as loom's threads do.
#![cfg(not(miri))]

extern crate alloc;
extern crate models as _;

#[allow(dead_code)]
#[path = "../../../src/sys/access.rs"]
mod access;
#[allow(dead_code, unused_imports)]
#[path = "../../../src/raw/mod.rs"]
mod raw;

mod actor;
mod alarm;
mod chunks;
#[path = "../common/executor.rs"]
pub(crate) mod executor;
#[path = "../common/limits.rs"]
mod limits;
mod loads;
mod map;
#[path = "../common/mutex.rs"]
mod mutex;
mod objects;
#[allow(dead_code, unused_imports)]
#[path = "../../../src/observe/mod.rs"]
mod observe;
mod race;
mod rwlock;
mod scene;
#[path = "../common/spin.rs"]
mod spin;
mod stale;
mod sys;
#[path = "../common/tally.rs"]
mod tally;
mod try_lock;

use actor::Role::{self, *};
use executor::Budget;
use scene::Head::{self, *};
use scene::Lock::{self, *};
use scene::{Scene, explore, scene};
use spin::SPINS;
use tally::reaching;

const LOCKS: [Lock; 3] = [Fifo, Barging, Starving];
/// A holder with a node is itself the first in the queue, so nobody starves behind it.
const UNLOCKS: [(Lock, Head); 5] = [
    (Fifo, Unlocks),
    (Fifo, UnlocksNode),
    (Barging, Unlocks),
    (Barging, UnlocksNode),
    (Starving, Unlocks),
];

/// Each ordered pair of roles, on each lock. Only a first waiter can starve.
fn pairs() -> impl Iterator<Item = (Lock, Role, Role)> {
    let pairs = Role::ACTIVE.into_iter().flat_map(|a| Role::ACTIVE.map(|b| (a, b)));
    let all = pairs.flat_map(|(first, second)| LOCKS.map(|lock| (lock, first, second)));
    all.filter(|(lock, first, _)| *lock != Starving || first.starts_queued())
}

/// Preemption bounds. Everyone reads a gate, which multiplies the executions.
fn two_threads(lock: Lock) -> Option<usize> {
    (lock != Fifo).then_some(3)
}

fn three_threads(lock: Lock) -> Option<usize> {
    Some(if lock == Fifo { 2 } else { 1 })
}

/// Hand-off, abort against unlock, and the unlock as the helper of a reserved seat.
#[test]
fn each_role_against_the_unlock() {
    for (lock, head) in UNLOCKS {
        for role in Role::ACTIVE {
            let bound = two_threads(lock);
            explore(lock, head, &[role], bound);
            for other in Role::PASSIVE {
                explore(lock, head, &[role, other], bound);
                explore(lock, head, &[other, role], bound);
            }
        }
    }
}

/// Neighbours aborting together, re-entry and a dropped seat against the splice, and so on.
#[test]
fn each_pair_under_a_held_lock() {
    for (lock, first, second) in pairs() {
        explore(lock, Holds, &[first, second], Some(3));
        if lock != Starving {
            explore(lock, Holds, &[HasAborted, first, second, Waits], Some(3));
        }
    }
}

#[test]
fn each_pair_with_the_lock_on_offer() {
    for (lock, first, second) in pairs() {
        explore(lock, HasUnlocked, &[first, second], Some(3));
        explore(lock, HasUnlocked, &[first, second, Waits], Some(3));
    }
}

#[test]
fn each_pair_against_the_unlock() {
    for (lock, first, second) in pairs() {
        explore(lock, Unlocks, &[first, second], three_threads(lock));
    }
}

#[test]
fn each_pair_against_the_unlock_with_a_waiter_behind() {
    for (lock, first, second) in pairs().filter(|(lock, ..)| *lock != Starving) {
        explore(lock, UnlocksNode, &[first, second, Waits], three_threads(lock));
    }
}

/// A newcomer looks for the waiter that it would overtake, or joins behind it, while that waiter
/// moves.
#[test]
fn each_role_against_one_who_gives_way() {
    for (newcomer, budget) in
        [(Locks, Budget::Left), (Locks, Budget::Absent), (ReservedLocks, Budget::Absent)]
    {
        let explore = |head, roles: &[Role], bound| {
            Scene { budget, ..scene(Overtaken, head, roles) }.explore(Some(bound));
        };
        reaching(&["overtakes stop a newcomer"], 100, || {
            for role in Role::ACTIVE {
                explore(HasUnlocked, &[role, newcomer], 3);
                explore(HasUnlocked, &[role, SeatStaysAway, newcomer], 3);
                explore(HasUnlocked, &[Waits, role, newcomer], 3);
                explore(Unlocks, &[role, newcomer], 1);
            }
        });
    }
}

/// The heir of a turn claims it, or passes it on again, while the lock changes hands.
#[test]
fn each_role_with_a_turn_owed() {
    for role in Role::ACTIVE {
        explore(Owed, Unlocks, &[role], Some(3));
        explore(Owed, Unlocks, &[role, Waits], Some(3));
        explore(Owed, Unlocks, &[role, TryLocks], Some(1));
        for other in [LocksAndPollsAgain, LocksAndAborts, ReservedLocks, TryLocks] {
            explore(Owed, Holds, &[role, other], Some(3));
            explore(Owed, HasUnlocked, &[role, other], Some(3));
        }
    }
}

/// The gate opens, is taken again or is saved for the head, between a newcomer's looks.
#[test]
fn each_role_against_one_who_spins() {
    reaching(&SPINS, 100, || {
        for lock in [Barging, Starving, Overtaken] {
            let explore = |head, roles: &[Role], looks, bound| {
                Scene { looks, ..scene(lock, head, roles) }.explore(Some(bound));
            };
            for role in Role::PASSIVE {
                explore(Unlocks, &[role, Locks], 2, 2);
                explore(Unlocks, &[role, ReservedLocks], 2, 2);
            }
            for role in Role::ACTIVE {
                explore(HasUnlocked, &[role, Locks], 2, 2);
            }
            for role in [Locks, Aborts, PollsAgain] {
                explore(Unlocks, &[role, Locks], 1, 1);
            }
        }
    });
}

/// A FIFO wait yields with the lock in hand, and a barging one at an open gate. Each is then polled
/// again or dropped, while a neighbour moves.
#[test]
fn each_role_with_the_budget_spent() {
    for lock in LOCKS {
        let explore = |head, roles: &[Role]| {
            Scene { budget: Budget::Spent, ..scene(lock, head, roles) }.explore(Some(3));
        };
        reaching(&["budget spent"], 100, || {
            for role in Role::ACTIVE {
                explore(Unlocks, &[role, Waits]);
                explore(HasUnlocked, &[role, LocksAndPollsAgain]);
                explore(HasUnlocked, &[PollsAgainAndAborts, role]);
            }
        });
    }
}

/// The middle one leaves or returns while both of its neighbours move.
#[test]
fn three_neighbours() {
    for first in [Aborts, SeatAbortsAndReenters, ReservedLeaves] {
        for second in [Aborts, SeatAbortsAndReenters, SeatDrops, ReservedReturns, ReservedLeaves] {
            for third in [Aborts, PollsAgain, TryLocks, ReservedLeaves] {
                explore(Fifo, Holds, &[first, second, third, Waits], Some(2));
                explore(Barging, HasUnlocked, &[first, second, third, Waits], Some(1));
            }
        }
    }
}

/// A seat comes back while the slot that it forwarded is moved on by the waiter ahead.
#[test]
fn a_forwarded_slot_in_transit() {
    for seat in [SeatReenters, SeatReentersAndAborts] {
        for (lock, head) in [(Fifo, Holds), (Fifo, Unlocks), (Starving, Unlocks)] {
            let bound = Some(if head == Holds { 2 } else { 1 });
            explore(lock, head, &[HasAborted, Aborts, seat, Waits], Some(2));
            explore(lock, head, &[Aborts, seat, PollsAgain], bound);
            explore(lock, head, &[Aborts, seat, Aborts, Waits], bound);
        }
    }
}

/// Its waiter registers anew, or leaves, while a slot that has moved is moved again.
#[test]
fn each_role_behind_a_forwarded_slot() {
    for role in Role::ACTIVE {
        explore(Fifo, Holds, &[Aborts, HasAborted, role, Waits], Some(3));
        explore(Barging, HasUnlocked, &[Aborts, HasAborted, role, Waits], Some(3));
    }
}

/// The slot has no hop left, or the splices before a forwarding run out.
#[test]
fn a_long_run_of_aborted_nodes() {
    for length in [8, 9, 10] {
        for last in [Aborts, PollsAgain] {
            let roles = [&[Aborts], &vec![HasAborted; length][..], &[last, Waits]].concat();
            explore(Fifo, Holds, &roles, Some(2));
            explore(Barging, Holds, &roles, Some(2));
        }
    }
}

/// The successor's splice succeeds after the seat has come back, registered and left again. The
/// aborted nodes use up its slot's hops, so that it has been woken and has nothing out.
#[test]
fn a_seat_comes_and_goes_during_its_splice() {
    let roles = [&[SeatReentersAndAborts], &[HasAborted; 9][..], &[PollsAgain]].concat();
    explore(Fifo, Holds, &roles, Some(2));
}

/// A helper that passes one absent seat runs the steps of the next while its owner moves.
#[test]
fn a_run_of_reserved_seats() {
    for role in [ReservedReturns, ReservedLeaves, ReservedStepsAway, ReservedDropsWhileWaiting] {
        for lock in LOCKS {
            explore(lock, Unlocks, &[ReservedStaysAway, role, ReservedStaysAway, Waits], Some(3));
            explore(lock, Unlocks, &[Aborts, ReservedStaysAway, role, Waits], Some(2));
        }
    }
}

#[test]
fn the_last_arc_against_each_role() {
    for (lock, head) in UNLOCKS {
        for role in Role::ACTIVE {
            scene(lock, head, &[role]).explore_last_arc(two_threads(lock));
        }
    }
}

#[test]
fn the_last_arc_against_each_pair() {
    for (lock, first, second) in pairs().filter(|(lock, ..)| *lock != Starving) {
        scene(lock, HasUnlocked, &[first, second]).explore_last_arc(Some(3));
    }
}
