//! The reader-writer lock's models.
//!
//! A model is a [`Lock`] and a list of [`Role`]s, in the order of their first polls. Those at the
//! front hold the lock, the next waits in `next_in`, and the rest are in the queue. Every model
//! checks exclusion, order, data races, the lifetime of each cell, that whoever has room is let in,
//! and that the lock ends up idle.

mod actor;
mod scene;

use actor::Actor;
use actor::Does::{self, *};
use actor::Lock::{self, *};
use actor::Role::{self, *};
use scene::{Scene, scene};

use crate::executor::Budget;
use crate::tally::{SIGNALS, note, reaching};

const ORDERS: [Lock; 2] = [Fifo, Barging];
const LOCKS: [Lock; 4] = [Fifo, Capped(1), Capped(2), Barging];
/// Each way in which a holder makes room.
const UNLOCKS: [Role; 5] = [R(Leaves), W(Leaves), Q(Leaves), W(Downgrades), Q(Downgrades)];
const ACTS: [Does; 6] = [Arrives, ArrivesAndLeaves, Tries, Leaves, PollsAgain, PollsWithNewWaker];

fn roles() -> impl Iterator<Item = Role> {
    ACTS.into_iter().flat_map(|does| [R(does), W(does)]).chain([W(DowngradesAndLeaves)])
}

/// Each ordered pair of roles. Those who come later have no place, so they only go last.
fn pairs() -> impl Iterator<Item = (Role, Role)> {
    let all = roles().flat_map(|first| roles().map(move |second| (first, second)));
    all.filter(|(first, second)| !first.comes_later() || second.comes_later())
}

/// Everyone reads a gate, which multiplies the executions.
fn bound(lock: Lock, fifo: usize) -> usize {
    fifo - usize::from(!lock.is_fifo())
}

fn explore(lock: Lock, roles: &[Role], preemptions: usize) {
    scene(lock, roles).explore(preemptions);
}

/// The role is in `next_in`, or in the queue behind an idle neighbour, or has one behind it.
#[test]
fn each_role_against_each_unlock() {
    reaching(&[SIGNALS[0], SIGNALS[3], SIGNALS[6], SIGNALS[7], SIGNALS[9]], 10, || {
        for (lock, unlock) in LOCKS.into_iter().flat_map(|lock| UNLOCKS.map(|it| (lock, it))) {
            for role in roles() {
                explore(lock, &[unlock, role], 3);
                for other in [R(Stays), W(Stays)] {
                    explore(lock, &[unlock, other, role], bound(lock, 3));
                    if !role.comes_later() {
                        explore(lock, &[unlock, role, other], bound(lock, 3));
                    }
                }
            }
        }
    });
}

/// Newcomers meet on an idle lock, where a writer may be a writer that did not queue or find the queue taken.
#[test]
fn each_pair_on_an_idle_lock() {
    for (first, second) in pairs().filter(|(first, _)| first.comes_later()) {
        for lock in [Fifo, Capped(1), Barging] {
            explore(lock, &[first, second], bound(lock, 4));
        }
    }
}

/// Neighbours cancel together, in `next_in` and in the queue, and take each other's steps.
#[test]
fn each_pair_under_a_held_lock() {
    reaching(&SIGNALS, 10, || {
        for (first, second) in pairs() {
            for (lock, holder) in [(Fifo, R), (Fifo, Q), (Capped(1), R), (Barging, R), (Barging, W)]
                as [(Lock, fn(Does) -> Role); 5]
            {
                explore(lock, &[holder(Stays), first, second], bound(lock, 3));
                if !second.comes_later() {
                    explore(lock, &[holder(Stays), first, second, R(Stays)], bound(lock, 3));
                }
            }
        }
    });
}

/// The first has been granted the lock, or woken for it, and does not know yet.
#[test]
fn each_pair_with_the_lock_on_offer() {
    for (first, second) in pairs().filter(|(first, _)| !first.comes_later()) {
        let is_passed = matches!(second, R(Arrives | ArrivesAndLeaves));
        for lock in [Fifo, Capped(1), Barging].into_iter().chain(is_passed.then_some(Gated)) {
            explore(lock, &[W(HasLeft), first, second, W(Stays)], bound(lock, 3));
        }
    }
}

#[test]
fn each_pair_against_an_unlock() {
    for (first, second) in pairs() {
        for (lock, unlock) in [(Fifo, Q(Leaves)), (Capped(1), R(Leaves)), (Barging, R(Leaves))] {
            explore(lock, &[unlock, first, second], 1);
        }
    }
}

/// A new reader finds the gate shut, or open with a waiter behind it.
#[test]
fn a_reader_at_the_gate_against_each_unlock() {
    for unlock in UNLOCKS {
        for waiter in [R(Stays), W(Stays), W(PollsAgain), W(Leaves)] {
            explore(
                Gated,
                &[unlock, waiter, R(Arrives)],
                if waiter.does() == Stays { 3 } else { 1 },
            );
        }
    }
}

/// Two readers leave at once, and whichever makes room has to wake it.
#[test]
fn each_role_against_two_readers_that_leave() {
    for role in roles() {
        for lock in [Fifo, Capped(2), Barging] {
            explore(lock, &[R(Leaves), R(Leaves), role, W(Stays)], bound(lock, 2));
        }
    }
}

/// The flag is raised, the owner leaves and the runner registers again, each in a thread of its own.
#[test]
fn three_neighbours_cancel() {
    reaching(&SIGNALS, 10, || {
        for holder in [R(Stays), Q(Stays)] {
            for last in [R(Leaves), W(Leaves), R(PollsWithNewWaker), W(Tries)] {
                explore(Fifo, &[holder, W(Leaves), W(Leaves), last], 2);
            }
        }
    });
}

/// A reader makes room for a writer, which cancels. By the time of the wake, another reader is in
/// and another writer in `next_in`.
#[test]
fn a_late_wake_lets_nobody_in() {
    // Nothing else raises a flag twice here.
    reaching(&["a runner runs again"], 1, || {
        explore(Fifo, &[R(Leaves), W(Leaves), R(Stays), W(Stays)], 3);
        explore(Fifo, &[R(Leaves), W(Leaves), R(Stays), W(Leaves)], 2);
    });
    let outcome = |actors: &[Actor]| {
        if actors[3].alarm.is_due() {
            note("woken in vain");
        }
    };
    reaching(&["woken in vain"], 1, || {
        Scene { outcome, ..scene(Barging, &[R(Leaves), W(Leaves), R(Follows), W(Follows)]) }
            .explore(3);
    });
}

#[test]
fn a_cancelled_writer_admits_the_readers_behind_it() {
    for lock in ORDERS {
        for does in [PollsAgain, PollsWithNewWaker, Leaves] {
            explore(lock, &[R(Stays), W(Leaves), R(does), R(Stays)], 3);
            explore(lock, &[R(Stays), W(Leaves), R(Stays), R(does)], 3);
        }
    }
}

#[test]
fn a_writer_that_is_dropped_at_its_turn_passes_it_on() {
    for lock in ORDERS {
        for next in [R(PollsAgain), W(PollsAgain), R(Arrives), W(Arrives)] {
            explore(lock, &[R(HasLeft), W(Leaves), next], 3);
            explore(lock, &[R(Leaves), W(Leaves), next], bound(lock, 2));
        }
    }
}

#[test]
fn a_downgrade_lets_nobody_pass_a_queued_writer() {
    let outcome = |actors: &[Actor]| assert!(actors[1..].iter().all(Actor::waits));
    for holder in [W(Downgrades), Q(Downgrades)] {
        Scene { outcome, ..scene(Fifo, &[holder, W(PollsAgain), R(PollsAgain)]) }.explore(3);
        explore(Barging, &[holder, W(PollsAgain), R(PollsAgain)], 1);
    }
}

#[test]
fn a_reader_that_finds_the_lock_full_keeps_its_turn() {
    for third in [PollsAgain, PollsWithNewWaker, Leaves] {
        for writer in [PollsAgain, Leaves] {
            explore(Capped(2), &[R(Stays), R(Leaves), R(third), W(writer)], 2);
        }
    }
}

#[test]
fn try_write_never_makes_try_read_fail_beside_a_reader() {
    let outcome =
        |actors: &[Actor]| assert!(actors.iter().all(|it| it.has_entered != it.role.writes()));
    for lock in ORDERS {
        Scene { outcome, ..scene(lock, &[R(Stays), W(Tries), R(Tries)]) }.explore(4);
    }
}

/// The token lies behind the node, so `try_write` has to join the queue to find it.
#[test]
fn newcomers_behind_a_dead_node() {
    let outcome = |actors: &[Actor]| assert!(actors[1..].iter().any(|it| it.has_entered));
    let behind = |roles: &[Role]| Scene { has_dead_node: true, ..scene(Fifo, roles) };
    reaching(&["a aborted node stays"], 100, || {
        Scene { outcome, ..behind(&[Q(HasLeft), W(Tries), W(Tries)]) }.explore(3);
        for role in roles().filter(|role| role.comes_later()) {
            behind(&[Q(HasLeft), W(Tries), role]).explore(3);
            behind(&[Q(Leaves), role]).explore(3);
        }
    });
}

/// Room is made between a waiter's looks at the state.
#[test]
fn each_unlock_against_one_who_spins() {
    reaching(&["spin won", "spin failed"], 100, || {
        for (lock, unlock) in ORDERS.into_iter().flat_map(|lock| UNLOCKS.map(|it| (lock, it))) {
            for role in [R(Arrives), W(Arrives), W(ArrivesAndLeaves)] {
                Scene { looks: 2, ..scene(lock, &[unlock, role]) }.explore(2);
            }
        }
    });
}

/// A FIFO wait yields with the lock in hand, and a barging one at an open gate.
#[test]
fn each_unlock_with_the_budget_spent() {
    for lock in ORDERS {
        reaching(&["budget spent"], 100, || {
            for does in [ArrivesAndPollsAgain, ArrivesAndLeaves, PollsAgain, PollsAndLeaves] {
                for (unlock, role) in
                    UNLOCKS.into_iter().flat_map(|it| [(it, R(does)), (it, W(does))])
                {
                    Scene { budget: Budget::Spent, ..scene(lock, &[unlock, role, R(Stays)]) }
                        .explore(2);
                }
            }
        });
    }
}
