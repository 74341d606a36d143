//! Wakers that panic, or use the mutex.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::{any::Any, cell::RefCell};

use crate::prelude::*;

type Waiter = Box<dyn FnMut(&mut Context<'_>) -> Poll<OwnedMutexGuard<()>>>;
type Kind = fn(Arc<Mutex<()>>) -> Waiter;

/// Each kind of waiter. Dropping one cancels it.
const KINDS: [Kind; 3] = [
    |mutex| {
        let mut future = mutex.lock_owned();
        Box::new(move |cx| future.poll_unpin(cx))
    },
    |mutex| {
        let mut seat = mutex.seat_owned();
        Box::new(move |cx| seat.poll_lock(cx))
    },
    |mutex| {
        let mut seat = mutex.reserved_seat_owned();
        Box::new(move |cx| seat.poll_lock(cx))
    },
];

#[test]
fn a_waker_that_panics_in_the_release_does_not_strand_the_next_waiter() {
    let (mutex, b) = (Mutex::new(()), Task::new());
    let panics = hooked_waker(|event| assert_ne!(event, Event::Wake));
    let guard = mutex.try_lock().unwrap();
    let mut first = mutex.lock();
    assert!(first.poll_unpin(&mut Context::from_waker(&panics)).is_pending());
    let second = b.queue(mutex.lock());
    panic_of(|| drop(guard));
    drop(first);
    assert_eq!(b.wakes(), 1);
    drop(b.finish(second));
}

#[test]
fn a_reserved_seat_whose_waker_panics_as_it_joins_has_reserved_nothing() {
    for new in CONSTRUCTORS {
        let (mutex, a, b) = (new(()), Task::new(), Task::new());
        let panics = hooked_waker(|event| assert_ne!(event, Event::Clone));
        let (guard, mut seat) = (mutex.try_lock().unwrap(), mutex.reserved_seat());
        let mut attempt = seat.lock();
        panic_of(|| attempt.poll_unpin(&mut Context::from_waker(&panics)));
        let other = b.queue(mutex.lock());
        drop(attempt);
        let attempt = a.queue(seat.lock());
        drop(guard);
        assert_eq!(a.wakes(), 0);
        drop(b.finish(other));
        drop(a.finish(attempt));
        assert!(!seat.regained_place());
    }
}

#[derive(Clone, Copy, Debug)]
enum Mischief {
    Panic,
    ReleaseTheGuard,
    CancelTheWaiterAhead,
    CancelTheWaiterBehind,
    TryLock,
}

thread_local! {
    /// What a waker can drop: the guard, the waiter ahead and the waiter behind.
    static WITHIN_REACH: RefCell<[Option<Box<dyn Any>>; 3]> = RefCell::default();
}

fn drop_within_reach(index: usize) {
    drop(WITHIN_REACH.with_borrow_mut(|things| things[index].take()));
}

/// Takes a waiter through a new waker, a splice and either its turn or a cancellation. The
/// `nth` clone, wake or drop of its wakers does `mischief`. Returns whether there was an `nth`.
fn survives(mutex: Mutex<()>, kind: Kind, cancel: bool, mischief: Mischief, nth: usize) -> bool {
    let (mutex, events) = (Arc::new(mutex), Arc::new(AtomicUsize::new(0)));
    let wakers = [(); 2].map(|()| {
        let (mutex, events) = (Arc::clone(&mutex), Arc::clone(&events));
        hooked_waker(move |_| match mischief {
            _ if events.fetch_add(1, SeqCst) != nth => {}
            Mischief::Panic => panic!("in a waker"),
            Mischief::ReleaseTheGuard => drop_within_reach(0),
            Mischief::CancelTheWaiterAhead => drop_within_reach(1),
            Mischief::CancelTheWaiterBehind => drop_within_reach(2),
            Mischief::TryLock => drop(mutex.try_lock()),
        })
    });
    let step = |step: &mut dyn FnMut()| {
        let panicked = catch_unwind(AssertUnwindSafe(step)).is_err();
        assert!(!panicked || matches!(mischief, Mischief::Panic));
    };
    let mut waiter = Some(kind(Arc::clone(&mutex)));
    let mut poll = |waker: &Waker| {
        step(&mut || {
            let cx = &mut Context::from_waker(waker);
            waiter.take_if(|waiter| waiter(cx).is_ready());
        });
    };
    let (other, last) = (Task::new(), Task::new());
    let place = |index: usize, thing: Box<dyn Any>| {
        WITHIN_REACH.with_borrow_mut(|things| things[index] = Some(thing));
    };

    place(0, Box::new(Arc::clone(&mutex).try_lock_owned().unwrap()));
    place(1, Box::new(other.queue(Arc::clone(&mutex).lock_owned())));
    poll(&wakers[0]);
    // If the guard is gone already, these two may barge.
    let (mut behind, mut bystander) = (Arc::clone(&mutex).lock_owned(), mutex.lock());
    _ = other.poll(&mut behind);
    place(2, Box::new(behind));
    let has_barged = last.poll(&mut bystander).is_ready();
    poll(&wakers[1]);
    step(&mut || drop_within_reach(1));
    poll(&wakers[1]);
    if !cancel {
        step(&mut || drop_within_reach(0));
        poll(&wakers[1]);
    }
    step(&mut || drop(waiter.take()));
    (0..3).for_each(drop_within_reach);

    let is_served = has_barged || last.take_wake() && last.poll(&mut bystander).is_ready();
    assert!(is_served, "{mischief:?} at {nth}");
    assert!(mutex.try_lock().is_ok());
    let reached = events.swap(nth + 1, SeqCst) > nth;
    drop((wakers, bystander));
    assert_eq!(Arc::strong_count(&mutex), 1, "a waker leaked");
    reached
}

#[test]
fn a_waker_may_panic_or_use_the_mutex_at_any_point() {
    use Mischief::*;
    for mischief in [Panic, ReleaseTheGuard, CancelTheWaiterAhead, CancelTheWaiterBehind, TryLock] {
        for ((kind, cancel), new) in pairs(pairs(KINDS, [true, false]), CONSTRUCTORS) {
            let points = (0..).take_while(|&nth| survives(new(()), kind, cancel, mischief, nth));
            assert!(points.count() >= 4, "two wakers were each cloned, and dropped or woken");
        }
    }
}
