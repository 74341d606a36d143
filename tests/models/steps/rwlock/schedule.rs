//! Random schedules of readers and writers, with the invariants checked after every step.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::task::Poll;

use crate::limits::{MAX_OVERTAKES, READS_PER_OVERTAKE};
use fastrand::Rng;

use super::counted::{BARGING_CANCEL, BARGING_UNLOCK};
use super::ghost::Ghost;
use super::{BARGING, Guard, Kind, Lock, fifo, try_take, wait};
use crate::ghost::{Actor, Call};
use crate::raw::Fairness;
use crate::sys::{AtomicU32, OBSERVER, Observer, Step, Touch, counts};
use crate::tally::{SIGNALS, note};
use crate::tasks::{MAX_TASKS, Tasks, each_seed, pause};

const ATTEMPTS: usize = 6;

#[derive(Default)]
struct State {
    call: Cell<Option<Call>>,
    writes: Cell<bool>,
    /// While it waits, the time by which it had its place.
    placed: Cell<Option<usize>>,
}

struct World {
    lock: Lock,
    kind: Kind,
    ghost: RefCell<Ghost>,
    tasks: Tasks,
    actors: [State; MAX_TASKS],
    readers: Cell<u32>,
    is_written: Cell<bool>,
    has_begun: Cell<bool>,
}

impl Observer for World {
    fn before(&self) {
        self.ghost.borrow_mut().queue.gone_seen = None;
        if self.has_begun.get() {
            self.tasks.step();
        }
    }

    fn after(&self, step: Step) {
        let call = self.me().call.get().expect("a step is part of a call");
        // Others take a waiter's steps, as they do a reserved seat's.
        let reserved = self.kind.order == Fairness::Fifo && call != Call::TryLock;
        self.ghost
            .borrow_mut()
            .step(Actor { id: self.tasks.current(), has_seat: false, reserved, call }, step);
    }

    fn node(&self, made: bool) {
        self.ghost.borrow_mut().queue.node(made);
    }

    fn number(&self, number: *const AtomicU32, old: u32, new: u32) {
        self.ghost.borrow_mut().number(self.tasks.current(), number, old, new);
    }

    fn waiter(&self, nth: u32, touch: Touch) {
        self.ghost.borrow_mut().waiter(self.tasks.current(), nth, touch);
    }
}

impl World {
    fn me(&self) -> &State {
        &self.actors[self.tasks.current()]
    }

    fn call<R>(&self, kind: Call, call: impl FnOnce() -> R) -> R {
        self.me().call.set(Some(kind));
        self.ghost.borrow_mut().begin_call(self.tasks.current());
        let result = call();
        self.ghost.borrow_mut().queue.raised(self.tasks.current());
        self.me().call.set(None);
        result
    }

    /// However the others move meanwhile, a barging lock takes at most `bound` steps for this.
    fn leave(&self, bound: usize, leave: impl FnOnce()) {
        self.me().placed.set(None);
        let steps = self.tasks.steps_in(|| self.call(Call::Leave, leave));
        assert!(steps <= bound || self.kind.order == Fairness::Fifo, "{steps} steps");
    }

    /// Returns the time.
    fn begin_attempt(&self, writes: bool) -> usize {
        self.me().writes.set(writes);
        self.ghost.borrow_mut().begin_attempt(self.tasks.current());
        self.tasks.now()
    }

    /// Checks whom the holder has passed, of those who had a place when it asked for the lock.
    ///
    /// A FIFO lock lets only a reader pass, and only readers. A barging lock counts whoever passes,
    /// except for a reader that slips in just as the last waiter takes the gate, and for
    /// `try_read`. Neither of those takes the gate, so they cost no waiter a race.
    fn check_order(&self, asked: usize, is_try: bool) {
        self.me().placed.set(None);
        let is_counted = self.ghost.borrow().is_counted[self.tasks.current()];
        for passed in self.actors.iter().filter(|it| it.placed.get().is_some_and(|at| at < asked)) {
            let are_readers = !self.me().writes.get() && !passed.writes.get();
            if self.kind.order == Fairness::Fifo {
                assert!(are_readers, "an earlier waiter was passed");
            } else if is_counted {
                note(if passed.writes.get() { "a writer is passed" } else { "a reader is passed" });
            } else {
                let is_running = passed.call.get().is_some();
                assert!(!self.me().writes.get() && (is_try || is_running), "an uncounted overtake");
            }
        }
    }

    fn hold(&self, mut guard: Guard<'_>, random: &mut Rng) {
        let linger = |random: &mut Rng| (0..random.u8(..12)).for_each(|_| pause());
        assert!(!self.is_written.get(), "a holder beside a writer");
        if let Guard::Write(_) = guard {
            assert_eq!(self.readers.get(), 0, "a writer beside a reader");
            self.is_written.set(true);
            linger(random);
            self.is_written.set(false);
            if random.u8(..4) != 0 {
                return self.leave(BARGING_UNLOCK, || drop(guard));
            }
        }
        assert!(self.readers.replace(self.readers.get() + 1) < self.kind.max_readers);
        guard = self.call(Call::Leave, || guard.downgrade());
        linger(random);
        self.readers.set(self.readers.get() - 1);
        self.leave(BARGING_UNLOCK, || drop(guard));
    }

    /// Polls until the lock comes, or gives up: at random, or at once unless it `is_patient`. Says
    /// whether the lock came.
    fn attempt(&self, random: &mut Rng, writes: bool, is_patient: bool) -> bool {
        let (asked, mut waker) = (self.begin_attempt(writes), self.tasks.new_waker());
        let mut wait = wait(&self.lock, writes);
        loop {
            let cx = &mut self.tasks.context(random, &waker);
            if let Poll::Ready(guard) = self.call(Call::Poll, || wait.as_mut().poll(cx)) {
                self.check_order(asked, false);
                self.hold(guard, random);
                return true;
            }
            if self.kind.order == Fairness::Fifo
                || self.ghost.borrow().has_place(self.tasks.current())
            {
                self.me().placed.set(self.me().placed.get().or(Some(self.tasks.now())));
            }
            if !is_patient || !self.tasks.persists(random, &mut waker) {
                self.leave(BARGING_CANCEL, || drop(wait));
                return false;
            }
        }
    }

    /// Takes the lock for as long as that needs no yield, while a waiter cannot run.
    fn overtake(&self, random: &mut Rng) {
        if self.actors.iter().any(|it| it.placed.get().is_some() && it.call.get().is_none()) {
            self.tasks.alone(|| {
                let (mix, mut passes) = (random.u8(..3), [0; 2]);
                loop {
                    let writes = if mix < 2 { mix == 1 } else { random.bool() };
                    if !self.attempt(random, writes, false) {
                        break;
                    }
                    passes[usize::from(writes)] += 1;
                    let overtakes = passes[0] / READS_PER_OVERTAKE + passes[1];
                    assert!(overtakes <= MAX_OVERTAKES, "a waiter is passed too often");
                }
                assert!(passes[0] <= MAX_OVERTAKES * READS_PER_OVERTAKE, "too many reads pass");
                match passes {
                    [_, MAX_OVERTAKES] => note("writes pass as often as they may"),
                    [reads, _] if reads > (MAX_OVERTAKES - 1) * READS_PER_OVERTAKE => {
                        note("reads pass as often as they may")
                    }
                    _ => {}
                }
            });
        }
    }

    fn run_actor(&self, mut random: Rng) {
        for _ in 0..ATTEMPTS {
            let writes = random.u8(..5) < 2;
            if random.u8(..4) == 0 {
                let asked = self.begin_attempt(writes);
                let guard = self.call(Call::TryLock, || try_take(&self.lock, writes));
                if let Some(guard) = guard {
                    self.check_order(asked, true);
                    self.hold(guard, &mut random);
                }
            } else if self.attempt(&mut random, writes, true)
                && self.kind.order == Fairness::Barging
                && random.bool()
            {
                self.overtake(&mut random);
            }
        }
    }

    fn check(&self) {
        let ghost = self.ghost.borrow();
        // Only a barging waiter in the queue sleeps as a mutex's does.
        let is_barging = self.kind.order == Fairness::Barging;
        ghost.queue.check(|id| is_barging && self.tasks.is_asleep(id) && !ghost.holds_queue(id));
        if self.actors.iter().all(|actor| actor.call.get().is_none()) {
            ghost.check_at_rest();
        }
    }
}

fn run(mut random: Rng, kind: Kind) {
    let world = Rc::new(World {
        lock: kind.lock(),
        kind,
        ghost: RefCell::new(Ghost::new(kind)),
        tasks: Tasks::new(&mut random),
        actors: Default::default(),
        readers: Cell::new(0),
        is_written: Cell::new(false),
        has_begun: Cell::new(false),
    });
    OBSERVER.set(Some(world.clone()));
    // The ghost tells the lock's words apart by these calls.
    world.call(Call::TryLock, || [false, true].map(|writes| drop(try_take(&world.lock, writes))));
    world.has_begun.set(true);
    world.tasks.run(&mut random, &|_, random| world.run_actor(random), || world.check());
    OBSERVER.take();
    world.ghost.borrow().check_idle();
    drop(world);
    assert_eq!(counts().cells, 0);
}

const NEXT_IN: [&str; 5] = [
    "a wait in `next_in`",
    "room is made as a waiter registers",
    "the next in is woken",
    "a waiter leaves `next_in`",
    "budget spent",
];

#[test]
fn the_invariants_hold_for_a_fifo_lock() {
    let common = [&NEXT_IN[..], &SIGNALS[..1], &["a writer that did not queue comes in"]].concat();
    // The last has room for every task.
    for kind in [1, 2, 100].map(fifo) {
        let tally = each_seed(kind, &common, |random| run(random, kind));
        for rare in SIGNALS.iter().chain(&["the next in is woken in vain", "try_lock leaves"]) {
            assert!(tally.contains_key(rare), "never reached: {rare}");
        }
    }
}

#[test]
fn the_invariants_hold_for_a_barging_lock() {
    let passing = [
        "a reader is passed",
        "a writer is passed",
        "reads pass as often as they may",
        "writes pass as often as they may",
        "gate saved",
        "spin won",
        "spin failed",
    ];
    each_seed(BARGING, &[&NEXT_IN[..], &passing].concat(), |random| run(random, BARGING));
}
