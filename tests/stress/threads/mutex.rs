//! The mutex, and its seats.

use std::iter::repeat;
use std::sync::Arc;

use abortable_mutex::{Mutex, Seat};
use helpers::{OVERTAKES, task::Task};

use crate::{Case, queue, retry, sign, sorted};

type Log = Mutex<String>;

const SEATS: [fn(&Log) -> Seat<'_, String>; 2] = [Mutex::seat, Mutex::reserved_seat];

fn cases() -> impl Iterator<Item = (Case, Log)> {
    Case::all()
        .map(|it| (it, if it.is_fifo { Log::default() } else { Log::barging(String::new()) }))
}

#[track_caller]
fn read(log: &Log) -> String {
    log.try_lock().expect("the lock is stranded").clone()
}

#[test]
fn the_lock_passes_along_a_queue() {
    for (case, log) in cases() {
        let guard = log.try_lock().unwrap();
        let [b, c, d] = [(); 3].map(|()| queue(log.lock()));
        let serve = |wait, name| sign(case.wait(wait), name);
        race!(sign(guard, 'a'), serve(b, 'b'), serve(c, 'c'), serve(d, 'd'));
        case.check(&read(&log), "abcd");
    }
}

#[test]
fn threads_join_while_others_unlock() {
    for (case, log) in cases() {
        let thrice = |name| (0..3).for_each(|_| sign(case.wait(log.lock()), name));
        race!(thrice('a'), thrice('b'), thrice('c'));
        assert_eq!(sorted(&read(&log)), "aaabbbccc", "{case:?}");
    }
}

#[test]
fn two_neighbours_cancel_against_the_unlock() {
    for (case, log) in cases() {
        let guard = log.try_lock().unwrap();
        let [first, second, last] = [(); 3].map(|()| queue(log.lock()));
        race!(sign(guard, 'a'), drop(first), drop(second), sign(case.wait(last), 'b'));
        assert_eq!(read(&log), "ab", "{case:?}");
    }
}

#[test]
fn a_seat_leaves_and_returns_or_is_dropped_against_the_unlock() {
    for ((case, log), kind) in SEATS.iter().flat_map(|kind| cases().zip(repeat(kind))) {
        let (guard, mut seat) = (log.try_lock().unwrap(), kind(&log));
        assert!(seat.poll_lock(&mut Task::new().cx()).is_pending());
        let behind = queue(log.lock());
        race!(sign(guard, 'a'), sign(case.wait(behind), 'b'), {
            seat.abort();
            sign(case.wait(seat.lock()), 's');
        });
        case.check(&read(&log), if seat.regained_place() { "asb" } else { "abs" });

        let mut guard = log.try_lock().unwrap();
        guard.clear();
        let behind = (queue(seat.lock()), queue(log.lock())).1;
        race!(sign(guard, 'a'), drop(seat), sign(case.wait(behind), 'b'));
        assert_eq!(read(&log), "ab", "{case:?}");
    }
}

#[test]
fn try_lock_races_an_unlock_a_cancel_and_another_try_lock() {
    for (case, log) in cases() {
        let (guard, waiter) = (log.try_lock().unwrap(), queue(log.lock()));
        let tries = || sign(retry(|| log.try_lock().ok()), 'b');
        race!(sign(guard, 'a'), drop(waiter), tries(), tries());
        assert_eq!(read(&log), "abb", "{case:?}");
    }
}

#[test]
fn a_newcomer_gives_way_while_the_head_runs_or_cancels() {
    for ((case, log), cancels) in [false, true].into_iter().flat_map(|it| cases().zip(repeat(it))) {
        let (guard, head) = (log.try_lock().unwrap(), queue(log.lock()));
        drop(guard);
        let overtakes = |_: &usize| Task::new().poll(&mut log.lock()).is_ready();
        let count = (0..=OVERTAKES).take_while(overtakes).count();
        assert_eq!(count, if case.is_fifo { 0 } else { OVERTAKES });
        race!(
            if cancels { drop(head) } else { sign(case.wait(head), 'a') },
            sign(case.wait(log.lock()), 'b'),
        );
        case.check(&read(&log), if cancels { "b" } else { "ab" });
    }
}

#[test]
fn whoever_is_last_drops_the_mutex() {
    for (case, log) in cases() {
        let log = Arc::new(log);
        let (guard, weak) = (Arc::clone(&log).try_lock_owned().unwrap(), Arc::downgrade(&log));
        let mut seat = Arc::clone(&log).reserved_seat_owned();
        drop(queue(seat.lock()));
        let (cancelled, served) = (queue(Arc::clone(&log).lock_owned()), queue(log.lock_owned()));
        race!(sign(guard, 'a'), drop(seat), drop(cancelled), assert_eq!(*case.wait(served), "a"));
        assert_eq!(weak.strong_count(), 0, "{case:?}");
    }
}

#[cfg(feature = "std")]
#[test]
fn blocking_calls_share_the_queue_with_a_future() {
    for (case, log) in cases() {
        let log = Arc::new(log);
        let (guard, future) = (log.blocking_lock(), queue(log.lock()));
        let impatient = || log.blocking_lock_timeout(std::time::Duration::ZERO).ok();
        race!(
            sign(guard, 'a'),
            sign(case.wait(future), 'b'),
            sign(log.blocking_lock(), 'c'),
            sign(Arc::clone(&log).blocking_lock_owned(), 'c'),
            sign(retry(impatient), 'c'),
        );
        case.check(&read(&log), "abccc");
    }
}
