//! A reserved seat is never weaker than an ordinary one, in the same scenes on a barging mutex.

use crate::prelude::*;

/// Leaves the lock free.
fn away_after_a_lost_race<'a>(mutex: &'a Mutex<()>, kind: NewSeat, owner: &Task) -> Seat<'a, ()> {
    let (guard, mut seat) = (mutex.try_lock().unwrap(), kind(mutex));
    let attempt = owner.queue(seat.lock());
    drop(guard);
    let barger = mutex.try_lock().unwrap();
    drop((owner.queue(attempt), barger));
    seat
}

#[test]
fn a_woken_seat_that_is_overtaken_keeps_its_place_and_its_lost_race_over_retries() {
    for kind in SEATS {
        for (is_polled, retries) in [(false, 1), (true, 1), (false, 3), (true, 3)] {
            let (mutex, owner, other) = (Mutex::barging(()), Task::new(), Task::new());
            let (guard, mut seat) = (mutex.try_lock().unwrap(), kind(&mutex));
            let (mut attempt, behind) = (owner.queue(seat.lock()), other.queue(mutex.lock()));
            drop(guard);
            let barger = mutex.try_lock().unwrap();
            assert!(owner.take_wake());
            assert!(!is_polled || owner.poll(&mut attempt).is_pending());
            for _ in 0..retries {
                drop(attempt);
                attempt = owner.queue(seat.lock());
            }
            drop(barger);
            assert!(mutex.try_lock().is_err(), "the lock is saved for the seat");
            assert_eq!([owner.wakes(), other.wakes()], [1, 0]);
            drop(owner.finish(attempt));
            assert!(seat.regained_place());
            drop(other.finish(behind));
        }
    }
}

#[test]
fn a_lost_race_outlasts_an_unlock_while_away_and_ends_with_the_next_section() {
    for (kind, regains) in SEATS.into_iter().zip([true, false]) {
        let (mutex, owner) = (Mutex::barging(()), Task::new());
        let mut seat = away_after_a_lost_race(&mutex, kind, &owner);

        let barger = mutex.try_lock().expect("nothing is saved for a seat that is away");
        let attempt = owner.queue(seat.lock());
        drop(barger);
        assert!(mutex.try_lock().is_err(), "the lock is saved for the seat");
        let guard = owner.finish(attempt);
        assert_eq!(seat.regained_place(), regains);

        let _attempt = owner.queue(seat.lock());
        drop(guard);
        assert!(mutex.try_lock().is_ok(), "this attempt has lost no race");
    }
}

#[test]
fn a_reserved_seat_that_is_passed_starts_from_the_back_with_its_lost_race() {
    let (mutex, owner, other) = (Mutex::barging(()), Task::new(), Task::new());
    let (guard, mut seat) = (mutex.try_lock().unwrap(), mutex.reserved_seat());
    let attempt = owner.queue(seat.lock());
    let [first, second] = [(); 2].map(|()| other.queue(mutex.lock()));
    drop(guard);
    let barger = mutex.try_lock().unwrap();
    drop((owner.queue(attempt), barger));

    let guard = other.finish(first);
    let attempt = owner.queue(seat.lock());
    owner.take_wake();
    drop(guard);
    assert!(!owner.take_wake(), "the other waiter is ahead now");
    drop(other.finish(second));
    assert!(owner.take_wake() && mutex.try_lock().is_err(), "the lock is saved for the seat");
    drop(owner.finish(attempt));
    assert!(!seat.regained_place());
}

#[derive(Clone, Copy, Debug)]
enum Step {
    Poll,
    Abort,
    Unlock,
    Barge,
}

/// Plays `script` against a seat at the head, until it is served. Says for each step whether that
/// went the seat's way: it got the lock, or a barger did not.
fn luck(kind: NewSeat, script: &[Step]) -> Vec<bool> {
    let (mutex, owner) = (Mutex::barging(()), Task::new());
    let (mut barger, mut seat) = (mutex.try_lock().ok(), kind(&mutex));
    assert!(seat.poll_lock(&mut owner.cx()).is_pending());
    let mut luck = Vec::new();
    for step in script {
        match step {
            Step::Poll if seat.poll_lock(&mut owner.cx()).is_ready() => {
                luck.push(true);
                break;
            }
            Step::Poll => {}
            Step::Abort => seat.abort(),
            Step::Unlock => barger = None,
            Step::Barge => barger = barger.or_else(|| mutex.try_lock().ok()),
        }
        luck.push(matches!(step, Step::Barge) && barger.is_none());
    }
    luck
}

#[test]
fn in_any_short_script_the_first_difference_favours_the_reserved_seat() {
    const STEPS: [Step; 4] = [Step::Poll, Step::Abort, Step::Unlock, Step::Barge];
    const LENGTH: usize = if cfg!(miri) { 3 } else { 7 };
    for number in 0..1 << (2 * LENGTH) {
        let script: [Step; LENGTH] = std::array::from_fn(|at| STEPS[(number >> (2 * at)) % 4]);
        let [ordinary, reserved] = SEATS.map(|kind| luck(kind, &script));
        assert!(reserved >= ordinary, "{script:?}: {reserved:?} against {ordinary:?}");
    }
}

#[test]
fn a_lost_race_outlasts_a_stay_behind_another_waiter() {
    for (kind, is_spliced_out) in SEATS.into_iter().flat_map(|kind| [(kind, true), (kind, false)]) {
        let (mutex, owner) = (Mutex::barging(()), Task::new());
        let mut seat = away_after_a_lost_race(&mutex, kind, &owner);

        let barger = mutex.try_lock().unwrap();
        let ahead = owner.queue(mutex.lock());
        (0..2).for_each(|_| drop(owner.queue(seat.lock())));
        drop((ahead, is_spliced_out.then(|| owner.queue(mutex.lock()))));
        let attempt = owner.queue(seat.lock());
        drop(barger);
        assert!(mutex.try_lock().is_err(), "the lock is saved for the seat");
        drop(owner.finish(attempt));
    }
}

#[test]
fn a_lost_race_outlasts_any_number_of_locks_while_away() {
    for kind in SEATS {
        let (mutex, owner) = (Mutex::barging(()), Task::new());
        let mut seat = away_after_a_lost_race(&mutex, kind, &owner);
        (0..2 * helpers::OVERTAKES).for_each(|_| drop(owner.finish(mutex.lock())));

        let barger = mutex.try_lock().unwrap();
        let attempt = owner.queue(seat.lock());
        drop(barger);
        assert!(mutex.try_lock().is_err(), "the lock is saved for the seat");
        drop(owner.finish(attempt));
    }
}

#[test]
fn an_unlock_that_a_seat_was_away_for_is_no_lost_race() {
    for kind in SEATS {
        let (mutex, owner) = (Mutex::barging(()), Task::new());
        let (guard, mut seat) = (mutex.try_lock().unwrap(), kind(&mutex));
        drop(owner.queue(seat.lock()));
        drop(guard);

        let barger = mutex.try_lock().unwrap();
        let _attempt = owner.queue(seat.lock());
        drop(barger);
        assert!(mutex.try_lock().is_ok(), "nothing is saved for the seat");
    }
}

#[test]
fn an_ordinary_seat_that_woke_the_waiter_behind_it_goes_to_the_back() {
    let (mutex, owner, other) = (Mutex::barging(()), Task::new(), Task::new());
    let (guard, mut seat) = (mutex.try_lock().unwrap(), mutex.seat());
    let attempt = owner.queue(seat.lock());
    let between = [(); 9].map(|()| owner.queue(mutex.lock()));
    let behind = other.queue(mutex.lock());
    between.into_iter().rev().for_each(drop);
    drop(attempt);
    assert!(other.take_wake(), "this is the tenth cancel to pass it");

    let (attempt, behind) = (owner.queue(seat.lock()), other.queue(behind));
    drop(guard);
    assert_eq!([owner.wakes(), other.wakes()], [0, 1]);
    drop(other.finish(behind));
    drop(owner.finish(attempt));
    assert!(!seat.regained_place());
}
