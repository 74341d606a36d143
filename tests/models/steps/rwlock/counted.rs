//! How many shared-memory operations a cancel and an unlock take, however long the queue is.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Waker};

use helpers::hook::{Event, hooked_waker};

use super::{BARGING, Guard, Kind, Lock, Waiting, fifo, try_take, wait};
use crate::counted::{WOKEN, abort_bound, cost, sequences, unlock_bound, waker};
use crate::raw::{Fairness, MAX_READERS};
use crate::sys::{OBSERVER, Observer, Step, counts};

/// The signal, line 6, the claim, a look at the state, the outcome, two for the exit, and the wake.
const PER_READER: usize = 8;
/// A writer takes two to leave the state and two to exit. The waiter that ends the run takes ten to
/// come to `next_in` and listen there.
const FIFO_UNLOCK: usize = 4 + 10;
/// Three to close the mailbox, and five to leave `next_in` or the queue. The next waiter then takes
/// at most the same ten.
const FIFO_CANCEL: usize = 3 + 5 + 10;
/// A writer's store to the state, and the mutex's unlock. A reader that wakes the next in takes fewer.
pub const BARGING_UNLOCK: usize = 1 + unlock_bound(Fairness::Barging);
/// The mutex's abort. A cancel in `next_in` takes fewer.
pub const BARGING_CANCEL: usize = abort_bound(Fairness::Barging);

const FIFO: Kind = fifo(MAX_READERS);

/// Waiters behind a holder, and an executor that checks the cost of each cancel and unlock.
struct Scene<'l> {
    kind: Kind,
    holders: VecDeque<Guard<'l>>,
    waiters: Vec<Option<(Waiting<'l>, Waker)>>,
    writes: Vec<bool>,
}

impl<'l> Scene<'l> {
    /// The first has to write unless the holder does.
    fn new(lock: &'l Lock, kind: Kind, holder_writes: bool, writes: Vec<bool>) -> Self {
        WOKEN.take();
        let holders = VecDeque::from_iter(try_take(lock, holder_writes));
        let waiter = |(index, &writes)| Some((wait(lock, writes), waker(index)));
        let waiters = writes.iter().enumerate().map(waiter).collect();
        let mut scene = Self { kind, holders, waiters, writes };
        (0..scene.writes.len()).for_each(|index| scene.poll(index));
        assert_eq!(scene.holders.len(), 1);
        scene
    }

    fn poll(&mut self, index: usize) {
        let Some((wait, waker)) = &mut self.waiters[index] else { return };
        if let Poll::Ready(guard) = wait.as_mut().poll(&mut Context::from_waker(waker)) {
            self.holders.push_back(guard);
            self.waiters[index] = None;
        }
    }

    fn run_woken(&mut self) {
        while let Some(index) = WOKEN.with_borrow_mut(VecDeque::pop_front) {
            self.poll(index);
        }
    }

    /// Checks that `work` keeps to the bound of this lock's order. Only a FIFO lock's grows with
    /// the readers that it admits, each of which it wakes.
    fn bounded(&self, [fifo, barging]: [usize; 2], work: impl FnOnce()) {
        let before = WOKEN.with_borrow(VecDeque::len);
        let steps = cost(work);
        let readers =
            WOKEN.with_borrow(|all| all.range(before..).filter(|&&it| !self.writes[it]).count());
        let bound =
            if self.kind.order == Fairness::Fifo { fifo + PER_READER * readers } else { barging };
        assert!(steps <= bound, "{:?}: {steps} steps for {readers} readers", self.kind);
    }

    fn cancel(&mut self, index: usize) {
        let waiter = self.waiters[index].take();
        self.bounded([FIFO_CANCEL, BARGING_CANCEL], || drop(waiter));
    }

    /// Serves everyone. Every other writer downgrades first.
    fn finish(mut self) {
        let mut downgrades = false;
        while let Some(guard) = self.holders.pop_front() {
            let mut guard = Some(guard);
            downgrades ^= matches!(guard, Some(Guard::Write(_)));
            if downgrades {
                self.bounded([FIFO_UNLOCK, BARGING_UNLOCK], || {
                    guard = guard.take().map(Guard::downgrade)
                });
            }
            self.bounded([FIFO_UNLOCK, BARGING_UNLOCK], || drop(guard));
            self.run_woken();
        }
        assert!(self.waiters.iter().all(Option::is_none), "a waiter was never served");
    }
}

/// Whether each of `size` waiters writes, if the first does, and one in `period` of the rest.
fn mix(size: usize, period: usize) -> Vec<bool> {
    let mut random = fastrand::Rng::with_seed(3);
    (0..size).map(|index| index == 0 || random.usize(..period) == 0).collect()
}

#[test]
fn a_cancel_and_an_unlock_cost_a_constant_and_as_much_again_for_each_reader_admitted() {
    let sizes = [10, 100, 5_000].into_iter();
    for (size, kind) in
        sizes.flat_map(|size| [FIFO, fifo(1), fifo(3), BARGING].map(|it| (size, it)))
    {
        for (period, sequence) in
            [1, 3, 50].into_iter().flat_map(|it| sequences(size).map(|order| (it, order)))
        {
            // Each wake is answered at once, or none is until the end.
            for (holder_writes, is_eager) in [(true, true), (false, true), (false, false)] {
                let lock = kind.lock();
                let mut scene = Scene::new(&lock, kind, holder_writes, mix(size, period));
                for &index in &sequence[..size * 3 / 4] {
                    scene.cancel(index);
                    if is_eager {
                        scene.run_woken();
                    }
                }
                scene.finish();
                assert!(try_take(&lock, true).is_some());
                drop(lock);
                assert_eq!(counts().cells, 0);
            }
        }
    }
}

#[test]
fn a_cancel_leaves_no_dead_node_in_a_fifo_queue_unless_it_meets_a_race() {
    for sequence in sequences(1_000) {
        let lock = FIFO.lock();
        let mut scene = Scene::new(&lock, FIFO, true, mix(1_000, 3));
        let each = counts().cells / 1_000;
        for (left, index) in (0..1_000).rev().zip(sequence) {
            scene.cancel(index);
            assert_eq!(counts().cells, each * left);
        }
    }
}

#[test]
fn a_free_lock_takes_a_few_operations_and_no_cell() {
    for (kind, writes, most) in
        [(FIFO, false, 5), (FIFO, true, 6), (BARGING, false, 4), (BARGING, true, 9)]
    {
        let lock = kind.lock();
        let steps = cost(|| {
            let guard = wait(&lock, writes).as_mut().poll(&mut Context::from_waker(Waker::noop()));
            assert!(guard.is_ready() && counts().cells == 0);
        });
        assert!(steps <= most, "{kind:?}: {steps} steps");
    }
}

/// Has one more reader arrive before each step of the call that it watches.
struct Arrivals {
    lock: &'static Lock,
    readers: RefCell<Vec<(Waiting<'static>, Poll<Guard<'static>>)>>,
    is_arriving: Cell<bool>,
}

impl Observer for Arrivals {
    fn before(&self) {
        if !self.is_arriving.replace(true) {
            assert!(self.readers.borrow().len() < 10_000, "the unlock does not end");
            let mut wait = wait(self.lock, false);
            let poll = wait.as_mut().poll(&mut Context::from_waker(Waker::noop()));
            self.readers.borrow_mut().push((wait, poll));
            self.is_arriving.set(false);
        }
    }

    fn after(&self, _: Step) {}

    fn node(&self, _: bool) {}
}

/// The readers that come before the state shows the unlock join the run, and no others do.
///
/// These readers stay. If the lock is full, and each that it admits leaves at once and queues
/// again, the run does go on for as long as they keep that up.
#[test]
fn readers_that_keep_arriving_cannot_keep_an_unlock_busy() {
    const READERS: usize = 100;
    const EARLY: usize = 2;
    for kind in [FIFO, fifo(READERS as u32 / 2), BARGING] {
        for (holder_queued, ends_with_writer) in
            [(false, false), (false, true), (true, false), (true, true)]
        {
            let lock = &*Box::leak(Box::new(kind.lock()));
            let mut writes = vec![false; READERS];
            writes[0] = holder_queued;
            writes.push(ends_with_writer);
            let mut scene = Scene::new(lock, kind, true, writes);
            if holder_queued {
                scene.holders.clear();
                scene.run_woken();
            }
            let arrivals = Rc::new(Arrivals {
                lock,
                readers: RefCell::default(),
                is_arriving: Cell::new(false),
            });
            OBSERVER.set(Some(arrivals.clone()));
            scene.holders.clear();
            OBSERVER.take();
            let steps = arrivals.readers.take().len();
            let bound = match kind.order {
                Fairness::Fifo => FIFO_UNLOCK + PER_READER * (READERS + 1 + EARLY),
                Fairness::Barging => BARGING_UNLOCK,
            };
            assert!((1..=bound).contains(&steps), "{kind:?}: {steps} steps");
        }
    }
}

/// An unlock, a downgrade and a writer's cancel each admit a run of readers from one depth of the stack.
#[test]
fn nothing_recurses_along_a_queue() {
    const READERS: usize = 50_000;
    for way in ["unlock", "downgrade", "cancel"] {
        let lock = FIFO.lock();
        let [first_depth, wakes] = [0, 0].map(|it| Arc::new(AtomicUsize::new(it)));
        let waker = hooked_waker({
            let wakes = Arc::clone(&wakes);
            move |event| {
                if event == Event::Wake {
                    let depth = std::hint::black_box(&raw const event).addr();
                    _ = first_depth.compare_exchange(0, depth, Relaxed, Relaxed);
                    assert!(depth.abs_diff(first_depth.load(Relaxed)) < 1024, "the stack grows");
                    wakes.fetch_add(1, Relaxed);
                }
            }
        });
        let queue = |writes| {
            let mut wait = wait(&lock, writes);
            assert!(wait.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
            wait
        };
        let mut holder = try_take(&lock, way != "cancel");
        let writer = (way == "cancel").then(|| queue(true));
        let _readers: Vec<_> = (0..READERS).map(|_| queue(false)).collect();
        drop(writer);
        let _reader = holder.take_if(|_| way == "downgrade").map(Guard::downgrade);
        drop(holder.take_if(|_| way == "unlock"));
        assert_eq!(wakes.load(Relaxed), READERS, "{way}");
    }
}
