//! Ordinary and reserved seats.

use crate::prelude::*;

/// Gives `test` a held mutex, its guard, a seat of each kind in turn, and some tasks.
pub fn with_each_seat<const N: usize>(
    new: fn(()) -> Mutex<()>,
    test: impl for<'a> Fn(&'a Mutex<()>, MutexGuard<'a, ()>, Seat<'a, ()>, [Task; N]),
) {
    for (kind, mutex) in SEATS.map(|kind| (kind, new(()))) {
        test(&mutex, mutex.try_lock().unwrap(), kind(&mutex), tasks());
    }
}

#[test]
fn a_seat_regains_its_place() {
    with_each_seat(Mutex::new, |mutex, guard, mut seat, [a, b]| {
        let behind = (a.queue(seat.lock()), b.queue(mutex.lock())).1;
        assert!(!seat.regained_place());
        assert_eq!(a.clones(), 0);

        assert!(seat.poll_lock(&mut a.cx()).is_pending());
        assert!(seat.regained_place());
        drop(guard);
        let behind = b.queue(behind);
        assert!(a.take_wake());
        drop(a.finish(seat.lock()));
        assert!(seat.regained_place());
        drop(b.finish(behind));

        drop(a.finish(seat.lock()));
        assert!(!seat.regained_place(), "a new attempt after a guard");
    });
}

#[test]
fn only_a_reserved_seat_keeps_its_place_once_its_neighbours_have_run() {
    for (kind, keeps) in SEATS.into_iter().zip([false, true]) {
        let (mutex, task) = (Mutex::new(()), Task::new());
        let (guard, mut seat) = (mutex.try_lock().unwrap(), kind(&mutex));
        let ahead = task.queue(mutex.lock());
        drop(task.queue(seat.lock()));
        let mut behind = task.queue(mutex.lock());
        drop(ahead);
        assert!(task.poll(&mut behind).is_pending());

        assert!(seat.poll_lock(&mut task.cx()).is_pending());
        assert_eq!(seat.regained_place(), keeps);
        drop(guard);
        assert_eq!(seat.poll_lock(&mut task.cx()).is_ready(), keeps);
        drop(task.finish(behind));
    }
}

#[test]
fn a_reserved_seat_just_behind_an_ordinary_one_takes_its_place_at_once() {
    let (mutex, task) = (Mutex::new(()), Task::new());
    let (guard, [mut seat, mut behind]) = (mutex.try_lock().unwrap(), SEATS.map(|k| k(&mutex)));
    drop((task.queue(seat.lock()), task.queue(behind.lock())));
    assert!(seat.poll_lock(&mut task.cx()).is_pending() && !seat.regained_place());
    let attempt = task.queue(behind.lock());
    drop(guard);
    drop(task.finish(attempt));
}

#[test]
fn an_absent_seat_blocks_nobody_leaves_its_place_to_nobody_and_then_starts_from_the_back() {
    with_each_seat(Mutex::new, |mutex, guard, mut seat, [a, b]| {
        let second = (a.queue(seat.lock()), b.queue(mutex.lock())).1;
        let newcomer = b.queue(mutex.lock());
        drop(guard);
        assert_eq!((a.wakes(), b.wakes()), (0, 1));
        let (newcomer, guard) = (b.queue(newcomer), b.finish(second));
        let attempt = a.queue(seat.lock());
        drop(guard);
        drop(b.finish(newcomer));
        let guard = a.finish(attempt);
        assert!(!seat.regained_place());

        drop(a.queue(seat.lock()));
        let (behind, _) = (b.queue(mutex.lock()), b.take_wake());
        drop(guard);
        assert_eq!(b.wakes(), 1, "it may also join after the seat has left");
        drop((a.queue(seat.lock()), b.finish(behind)));
        assert!(mutex.try_lock().is_ok());
    });
}

#[test]
fn aborting_or_dropping_a_seat_whose_turn_has_come_passes_the_lock_on() {
    for (kind, dropped) in pairs(SEATS, [true, false]) {
        let (mutex, a, b) = (Mutex::new(()), Task::new(), Task::new());
        let (guard, mut seat) = (mutex.try_lock().unwrap(), kind(&mutex));
        assert!(seat.poll_lock(&mut a.cx()).is_pending());
        let behind = b.queue(mutex.lock());
        drop(guard);
        let mut kept = (!dropped).then_some(seat);
        (0..2).for_each(|_| kept.iter_mut().for_each(Seat::abort));
        assert_eq!(b.wakes(), 1);
        drop(b.finish(behind));
    }
}

#[test]
#[cfg_attr(miri, ignore = "leaks on purpose")]
fn a_forgotten_future_leaves_its_attempt_to_the_seat_and_a_forgotten_seat_is_harmless() {
    for kind in SEATS {
        let (mutex, task) = (Mutex::new(()), Task::new());
        let (guard, mut seat) = (mutex.try_lock().unwrap(), kind(&mutex));
        forget(task.queue(seat.lock()));
        drop(guard);
        assert!(mutex.try_lock().is_err());
        let guard = task.finish(seat.lock());

        drop(task.queue(seat.lock()));
        forget(seat);
        drop(guard);
        let moved = Box::new(mutex);
        assert!(moved.try_lock().is_ok());

        let (guard, mut seat) = (moved.try_lock().unwrap(), kind(&moved));
        drop(task.queue(seat.lock()));
        forget((guard, seat));
        let moved = *moved;
        assert!(moved.try_lock().is_err());
    }
}

#[test]
fn a_long_queue_of_absent_seats_needs_no_stack() {
    on_a_small_stack(|| {
        for kind in SEATS {
            let (mutex, task) = (Mutex::new(()), Task::new());
            let guard = mutex.try_lock().unwrap();
            let mut seats: Vec<_> = (0..many(200_000)).map(|_| kind(&mutex)).collect();
            seats.iter_mut().for_each(|seat| assert!(seat.poll_lock(&mut task.cx()).is_pending()));
            let last = task.queue(mutex.lock());
            seats.iter_mut().rev().for_each(Seat::abort);
            drop(guard);
            drop(block_on(last));
        }
    });
}

#[test]
fn a_seat_shows_its_kind_and_an_owned_one_can_be_polled_by_hand() {
    let mutex = Arc::new(Mutex::new(()));
    assert_eq!(format!("{:?}", mutex.seat()), "Seat { kind: Ordinary, .. }");
    assert_eq!(format!("{:?}", mutex.reserved_seat_owned()), "OwnedSeat { kind: Reserved, .. }");
    for kind in [Mutex::seat_owned, Mutex::reserved_seat_owned] {
        let (mutex, task) = (Arc::new(Mutex::new(0)), Task::new());
        let mut seat = kind(Arc::clone(&mutex));
        let mut guard = task.finish(seat.lock());
        *guard += 1;
        assert!(seat.poll_lock(&mut task.cx()).is_pending());
        assert!(!seat.regained_place());
        seat.abort();
        let attempt = task.queue(seat.lock());
        drop(guard);
        assert_eq!(*task.finish(attempt), 1);
        assert!(seat.regained_place());
    }
}

#[tokio::test(start_paused = true)]
async fn a_select_whose_other_branch_takes_the_same_lock_finishes() {
    for kind in SEATS {
        let mutex = Arc::new(Mutex::new(()));
        let guard = Arc::clone(&mutex).lock_owned().await;
        tokio::spawn(sleep(ms(10)).map(|()| drop(guard)));
        let mut seat = kind(&mutex);
        let work = async {
            tokio::select! {
                _ = seat.lock() => unreachable!("the lock is held for longer"),
                () = sleep(ms(5)) => drop(mutex.lock().await),
            }
            drop(seat.lock().await);
        };
        assert!(timeout(ms(1_000), work).await.is_ok());
    }
}

/// Milliseconds until a task that retries on a 3 ms timeout is served, among 16 that each hold
/// the lock for 5 ms in a loop. `None` if that takes many rounds.
async fn served_after(kind: Option<NewSeat>, pause: bool) -> Option<u128> {
    let (mutex, mut rivals) = (Arc::new(Mutex::new(())), JoinSet::new());
    for mutex in std::iter::repeat_n(Arc::clone(&mutex), 16) {
        rivals.spawn(async move {
            loop {
                let _guard = mutex.lock().await;
                sleep(ms(5)).await;
            }
        });
    }
    sleep(ms(1)).await;
    let (start, mut seat) = (Instant::now(), kind.map(|kind| kind(&mutex)));
    while start.elapsed() < ms(if cfg!(miri) { 200 } else { 2_000 }) {
        let wait = seat.as_mut().map_or_else(|| mutex.lock().boxed(), |seat| seat.lock().boxed());
        if timeout(ms(3), wait).await.is_ok() {
            return Some(start.elapsed().as_millis());
        }
        if pause {
            yield_now().await;
        }
    }
    None
}

#[tokio::test(start_paused = true)]
async fn a_retry_loop_is_served_within_one_round_through_a_seat() {
    assert_eq!(served_after(None, false).await, None);
    for (kind, pause) in pairs(SEATS, [false, true]) {
        assert_eq!(served_after(Some(kind), pause).await, Some(16 * 5 - 1));
    }
}
