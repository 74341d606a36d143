//! Seeded random schedules. Each actor is a coroutine that is suspended before every step.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::mem::ManuallyDrop;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Waker};

use fastrand::Rng;
use generator::Gn;

use crate::counted::{abort_bound, retire_bound, unlock_bound};
use crate::ghost::{Actor, Call, Ghost};
use crate::hook::{Event, hooked_waker};
use crate::knob::knob;
use crate::observe::Caller;
use crate::raw::{Held, Kind, Observed, Order, Seat, Wait};
use crate::sys::{OBSERVER, Observer, Step, counts, wake_step};

const ATTEMPTS: usize = 6;
const STACK_WORDS: usize = 0x8000;

#[derive(Default)]
struct State {
    actor: Cell<Actor>,
    steps: Cell<usize>,
    /// Set by a wake, and cleared before a poll.
    woken: RefCell<Arc<AtomicBool>>,
    /// It takes no step until it is woken.
    parked: Cell<bool>,
    /// While it waits, the time by which it had its place.
    placed: Cell<Option<usize>>,
}

struct World {
    queue: Observed,
    order: Order,
    ghost: RefCell<Ghost>,
    actors: Vec<State>,
    current: Cell<usize>,
    clock: Cell<usize>,
    held: Cell<bool>,
    /// With no reserved seat about, each abort and unlock has a worst-case bound.
    bounded: bool,
}

/// The coroutines that can yield from inside a callee have to be `Send`.
struct OnThisThread(Rc<World>);

// SAFETY: `run` resumes and drops its coroutines on the thread that made them.
unsafe impl Send for OnThisThread {}

fn pause() {
    #[expect(deprecated, reason = "the scoped form cannot yield from inside a callee")]
    generator::yield_with(());
}

impl Observer for World {
    fn before(&self) {
        self.ghost.borrow_mut().gone_seen = None;
        pause();
        self.me().steps.set(self.me().steps.get() + 1);
    }

    fn after(&self, step: Step) {
        self.ghost.borrow_mut().step(self.me().actor.get(), step);
    }

    fn node(&self, made: bool) {
        self.ghost.borrow_mut().node(made);
    }
}

impl World {
    fn me(&self) -> &State {
        &self.actors[self.current.get()]
    }

    fn is_asleep(&self, id: usize) -> bool {
        self.actors[id].parked.get() && !self.actors[id].woken.borrow().load(Relaxed)
    }

    /// Makes a call into the lock. Whatever flag it took out, it has raised when it returns.
    fn call<R>(&self, kind: Call, call: impl FnOnce() -> R) -> R {
        self.me().actor.set(Actor { call: kind, ..self.me().actor.get() });
        let result = call();
        self.ghost.borrow_mut().raised(self.current.get());
        result
    }

    /// However the other actors move meanwhile, `call` takes at most `bound` steps.
    fn wait_free(&self, kind: Call, bound: usize, call: impl FnOnce()) {
        let before = self.me().steps.get();
        self.call(kind, call);
        assert!(!self.bounded || self.me().steps.get() - before <= bound);
    }

    /// A new waker for the current actor. Its earlier ones no longer reach it.
    fn new_waker(&self) -> Waker {
        let woken = Arc::new(AtomicBool::new(false));
        self.me().woken.replace(Arc::clone(&woken));
        hooked_waker(move |event| {
            if event == Event::Wake {
                wake_step();
                woken.store(true, Relaxed);
            }
        })
    }

    /// Holds the lock for a while, having asked for this place at the time `asked`.
    ///
    /// This is airline order: nobody is passed who had a place before the holder asked for its
    /// own. A plain future asks anew each time, which makes it FIFO.
    fn hold(&self, held: Held<&Observed>, asked: usize) {
        self.me().placed.set(None);
        let passed = |other: &State| other.placed.get().is_some_and(|placed| placed < asked);
        let in_order = !self.actors.iter().any(passed);
        assert!(in_order || self.order == Order::Barging, "an earlier waiter was passed");
        assert!(!self.held.replace(true), "two holders");
        pause();
        self.held.set(false);
        self.wait_free(Call::Leave, unlock_bound(self.order), || drop(held));
    }

    /// Polls until the lock comes, or gives up at random. `poll` also says whether the attempt
    /// regained a place, whose two times are then still in `place`.
    fn attempt<'q>(
        &self,
        random: &mut Rng,
        place: &mut [usize; 2],
        mut poll: impl FnMut(&mut Context<'_>) -> (Poll<Held<&'q Observed>>, bool),
    ) {
        let (me, began) = (self.me(), self.clock.get());
        let mut waker = self.new_waker();
        self.ghost.borrow_mut().forget_races(self.current.get());
        loop {
            me.woken.borrow().store(false, Relaxed);
            let (poll, regained) = self.call(Call::Poll, || poll(&mut Context::from_waker(&waker)));
            if me.placed.get().is_none() && !regained {
                *place = [began, self.clock.get()];
            }
            if let Poll::Ready(held) = poll {
                return self.hold(held, place[0]);
            }
            me.placed.set(Some(place[1]));
            (0..random.u8(..4)).for_each(|_| pause());
            match random.u8(..8) {
                0..3 => return me.placed.set(None),
                3 => waker = self.new_waker(),
                4 => {}
                _ => {
                    me.parked.set(true);
                    pause();
                    me.parked.set(false);
                }
            }
        }
    }

    fn run_actor(&self, kind: Option<Kind>, mut random: Rng) {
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
                let asked = self.clock.get();
                if let Some(held) = self.call(Call::TryLock, || Held::<_>::try_take(queue, Caller))
                {
                    self.hold(held, asked);
                }
            } else {
                let mut wait = Wait::new(queue, Caller);
                self.attempt(&mut random, &mut place, |cx| (wait.poll(cx), false));
                self.wait_free(Call::Leave, abort_bound(self.order), || drop(wait));
            }
        }
        self.wait_free(Call::Retire, retire_bound(self.order), || drop(seat));
    }
}

/// Runs one schedule with actors of the given kinds, and returns the kinds of step that it took.
fn run(seed: u64, order: Order, choices: &[Option<Kind>]) -> BTreeSet<&'static str> {
    let mut random = Rng::with_seed(seed);
    let kinds: Vec<_> =
        (0..random.usize(2..=6)).map(|_| choices[random.usize(..choices.len())]).collect();
    let state = |(id, kind): (usize, &Option<Kind>)| {
        let actor = Actor { id, reserved: matches!(kind, Some(Kind::Reserved)), call: Call::Leave };
        State { actor: Cell::new(actor), ..State::default() }
    };
    let actors: Vec<State> = kinds.iter().enumerate().map(state).collect();
    let world = Rc::new(World {
        bounded: actors.iter().all(|state| !state.actor.get().reserved),
        queue: Observed::new(order),
        order,
        ghost: RefCell::new(Ghost::new(order)),
        actors,
        current: Cell::new(0),
        clock: Cell::new(0),
        held: Cell::new(false),
    });
    crate::executor::IS_BUDGETED.set(seed % 2 == 0);
    OBSERVER.set(Some(world.clone()));
    let coroutine = |&kind| {
        let (world, random) = (OnThisThread(Rc::clone(&world)), random.fork());
        Gn::<()>::new_opt(STACK_WORDS, move || { world }.0.run_actor(kind, random))
    };
    // A failed check must not unwind the suspended actors, whose destructors would take steps.
    let mut coroutines = ManuallyDrop::new(kinds.iter().map(coroutine).collect::<Vec<_>>());

    while coroutines.iter().any(|coroutine| !coroutine.is_done()) {
        let runnable = |&id: &usize| !coroutines[id].is_done() && !world.is_asleep(id);
        let runnable: Vec<usize> = (0..kinds.len()).filter(runnable).collect();
        // Staying with one actor leaves the others stalled in the middle of a call.
        if random.bool() || !runnable.contains(&world.current.get()) {
            world.current.set(random.choice(runnable).expect("every waiter is asleep"));
        }
        world.clock.set(world.clock.get() + 1);
        coroutines[world.current.get()].resume();
        world.ghost.borrow().check(|id| world.is_asleep(id));
    }
    drop(ManuallyDrop::into_inner(coroutines));
    OBSERVER.take();
    let seen = world.ghost.take().seen;
    drop(world);
    assert_eq!(counts().cells, 0);
    seen
}

/// Runs `SCHEDULES` seeds for each order. They must take every kind of step in `expected` and in
/// that order's own list, and no other.
fn run_all(choices: &[Option<Kind>], expected: &[&[&str]]) {
    for (order, own) in [(Order::Fifo, FIFO_STEPS), (Order::Barging, BARGING_STEPS)] {
        let mut seen = BTreeSet::new();
        for seed in 0..knob("SCHEDULES", 2_000) as u64 {
            // The test harness shows this only for a failure.
            println!("{order:?}, seed {seed}");
            seen.extend(run(seed, order, choices));
        }
        assert_eq!(seen, expected.concat().iter().chain(own).copied().collect());
    }
}

const PLAIN_STEPS: &[&str] = &[
    "no news",
    "line 2",
    "listen",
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
    "probe marks its node",
    "probe leaves",
];

const BARGING_STEPS: &[&str] = &[
    "open gate taken",
    "saved gate taken",
    "line 9 takes the gate",
    "gate opened",
    "gate opened by the head",
    "gate offered",
    "gate saved",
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
    run_all(&[None, Some(Kind::Ordinary)], &[PLAIN_STEPS, SEAT_STEPS]);
}

#[test]
fn the_invariant_holds_with_reserved_seats() {
    run_all(&[None, Some(Kind::Ordinary), Some(Kind::Reserved)], &[PLAIN_STEPS, SEAT_STEPS]);
}
