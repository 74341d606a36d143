//! Random schedules of a mutex's users, with the invariant checked after every step.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;
use std::task::{Context, Poll};

use crate::limits::MAX_OVERTAKES;
use fastrand::Rng;

use crate::counted::{abort_bound, retire_bound, unlock_bound};
use crate::executor::{BUDGET, Budget, has_budget};
use crate::ghost::{Actor, Call, Ghost};
use crate::mutex::{Observed, RawGuard, Wait};
use crate::observe::Caller;
use crate::packing::overtakes;
use crate::raw::{Fairness, Seat, SeatKind};
use crate::spin::SPINS;
use crate::sys::{OBSERVER, Observer, Operation, Step, counts};
use crate::tally::note;
use crate::tasks::{Tasks, each_seed, pause};

const ATTEMPTS: usize = 6;

#[derive(Default)]
struct State {
    actor: Cell<Actor>,
    /// While it waits, the time by which it had its place.
    placed: Cell<Option<usize>>,
    /// Whether its latest poll saw an open gate at the limit on overtakes.
    met_limit: Cell<bool>,
}

struct World {
    queue: Observed,
    order: Fairness,
    ghost: RefCell<Ghost>,
    tasks: Tasks,
    actors: Vec<State>,
    held: Cell<bool>,
    /// With no reserved seat about, each abort and unlock has a worst-case bound.
    bounded: bool,
}

impl Observer for World {
    fn before(&self) {
        self.ghost.borrow_mut().gone_seen = None;
        self.tasks.step();
    }

    fn after(&self, step: Step) {
        if (step.access, overtakes(step.old)) == (Operation::Load, Some(MAX_OVERTAKES)) {
            self.me().met_limit.set(true);
        }
        self.ghost.borrow_mut().step(self.me().actor.get(), step);
    }

    fn node(&self, made: bool) {
        self.ghost.borrow_mut().node(made);
    }
}

impl World {
    fn me(&self) -> &State {
        &self.actors[self.tasks.current()]
    }

    /// Makes a call into the lock. Whatever flag it took out, it has raised when it returns.
    fn call<R>(&self, kind: Call, call: impl FnOnce() -> R) -> R {
        self.me().actor.set(Actor { call: kind, ..self.me().actor.get() });
        let result = call();
        self.ghost.borrow_mut().raised(self.tasks.current());
        result
    }

    /// However the other actors move meanwhile, `call` takes at most `bound` steps.
    fn wait_free(&self, kind: Call, bound: usize, call: impl FnOnce()) {
        let steps = self.tasks.steps_in(|| self.call(kind, call));
        assert!(!self.bounded || steps <= bound);
    }

    /// Holds the lock for a while, having asked for this place at the time `asked`.
    ///
    /// This is airline order: nobody is passed who had a place before the holder asked for its
    /// own. A plain future asks anew each time, which makes it FIFO.
    fn hold(&self, held: RawGuard<&Observed>, asked: usize) {
        self.me().placed.set(None);
        let passed = |other: &State| other.placed.get().is_some_and(|placed| placed < asked);
        let in_order = !self.actors.iter().any(passed);
        assert!(in_order || self.order == Fairness::Barging, "an earlier waiter was passed");
        assert!(!self.held.replace(true), "two holders");
        pause();
        self.held.set(false);
        self.wait_free(Call::Leave, unlock_bound(self.order), || drop(held));
    }

    fn try_lock(&self) -> bool {
        let asked = self.tasks.now();
        let held = self.call(Call::TryLock, || RawGuard::try_take(&self.queue, Caller));
        held.map(|held| self.hold(held, asked)).is_some()
    }

    /// Now and then, takes a gate past the waiters so often that the next waits have to give way.
    fn overtake(&self, random: &mut Rng) {
        let is_awaited = self.actors.iter().any(|other| other.placed.get().is_some());
        if self.order == Fairness::Barging && is_awaited && random.bool() {
            self.tasks.alone(|| _ = (0..MAX_OVERTAKES).all(|_| self.try_lock()));
        }
    }

    /// Polls until the lock comes, or gives up at random. `poll` also says whether the attempt
    /// regained a place, whose two times are then still in `place`.
    fn attempt<'q>(
        &self,
        random: &mut Rng,
        place: &mut [usize; 2],
        mut poll: impl FnMut(&mut Context<'_>) -> (Poll<RawGuard<&'q Observed>>, bool),
    ) {
        let (me, id, began) = (self.me(), self.tasks.current(), self.tasks.now());
        let mut waker = self.tasks.new_waker();
        self.ghost.borrow_mut().forget_races(id);
        loop {
            me.met_limit.set(false);
            let cx = &mut self.tasks.context(random, &waker);
            let (poll, regained) = self.call(Call::Poll, || poll(cx));
            if me.placed.get().is_none() && !regained {
                *place = [began, self.tasks.now()];
            }
            if let Poll::Ready(held) = poll {
                self.hold(held, place[0]);
                return self.overtake(random);
            }
            if me.met_limit.get() && has_budget() && self.tasks.is_woken(id) {
                note(GIVING_WAY[usize::from(BUDGET.get() == Budget::Left)]);
            }
            me.placed.set(Some(place[1]));
            if !self.tasks.persists(random, &mut waker) {
                return me.placed.set(None);
            }
        }
    }

    fn run_actor(&self, kind: Option<SeatKind>, mut random: Rng) {
        let queue = &self.queue;
        let mut seat = kind.map(|kind| Seat::new(queue, kind, Caller));
        let mut place = [0; 2];
        for _ in 0..ATTEMPTS {
            if let Some((seat, kind)) = seat.as_mut().zip(kind) {
                self.attempt(&mut random, &mut place, |cx| (seat.poll(cx), seat.regained()));
                self.wait_free(Call::Leave, abort_bound(self.order), || seat.abort());
                (0..random.u8(..12)).for_each(|_| pause());
                if random.u8(..4) == 0 {
                    self.wait_free(Call::Retire, retire_bound(self.order) + 1, || {
                        *seat = Seat::new(queue, kind, Caller)
                    });
                }
            } else if random.u8(..4) == 0 {
                self.try_lock();
            } else {
                let mut wait = Wait::new(queue, Caller);
                self.attempt(&mut random, &mut place, |cx| (wait.poll(cx), false));
                self.wait_free(Call::Leave, abort_bound(self.order), || drop(wait));
            }
        }
        self.wait_free(Call::Retire, retire_bound(self.order), || drop(seat));
    }
}

/// Runs one schedule with actors of the given kinds.
fn run(mut random: Rng, order: Fairness, choices: &[Option<SeatKind>]) {
    let tasks = Tasks::new(&mut random);
    let kinds: Vec<_> =
        (0..tasks.count()).map(|_| choices[random.usize(..choices.len())]).collect();
    let state = |(id, kind): (usize, &Option<SeatKind>)| {
        let reserved = matches!(kind, Some(SeatKind::Reserved));
        let actor = Actor { id, has_seat: kind.is_some(), reserved, call: Call::Leave };
        State { actor: Cell::new(actor), ..State::default() }
    };
    let actors: Vec<State> = kinds.iter().enumerate().map(state).collect();
    let world = Rc::new(World {
        bounded: actors.iter().all(|state| !state.actor.get().reserved),
        queue: Observed::new(order),
        order,
        ghost: RefCell::new(Ghost::new(order)),
        tasks,
        actors,
        held: Cell::new(false),
    });
    OBSERVER.set(Some(world.clone()));
    world.tasks.run(&mut random, &|id, random| world.run_actor(kinds[id], random), || {
        world.ghost.borrow().check(|id| world.tasks.is_asleep(id));
    });
    OBSERVER.take();
    drop(world);
    assert_eq!(counts().cells, 0);
}

/// Runs the schedules for each order. They must take every kind of step in `expected` and in that
/// order's own list, and no other. Each way to spin and to yield must be common.
fn run_all(choices: &[Option<SeatKind>], expected: &[&[&str]]) {
    let barging = [&["budget spent", "overtakes stop a newcomer"][..], &GIVING_WAY, &SPINS];
    for (order, own, common) in [
        (Fairness::Fifo, FIFO_STEPS, vec!["budget spent"]),
        (Fairness::Barging, BARGING_STEPS, barging.concat()),
    ] {
        let tally = each_seed(order, &common, |random| run(random, order, choices));
        let expected = BTreeSet::from_iter([&expected.concat(), own, &common].concat());
        assert_eq!(BTreeSet::from_iter(tally.into_keys()), expected);
    }
}

const GIVING_WAY: [&str; 2] = ["gives way with no budget", "gives way with a budget"];

const PLAIN_STEPS: &[&str] = &[
    "no news",
    "line 2",
    "register",
    "line 6 splices",
    "slot taken to forward",
    "slot forwarded",
    "slot handed back",
    "line 9",
    "line 9 splices",
    "unlink",
    "line 10",
];

const FIFO_STEPS: &[&str] = &[
    "fast lock",
    "line 2 on a free lock",
    "line 6 finds the token",
    "sentinel reset",
    "fast exit",
    "line 7",
    "line 9 finds the token",
    "try_lock writes trying",
    "try_lock leaves",
];

const BARGING_STEPS: &[&str] = &[
    "open gate taken",
    "saved gate taken",
    "line 9 takes the gate",
    "gate opened",
    "gate opened by the head",
    "gate offered",
    "gate saved",
    "turn passed on",
    "turn kept by a barger",
    "turn inherited",
    "gate taken by a starving head's flag",
];

const SEAT_STEPS: &[&str] = &[
    "line 1, place regained",
    "line 1, place lost",
    "line 6 splices a seat",
    "line 9 splices a seat",
    "retire, still queued",
    "retire, spliced out",
];

#[test]
fn the_invariant_holds_for_plain_futures() {
    run_all(&[None], &[PLAIN_STEPS]);
}

#[test]
fn the_invariant_holds_with_seats() {
    run_all(&[None, Some(SeatKind::Ordinary)], &[PLAIN_STEPS, SEAT_STEPS]);
}

#[test]
fn the_invariant_holds_with_reserved_seats() {
    run_all(
        &[None, Some(SeatKind::Ordinary), Some(SeatKind::Reserved)],
        &[PLAIN_STEPS, SEAT_STEPS],
    );
}
