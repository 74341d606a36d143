//! The reader-writer lock. Readers read the log, so a writer that overlaps one is a data race too.

use std::ops::Deref;
use std::sync::Arc;

use abortable_mutex::{RwLock, RwLockReadGuard};

use crate::{Case, queue, retry, sign, sorted};

type Log = RwLock<String>;

fn cases() -> impl Iterator<Item = (Case, Log)> {
    Case::all()
        .map(|it| (it, if it.is_fifo { Log::default() } else { Log::barging(String::new()) }))
}

#[track_caller]
fn read(log: &Log) -> String {
    log.try_write().expect("the lock is stranded").clone()
}

/// A reader has to see `names`. On a barging lock, later writers may have got in first.
#[track_caller]
fn sees(case: Case, guard: impl Deref<Target = String>, names: &str) {
    assert!(if case.is_fifo { *guard == names } else { guard.starts_with(names) }, "{case:?}");
}

#[test]
fn readers_come_in_between_two_writers() {
    for (case, log) in cases() {
        let guard = log.try_write().unwrap();
        let ([first, second], writer) = ([(); 2].map(|()| queue(log.read())), queue(log.write()));
        let reads = |wait| sees(case, case.wait(wait), "a");
        race!(sign(guard, 'a'), reads(first), reads(second), sign(case.wait(writer), 'b'));
        assert_eq!(read(&log), "ab", "{case:?}");
    }
}

#[test]
fn the_last_reader_to_leave_lets_the_writers_in() {
    for (case, log) in cases() {
        let [first, second] = [(); 2].map(|()| log.try_read().unwrap());
        let [a, b] = [(); 2].map(|()| queue(log.write()));
        let leave = |guard: RwLockReadGuard<'_, String>| assert!(guard.is_empty(), "{case:?}");
        race!(leave(first), leave(second), sign(case.wait(a), 'a'), sign(case.wait(b), 'b'));
        case.check(&read(&log), "ab");
    }
}

#[test]
fn threads_read_and_write_while_others_unlock_even_with_room_for_one_reader() {
    let limited = Case::all().map(|case| (case, Log::with_max_readers(String::new(), 1)));
    for (case, log) in cases().chain(limited) {
        let twice = |name| {
            for _ in 0..2 {
                sign(case.wait(log.write()), name);
                assert!(case.wait(log.read()).contains(name), "{case:?}");
            }
        };
        race!(twice('a'), twice('b'), twice('c'));
        assert_eq!(sorted(&read(&log)), "aabbcc", "{case:?}");
    }
}

#[test]
fn a_writer_cancels_against_the_last_reader() {
    for (case, log) in cases() {
        let (guard, cancelled) = (log.try_read().unwrap(), queue(log.write()));
        let (reader, writer) = (queue(log.read()), queue(log.write()));
        race!(
            assert!({ guard }.is_empty()),
            drop(cancelled),
            sees(case, case.wait(reader), ""),
            sign(case.wait(writer), 'a'),
        );
        assert_eq!(read(&log), "a", "{case:?}");
    }
}

#[test]
fn two_readers_cancel_as_they_are_admitted() {
    for (case, log) in cases() {
        let guard = log.try_write().unwrap();
        let ([first, second], writer) = ([(); 2].map(|()| queue(log.read())), queue(log.write()));
        race!(sign(guard, 'a'), drop(first), drop(second), sign(case.wait(writer), 'b'));
        assert_eq!(read(&log), "ab", "{case:?}");
    }
}

#[test]
fn a_downgrade_admits_a_reader_and_no_writer() {
    for (case, log) in cases() {
        let mut guard = log.try_write().unwrap();
        let (reader, writer) = (queue(log.read()), queue(log.write()));
        race!(sees(case, case.wait(reader), "a"), sign(case.wait(writer), 'b'), {
            guard.push('a');
            assert_eq!(*guard.downgrade(), "a", "{case:?}");
        });
        assert_eq!(read(&log), "ab", "{case:?}");
    }
}

#[test]
fn tries_race_an_unlock_and_a_cancel() {
    for (case, log) in cases() {
        let (guard, waiter) = (log.try_write().unwrap(), queue(log.write()));
        race!(
            sign(guard, 'a'),
            drop(waiter),
            assert!(retry(|| log.try_read().ok()).starts_with('a'), "{case:?}"),
            sign(retry(|| log.try_write().ok()), 'b'),
        );
        assert_eq!(read(&log), "ab", "{case:?}");
    }
}

#[test]
fn whoever_is_last_drops_the_lock() {
    for (case, log) in cases() {
        let log = Arc::new(log);
        let (guard, weak) = (Arc::clone(&log).try_write_owned().unwrap(), Arc::downgrade(&log));
        let cancelled = queue(Arc::clone(&log).write_owned());
        let [first, second] = [Arc::clone(&log), log].map(|log| queue(log.read_owned()));
        let reads = |wait| sees(case, case.wait(wait), "a");
        race!(sign(guard, 'a'), drop(cancelled), reads(first), reads(second));
        assert_eq!(weak.strong_count(), 0, "{case:?}");
    }
}

#[cfg(feature = "std")]
#[test]
fn blocking_calls_share_the_queue_with_a_future() {
    for (case, log) in cases() {
        let (guard, future) = (log.blocking_write(), queue(log.write()));
        race!(
            sign(guard, 'a'),
            sign(case.wait(future), 'b'),
            sign(log.blocking_write(), 'c'),
            assert!(log.blocking_read().starts_with('a'), "{case:?}"),
        );
        case.check(&read(&log), "abc");
    }
}
