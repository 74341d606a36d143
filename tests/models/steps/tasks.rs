//! A seeded random scheduler. Each task is a coroutine that is suspended before every step.

use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Waker};

use fastrand::Rng;
use generator::Gn;
use helpers::hook::{Event, hooked_waker};
use helpers::knob::knob;

use crate::executor::{BUDGET, Budget};
use crate::spin::LOOKS;
use crate::sys::wake_step;
use crate::tally::{Tally, reaching};

pub const MAX_TASKS: usize = 6;
const STACK_WORDS: usize = 0x8000;

#[derive(Default)]
struct Task {
    steps: Cell<usize>,
    /// Set by a wake, and cleared before a poll.
    woken: RefCell<Arc<AtomicBool>>,
    /// It takes no step until it is woken.
    parked: Cell<bool>,
    budget: Cell<Budget>,
}

pub struct Tasks {
    tasks: Vec<Task>,
    /// What a poll finds unless the budget is spent.
    budget: Budget,
    current: Cell<usize>,
    clock: Cell<usize>,
    is_alone: Cell<bool>,
}

/// The coroutines that can yield from inside a callee have to be `Send`.
struct OnThisThread<'a>(&'a dyn Fn(usize, Rng));

// SAFETY: `run` resumes and drops its coroutines on the thread that made them.
unsafe impl Send for OnThisThread<'_> {}

/// Lets other tasks run.
pub fn pause() {
    #[expect(deprecated, reason = "the scoped form cannot yield from inside a callee")]
    generator::yield_with(());
}

/// Runs `schedule` for `SCHEDULES` seeds, which must reach each of the `common` events once in ten
/// schedules on average.
pub fn each_seed(name: impl std::fmt::Debug, common: &[&str], schedule: impl Fn(Rng)) -> Tally {
    let schedules = knob("SCHEDULES", 2_000);
    reaching(common, schedules / 10, || {
        for seed in 0..schedules as u64 {
            // The test harness shows this only for a failure.
            println!("{name:?}, seed {seed}");
            schedule(Rng::with_seed(seed));
        }
    })
}

impl Tasks {
    /// Chooses how many tasks there are, whether their executor has a budget, and how long they
    /// spin.
    pub fn new(random: &mut Rng) -> Self {
        LOOKS.set(random.usize(..=3));
        Self {
            tasks: (0..random.usize(2..=MAX_TASKS)).map(|_| Task::default()).collect(),
            budget: if random.bool() { Budget::Left } else { Budget::Absent },
            current: Cell::new(0),
            clock: Cell::new(0),
            is_alone: Cell::new(false),
        }
    }

    pub fn count(&self) -> usize {
        self.tasks.len()
    }

    pub fn current(&self) -> usize {
        self.current.get()
    }

    pub fn now(&self) -> usize {
        self.clock.get()
    }

    fn me(&self) -> &Task {
        &self.tasks[self.current()]
    }

    pub fn is_woken(&self, id: usize) -> bool {
        self.tasks[id].woken.borrow().load(Relaxed)
    }

    pub fn is_asleep(&self, id: usize) -> bool {
        self.tasks[id].parked.get() && !self.is_woken(id)
    }

    /// Comes before each step.
    pub fn step(&self) {
        pause();
        self.me().steps.set(self.me().steps.get() + 1);
    }

    /// How many steps the current task takes in `call`.
    pub fn steps_in(&self, call: impl FnOnce()) -> usize {
        let before = self.me().steps.get();
        call();
        self.me().steps.get() - before
    }

    /// Keeps every other task from running during `work`, as a task on their thread would.
    pub fn alone(&self, work: impl FnOnce()) {
        self.is_alone.set(true);
        work();
        self.is_alone.set(false);
    }

    /// A new waker for the current task. Its earlier ones no longer reach it.
    pub fn new_waker(&self) -> Waker {
        let woken = Arc::new(AtomicBool::new(false));
        self.me().woken.replace(Arc::clone(&woken));
        hooked_waker(move |event| {
            if event == Event::Wake {
                wake_step();
                woken.store(true, Relaxed);
            }
        })
    }

    /// Begins a poll. If there is a budget, one poll in four finds it spent.
    pub fn context<'w>(&self, random: &mut Rng, waker: &'w Waker) -> Context<'w> {
        let is_spent = self.budget == Budget::Left && random.u8(..4) == 0;
        self.me().budget.set(if is_spent { Budget::Spent } else { self.budget });
        BUDGET.set(self.me().budget.get());
        self.me().woken.borrow().store(false, Relaxed);
        Context::from_waker(waker)
    }

    /// Follows a poll that was pending, and says whether to poll again or to give up. The next poll
    /// may come of a wake, of nothing, or with a new waker.
    pub fn persists(&self, random: &mut Rng, waker: &mut Waker) -> bool {
        (0..random.u8(..4)).for_each(|_| pause());
        match random.u8(..8) {
            0..3 => return false,
            3 => *waker = self.new_waker(),
            4 => {}
            _ => {
                self.me().parked.set(true);
                pause();
                self.me().parked.set(false);
            }
        }
        true
    }

    /// Runs `task` once for each task's number, and `check` after every step.
    pub fn run(&self, random: &mut Rng, task: &dyn Fn(usize, Rng), check: impl Fn()) {
        let coroutine = |id| {
            let (task, random) = (OnThisThread(task), random.fork());
            Gn::<()>::new_opt(STACK_WORDS, move || { task }.0(id, random))
        };
        // A failed check must not unwind the suspended tasks, whose destructors would take steps.
        let mut coroutines: ManuallyDrop<Vec<_>> =
            ManuallyDrop::new((0..self.count()).map(coroutine).collect());

        while coroutines.iter().any(|coroutine| !coroutine.is_done()) {
            let runnable = |&id: &usize| !coroutines[id].is_done() && !self.is_asleep(id);
            // Staying with one task leaves the others stalled in the middle of a call.
            if !runnable(&self.current()) || !self.is_alone.get() && random.bool() {
                let runnable: Vec<usize> = (0..self.count()).filter(runnable).collect();
                self.current.set(random.choice(runnable).expect("every waiter is asleep"));
            }
            self.clock.set(self.now() + 1);
            BUDGET.set(self.me().budget.get());
            coroutines[self.current()].resume();
            check();
        }
        drop(ManuallyDrop::into_inner(coroutines));
    }
}
