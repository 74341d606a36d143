//! Random programs in which a waker's clone, wake or drop may panic, or make a call of its own.
//! Writers must be alone, nobody may be stranded, and no waker may be left behind.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll, Waker};

use abortable_mutex::RwLock;
use futures::FutureExt;
use proptest::prelude::*;

use super::reference::{CALLERS, Call, calls};
use super::{Access, FREE, Guard, Lock, Read, Wait, Write, room};
use crate::hook::{Event, hooked_waker};
use crate::prelude::repeatable;

/// What a waker does at one of its events.
#[derive(Clone, Copy, Debug)]
enum Mischief {
    Nothing,
    Panic,
    Call(usize, Call),
}

/// The payload of that panic.
struct InAWaker;

enum State {
    Idle,
    Waiting(Access, Wait),
    Holding(Guard),
}

struct Caller {
    /// `None` during a call, so that no waker makes another for the same caller.
    state: Mutex<Option<State>>,
    wakers: [Waker; 2],
    /// Only this one of its wakers wakes it.
    latest: AtomicUsize,
    is_woken: AtomicBool,
}

struct Program {
    lock: Lock,
    max_readers: usize,
    callers: [Caller; CALLERS],
    mischief: Mutex<Vec<Mischief>>,
    /// A second panic in one call may end the process.
    may_panic: AtomicBool,
}

/// `None` if a waker panicked.
fn caught<R>(body: impl FnOnce() -> R) -> Option<R> {
    match catch_unwind(AssertUnwindSafe(body)) {
        Err(panic) if !panic.is::<InAWaker>() => resume_unwind(panic),
        result => result.ok(),
    }
}

impl Program {
    fn new(lock: &Lock, max_readers: usize, mischief: Vec<Mischief>) -> Arc<Self> {
        Arc::new_cyclic(|program: &Weak<Self>| {
            let waker = |caller: usize, which: usize| {
                // A waker that is left behind shows in the lock's count of owners.
                let (program, owner) = (program.clone(), Arc::clone(lock));
                hooked_waker(move |event| {
                    let _owner = &owner;
                    program.upgrade().inspect(|it| it.on_event(caller, which, event));
                })
            };
            let callers = std::array::from_fn(|caller| Caller {
                state: Mutex::new(Some(State::Idle)),
                wakers: [0, 1].map(|which| waker(caller, which)),
                latest: AtomicUsize::new(0),
                is_woken: AtomicBool::new(false),
            });
            let (lock, mischief) = (Arc::clone(lock), Mutex::new(mischief));
            Self { lock, max_readers, callers, mischief, may_panic: AtomicBool::new(false) }
        })
    }

    fn on_event(&self, caller: usize, which: usize, event: Event) {
        let caller = &self.callers[caller];
        if event == Event::Wake && which == caller.latest.load(SeqCst) {
            caller.is_woken.store(true, SeqCst);
        }
        let mischief = self.mischief.lock().unwrap().pop();
        match mischief {
            Some(Mischief::Panic) if self.may_panic.swap(false, SeqCst) => {
                resume_unwind(Box::new(InAWaker));
            }
            Some(Mischief::Call(caller, call)) => self.call(caller, call),
            _ => {}
        }
    }

    fn call(&self, caller: usize, call: Call) {
        use State::{Holding, Idle, Waiting};

        let (lock, caller) = (&self.lock, &self.callers[caller]);
        let Some(state) = caller.state.lock().unwrap().take() else { return };
        let next = caught(|| match (call, state) {
            (Call::Read, Idle) => Waiting(Read, Read.wait(lock)),
            (Call::Write, Idle) => Waiting(Write, Write.wait(lock)),
            (Call::TryRead, Idle) => Read.try_take(lock).map_or(Idle, Holding),
            (Call::TryWrite, Idle) => Write.try_take(lock).map_or(Idle, Holding),
            (Call::Downgrade, Holding(Guard::Right(it))) => Holding(Guard::Left(it.downgrade())),
            (Call::Drop, _) => Idle,
            (_, state) => state,
        });
        let mut state = next.unwrap_or(Idle);
        if let Waiting(_, wait) = &mut state {
            caller.latest.fetch_xor(usize::from(matches!(call, Call::NewWaker)), SeqCst);
            let waker = &caller.wakers[caller.latest.load(SeqCst)];
            caller.is_woken.store(false, SeqCst);
            match caught(|| wait.poll_unpin(&mut Context::from_waker(waker))) {
                Some(Poll::Ready(guard)) => state = Holding(guard),
                Some(Poll::Pending) => {}
                // A poll that panicked is owed no wake.
                None => caller.is_woken.store(true, SeqCst),
            }
        }
        *caller.state.lock().unwrap() = Some(state);
        let readers = self.those(|it| matches!(it, Holding(Guard::Left(_)))).len();
        let writers = self.those(|it| matches!(it, Holding(Guard::Right(_)))).len();
        assert!(matches!((readers, writers), (_, 0) | (0, 1)) && readers <= self.max_readers);
    }

    /// A call that does not come from a waker.
    fn step(&self, caller: usize, call: Call) {
        self.may_panic.store(true, SeqCst);
        self.call(caller, call);
    }

    fn those(&self, test: impl Fn(&State) -> bool) -> Vec<usize> {
        let passes = |caller: &Caller| caller.state.lock().unwrap().as_ref().is_some_and(&test);
        (0..CALLERS).filter(|&caller| passes(&self.callers[caller])).collect()
    }

    /// Polls those who are woken until nobody is, and checks that the rest have a reason to wait.
    fn settle(&self) {
        let is_woken = |&caller: &usize| self.callers[caller].is_woken.load(SeqCst);
        let waiters = || self.those(|it| matches!(it, State::Waiting(..)));
        let mut polls = 0;
        while let Some(caller) = waiters().into_iter().rfind(is_woken) {
            self.step(caller, Call::Read);
            polls += 1;
            assert!(polls < 1_000, "a wait is woken without end");
        }
        let holders = self.those(|it| matches!(it, State::Holding(_))).len();
        let writers = self
            .those(|it| matches!(it, State::Waiting(Write, _) | State::Holding(Guard::Right(_))));
        let is_blocked = holders == self.max_readers || holders > 0 && !writers.is_empty();
        assert!(is_blocked || waiters().is_empty(), "a waiter is stranded");
    }
}

/// `max_readers` of `None` stands for a barging lock.
fn run(max_readers: Option<u32>, calls: &[(usize, Call)], mischief: Vec<Mischief>) {
    let lock =
        Arc::new(max_readers.map_or(RwLock::barging(()), |it| RwLock::with_max_readers((), it)));
    let program = Program::new(&lock, max_readers.map_or(usize::MAX, |it| it as usize), mischief);
    for calls in calls.chunks(30) {
        calls.iter().for_each(|&(caller, call)| program.step(caller, call));
        program.settle();
    }
    while let Some(holder) = program.those(|it| matches!(it, State::Holding(_))).pop() {
        program.step(holder, Call::Drop);
        program.settle();
    }
    drop(program);
    assert_eq!((room(&lock), Arc::strong_count(&lock)), (FREE, 1));
}

fn mischief() -> impl Strategy<Value = Vec<Mischief>> {
    let each = |(dice, (caller, call))| match dice {
        0 => Mischief::Panic,
        1 | 2 => Mischief::Call(caller, call),
        _ => Mischief::Nothing,
    };
    (prop::collection::vec(0..5_u8, 120), calls())
        .prop_map(move |(dice, calls)| dice.into_iter().zip(calls).map(each).collect())
}

proptest! {
    #![proptest_config(repeatable())]

    #[test]
    fn a_barging_lock_excludes_and_strands_nobody(calls in calls()) {
        run(None, &calls, Vec::new());
    }

    #[test]
    fn wakers_may_panic_or_use_a_barging_lock(calls in calls(), mischief in mischief()) {
        run(None, &calls, mischief);
    }

    #[test]
    fn wakers_may_panic_or_use_a_fifo_lock(
        max_readers in prop::sample::select(vec![1, 2, u32::MAX >> 3]),
        calls in calls(),
        mischief in mischief(),
    ) {
        run(Some(max_readers), &calls, mischief);
    }
}
