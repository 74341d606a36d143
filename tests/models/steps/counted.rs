//! How many shared-memory operations things take, under hostile orders of cancellation.
//!
//! Every operation counts as remote, which bounds the paper's CC and DSM costs alike.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::task::{Context, Poll, Waker};

use helpers::hook::{Event, hooked_waker};

use crate::mutex::{Observed, RawGuard, Wait};
use crate::observe::Caller;
use crate::raw::{Fairness, Seat, SeatKind};
use crate::spin::LOOKS;
use crate::sys::{counts, wake_step};

use crate::packing::MAX_HOPS;

/// A look at `TAIL` and a try to unlink, and then the paper's lines 7 and 8.
const UNLOCK: usize = 4;
/// A look at each of the two nodes, the two compare-and-swaps that forward, and line 10.
const FORWARDING_ABORT: usize = 5;
/// The splices before a forwarding that fails at its last step, line 9, a try to unlink, line 10,
/// and three wakes.
const ABORT: usize = 2 * MAX_HOPS + 4 + 1 + 2 + 1 + 3;
/// To join: a look at `TAIL`, line 2, and a load and a write for line 3. To leave: an abort. A
/// successor then takes a load and a write to splice, and the same again to register. A seat
/// takes two more to give its node up.
const PER_ATTEMPT: usize = 4 + FORWARDING_ABORT + 4 + 2;
/// As above, and the runner is signalled in and out for the join and the turn.
/// The owner looks at its mailbox and steps away, and the runner writes there.
const PER_RESERVED_ATTEMPT: usize = PER_ATTEMPT + 4 + 3;
/// What barging adds: the fast path, a spin of one look, and a look in each of two polls. The
/// spin also reads `TAIL`, and a waiter looks once more when it has joined.
const LOOKS_AT_THE_GATE: usize = 6;

/// A barging unlock tries the fast way, looks at the gate, tries to save it, opens it and wakes.
/// The head opens it, looks at its node, tries to unlink, and takes lines 10 and 11.
pub const fn unlock_bound(order: Fairness) -> usize {
    UNLOCK + matches!(order, Fairness::Barging) as usize
}

/// At a free gate an abort opens it again, between line 9 and its try to unlink.
pub const fn abort_bound(order: Fairness) -> usize {
    ABORT + matches!(order, Fairness::Barging) as usize
}

/// A seat that is dropped while it is last looks at `TAIL`, takes line 1 and aborts for good.
pub fn retire_bound(order: Fairness) -> usize {
    2 + abort_bound(order)
}

const ORDERS: [Fairness; 2] = [Fairness::Fifo, Fairness::Barging];
const SIZES: [usize; 5] = [10, 100, 1_000, 10_000, 100_000];

thread_local! {
    pub static WOKEN: RefCell<VecDeque<usize>> = const { RefCell::new(VecDeque::new()) };
}

/// How many operations `work` takes.
pub fn cost(work: impl FnOnce()) -> usize {
    let before = counts();
    work();
    counts().loads + counts().writes - before.loads - before.writes
}

fn poll<'q>(wait: &mut Wait<&'q Observed>, waker: &Waker) -> Poll<RawGuard<&'q Observed>> {
    wait.poll(&mut Context::from_waker(waker))
}

pub fn waker(index: usize) -> Waker {
    hooked_waker(move |event| {
        if event == Event::Wake {
            wake_step();
            WOKEN.with_borrow_mut(|woken| woken.push_back(index));
        }
    })
}

/// Waiters behind a holder, and an executor for them. A plain future is a seat that is not reused.
struct Scene<'q> {
    holder: Option<RawGuard<&'q Observed>>,
    waiters: Vec<Option<Waiter<'q>>>,
    wakers: Vec<Waker>,
    waiting: Vec<bool>,
    attempts: usize,
    served: usize,
    worst_abort: usize,
    worst_unlock: usize,
}

enum Waiter<'q> {
    Plain(Wait<&'q Observed>),
    Seated(Seat<&'q Observed>),
}

impl<'q> Scene<'q> {
    fn new(queue: &'q Observed, size: usize, kind: Option<SeatKind>) -> Self {
        WOKEN.take();
        LOOKS.set(1);
        let waiter = |_| match kind {
            Some(kind) => Some(Waiter::Seated(Seat::new(queue, kind, Caller))),
            None => Some(Waiter::Plain(Wait::new(queue, Caller))),
        };
        let mut scene = Self {
            holder: RawGuard::try_take(queue, Caller),
            waiters: (0..size).map(waiter).collect(),
            wakers: (0..size).map(waker).collect(),
            waiting: vec![false; size],
            attempts: 1,
            served: 0,
            worst_abort: 0,
            worst_unlock: 0,
        };
        (0..size).for_each(|index| scene.attempt(index));
        scene
    }

    fn attempt(&mut self, index: usize) {
        self.attempts += 1;
        self.poll(index);
    }

    fn poll(&mut self, index: usize) {
        let waker = &self.wakers[index];
        let poll = match self.waiters[index].as_mut().expect("a waiter") {
            Waiter::Plain(wait) => poll(wait, waker),
            Waiter::Seated(seat) => seat.poll(&mut Context::from_waker(waker)),
        };
        self.waiting[index] = poll.is_pending();
        if let Poll::Ready(held) = poll {
            self.served += 1;
            self.unlock(held);
        }
    }

    fn unlock(&mut self, held: RawGuard<&Observed>) {
        self.worst_unlock = self.worst_unlock.max(cost(|| drop(held)));
    }

    fn abort(&mut self, index: usize) {
        self.waiting[index] = false;
        let cost = cost(|| match &mut self.waiters[index] {
            Some(Waiter::Seated(seat)) => seat.abort(),
            plain => *plain = None,
        });
        self.worst_abort = self.worst_abort.max(cost);
    }

    fn run_woken(&mut self) {
        while let Some(index) = WOKEN.with_borrow_mut(VecDeque::pop_front) {
            if self.waiting[index] {
                self.poll(index);
            }
        }
    }

    fn release(&mut self) {
        let held = self.holder.take().expect("a holder");
        self.unlock(held);
    }
}

/// Forwards, backwards and at random.
pub fn sequences(size: usize) -> [Vec<usize>; 3] {
    let mut random: Vec<usize> = (0..size).collect();
    fastrand::Rng::with_seed(5).shuffle(&mut random);
    [(0..size).collect(), (0..size).rev().collect(), random]
}

/// Runs `schedule` on a new row, serves whoever is left, and checks the bounds.
fn check(size: usize, kind: Option<SeatKind>, mut schedule: impl FnMut(&mut Scene<'_>)) {
    ORDERS.into_iter().for_each(|order| check_order(order, size, kind, &mut schedule));
}

fn check_order(
    order: Fairness,
    size: usize,
    kind: Option<SeatKind>,
    schedule: impl FnOnce(&mut Scene<'_>),
) {
    let queue = Observed::new(order);
    let (mut attempts, mut worst) = (0, [0; 2]);
    let total = cost(|| {
        let mut scene = Scene::new(&queue, size, kind);
        schedule(&mut scene);
        let waiting = scene.waiting.iter().filter(|waiting| **waiting).count();
        scene.release();
        scene.run_woken();
        assert_eq!(scene.served, waiting);
        assert!(RawGuard::try_take(&queue, Caller).is_some());
        (attempts, worst) = (scene.attempts + 1, [scene.worst_abort, scene.worst_unlock]);
    });
    drop(queue);
    assert_eq!(counts().cells, 0);
    let is_reserved = matches!(kind, Some(SeatKind::Reserved));
    let each = if is_reserved { PER_RESERVED_ATTEMPT } else { PER_ATTEMPT }
        + if order == Fairness::Barging { LOOKS_AT_THE_GATE } else { 0 };
    assert!(total <= each * attempts, "{order:?}: {total} for {attempts} attempts");
    assert!(is_reserved || worst[0] <= abort_bound(order), "{worst:?} with {size} waiters");
    assert!(is_reserved || worst[1] <= unlock_bound(order), "{worst:?} with {size} waiters");
}

const KINDS: [Option<SeatKind>; 3] = [None, Some(SeatKind::Ordinary), Some(SeatKind::Reserved)];

#[test]
fn cancelling_in_any_order_costs_a_constant_for_each_attempt() {
    for (size, kind) in SIZES.into_iter().flat_map(|size| KINDS.map(|kind| (size, kind))) {
        for sequence in sequences(size) {
            // Each wake is answered at once, or none is until the end.
            for eager in [true, false] {
                check(size, kind, |scene| {
                    for &index in &sequence[..size * 9 / 10] {
                        scene.abort(index);
                        if eager {
                            scene.run_woken();
                        }
                    }
                });
            }
        }
    }
}

#[test]
fn cancelling_and_reentering_without_end_costs_a_constant_for_each_attempt() {
    for (size, kind) in SIZES.into_iter().flat_map(|size| KINDS[1..].iter().map(move |k| (size, k)))
    {
        let mut random = fastrand::Rng::with_seed(7);
        check(size, *kind, |scene| {
            for _ in 0..200_000 {
                let index = random.usize(..size);
                if scene.waiting[index] {
                    scene.abort(index);
                } else {
                    scene.attempt(index);
                }
                if random.bool() {
                    scene.run_woken();
                }
            }
        });
    }
}

#[test]
fn an_abort_that_forwards_is_five_operations_and_one_that_unlinks_is_five() {
    let queue = Observed::new(Fairness::Fifo);
    let mut scene = Scene::new(&queue, 4, None);
    assert_eq!(cost(|| scene.abort(1)), FORWARDING_ABORT);
    assert_eq!(cost(|| scene.abort(3)), 5, "two looks, line 9, and two operations on TAIL");
    assert!(WOKEN.take().is_empty());
}

#[test]
fn the_longest_abort_without_a_race_splices_a_seat_for_each_hop() {
    let queue = Observed::new(Fairness::Fifo);
    let mut scene = Scene::new(&queue, MAX_HOPS + 2, Some(SeatKind::Ordinary));
    (0..MAX_HOPS).rev().for_each(|index| scene.abort(index));
    assert_eq!(cost(|| scene.abort(MAX_HOPS)), 2 * MAX_HOPS + FORWARDING_ABORT);
    assert!(WOKEN.take().is_empty());
}

#[test]
fn dropping_a_seat_is_an_abort_or_two_operations_if_it_is_away() {
    let queue = Observed::new(Fairness::Fifo);
    let mut scene = Scene::new(&queue, 4, Some(SeatKind::Ordinary));
    assert_eq!(cost(|| scene.waiters[0] = None), FORWARDING_ABORT);
    scene.abort(2);
    assert_eq!(cost(|| scene.waiters[2] = None), 2);
}

#[test]
fn an_uncontended_lock_and_unlock_are_three_operations_or_four_if_barging_and_no_cell() {
    for (queue, expected) in ORDERS.map(Observed::new).iter().zip([3, 4]) {
        let lock_and_unlock = || {
            let held = poll(&mut Wait::new(queue, Caller), Waker::noop());
            assert!(held.is_ready() && counts().cells == 0);
        };
        assert_eq!(cost(lock_and_unlock), expected);

        let mut scene = Scene::new(queue, 3, None);
        scene.release();
        scene.run_woken();
        assert_eq!(cost(lock_and_unlock), expected, "the fast path is back after contention");
    }
}

#[test]
fn a_barging_try_lock_is_three_operations_at_most_whatever_is_queued() {
    let queue = Observed::new(Fairness::Barging);
    let mut scene = Scene::new(&queue, 100, None);
    (1..99).rev().for_each(|index| scene.abort(index));
    assert_eq!(cost(|| assert!(RawGuard::try_take(&queue, Caller).is_none())), 2);
    scene.release();
    assert_eq!(cost(|| scene.holder = RawGuard::try_take(&queue, Caller)), 3);
    assert!(scene.holder.is_some());
}

#[test]
fn try_lock_does_not_queue_behind_a_lone_holder() {
    let queue = Observed::new(Fairness::Fifo);
    let _holder = RawGuard::try_take(&queue, Caller);
    assert_eq!(cost(|| assert!(RawGuard::try_take(&queue, Caller).is_none())), 3);
}

#[test]
fn a_poll_with_no_news_is_one_load() {
    for kind in KINDS {
        let queue = Observed::new(Fairness::Fifo);
        let mut scene = Scene::new(&queue, 10, kind);
        let mut expected = counts();
        (0..1_000).for_each(|poll| scene.poll(poll % 10));
        expected.loads += 1_000;
        assert_eq!(counts(), expected);
    }
}

#[test]
fn a_waiter_keeps_two_cells_and_at_most_one_dead_node_for_each_hop() {
    for (size, order) in SIZES.into_iter().flat_map(|size| ORDERS.map(|order| (size, order))) {
        for sequence in sequences(size) {
            let queue = Observed::new(order);
            let mut scene = Scene::new(&queue, size, None);
            assert_eq!(counts().cells, 2 * size);
            for (cancelled, index) in (1..).zip(sequence) {
                scene.abort(index);
                scene.run_woken();
                assert!(counts().cells <= (2 + MAX_HOPS) * (size - cancelled));
            }
        }
    }
}

#[test]
fn dead_nodes_do_not_pile_up_ahead_of_a_waiter_that_only_a_wake_would_poll() {
    const CANCELS: usize = 200_000;
    for (order, sequence) in ORDERS.into_iter().flat_map(|o| sequences(CANCELS).map(|s| (o, s))) {
        let queue = Observed::new(order);
        let mut scene = Scene::new(&queue, CANCELS + 1, None);
        for (cancelled, index) in (1..).zip(sequence) {
            scene.abort(index);
            scene.run_woken();
            assert!(counts().cells <= (2 + MAX_HOPS) * (CANCELS + 1 - cancelled));
        }
        scene.release();
        scene.run_woken();
        assert_eq!((scene.served, counts().cells), (1, 0));
    }
}

#[test]
fn nodes_that_nobody_splices_are_one_for_each_cancelled_wait_and_the_next_lock_frees_them() {
    for sequence in sequences(10_000) {
        let queue = Observed::new(Fairness::Fifo);
        let mut scene = Scene::new(&queue, 10_000, None);
        sequence.into_iter().for_each(|index| scene.abort(index));
        assert!(counts().cells <= 10_000);
        scene.release();
        drop(RawGuard::try_take(&queue, Caller));
        assert_eq!(counts().cells, 0);
    }
}

#[test]
fn one_poll_does_a_bounded_share_of_a_long_splice() {
    let queue = Observed::new(Fairness::Fifo);
    let mut scene = Scene::new(&queue, 100_000, None);
    (0..99_999).rev().for_each(|index| scene.abort(index));
    WOKEN.take();
    assert!(cost(|| scene.poll(99_999)) < 2_000);
    assert_eq!(WOKEN.with_borrow(Clone::clone), [99_999], "it asks to be polled again");
    scene.run_woken();
    assert_eq!(counts().cells, 2);
}
