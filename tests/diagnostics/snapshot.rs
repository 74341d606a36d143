//! The list of who holds what.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, sleep};
use std::time::Duration;

use abortable_mutex::diagnostics::{Access, Call, LockSnapshot, snapshot, stalls};
use abortable_mutex::{LockMap, Mutex, RobustMutex, RwLock};
use helpers::many;

use crate::task::Task;
use crate::{CONSTRUCTORS, RWLOCKS, at, heap, lines, ms, next_tick, stopwatch, the_stall, turn};

#[track_caller]
fn the_lock() -> LockSnapshot {
    let [lock] = snapshot().locks().to_vec().try_into().expect("one lock");
    lock
}

#[test]
fn a_lock_is_listed_while_it_is_held_or_waited_for() {
    let _turn = turn();
    for (mutex, made) in [at!(Mutex::new(())), at!(Mutex::barging(()))] {
        let (mutex, task) = (mutex.named("cache"), Task::new());
        assert!(snapshot().locks().is_empty());
        let (guard, held) = at!(mutex.try_lock());
        let lock = the_lock();
        assert_eq!((lock.name(), lock.made_at().line()), (Some("cache"), made));
        assert_eq!((lines(lock.holders()), lines(lock.waiters())), (vec![held], vec![]));
        assert!(stalls(Duration::ZERO).is_empty());

        let (first, one) = at!(task.queue(mutex.lock()));
        let (second, two) = at!(task.queue(mutex.lock()));
        assert_eq!(lines(the_lock().waiters()), [one, two]);
        assert_eq!(the_stall().lock_id(), lock.lock_id());
        drop(guard);
        let lock = the_lock();
        assert_eq!((lines(lock.holders()), lines(lock.waiters())), (vec![], vec![one, two]));
        let guard = task.finish(first);
        drop(second);
        let lock = the_lock();
        assert_eq!((lines(lock.holders()), lines(lock.waiters())), (vec![one], vec![]));
        drop(guard);
        assert_eq!(snapshot().to_string(), "no lock is held or waited for");
    }
}

#[test]
fn every_kind_of_lock_is_listed_and_the_oldest_comes_first() {
    let _turn = turn();
    let (robust, lock) = (RobustMutex::new(()).named("robust"), RwLock::new(()).named("rwlock"));
    let (map, task) = (LockMap::with_key_names(|key: &u8| format!("key {key}")), Task::new());
    // These have the lower ids.
    drop((task.finish(robust.inspect()), lock.try_write()));
    let _key = map.try_lock(7);
    next_tick();
    let _writer = lock.try_write();
    next_tick();
    let _guard = task.finish(robust.inspect());
    let snapshot = snapshot();
    let listed = snapshot.locks().iter().map(|it| (it.name().unwrap(), it.holders()[0].access()));
    let expected = [("key 7", Access::Write), ("rwlock", Access::Write), ("robust", Access::Lock)];
    assert_eq!(listed.collect::<Vec<_>>(), expected);
}

#[test]
fn a_leaked_guard_has_its_real_age_and_goes_with_its_lock() {
    let _turn = turn();
    let (mutexes, locks) = (CONSTRUCTORS.map(|new| new(())), RWLOCKS.map(|new| new(())));
    drop((mutexes.each_ref().map(Mutex::try_lock), locks.each_ref().map(RwLock::try_write)));
    sleep(ms(30));
    let elapsed = stopwatch();
    std::mem::forget(mutexes.each_ref().map(Mutex::try_lock));
    std::mem::forget(locks.each_ref().map(RwLock::try_write));
    sleep(ms(30));
    let moved = Box::new((mutexes, locks));
    let ages: Vec<_> = snapshot().locks().iter().map(|lock| lock.holders()[0].age()).collect();
    assert!(ages.len() == 4 && ages.iter().all(|age| (ms(30)..=elapsed()).contains(age)));

    let wait = Task::new().queue(moved.0[0].lock());
    assert!(the_stall().holders()[0].age() >= ms(30));
    drop(wait);
    drop(moved);
    assert!(snapshot().locks().is_empty());
}

#[test]
fn a_reader_is_timed_from_the_first_snapshot_that_has_it() {
    let _turn = turn();
    for lock in RWLOCKS.map(|new| new(())) {
        let (_old, old) = at!(lock.try_read());
        let (passing, elapsed) = (lock.try_read(), stopwatch());
        assert!(the_lock().holders().iter().all(|reader| reader.age() <= elapsed()));
        sleep(ms(30));
        drop(passing);
        // One of these has the place of the reader that has left, and some have no slot.
        let elapsed = stopwatch();
        let (_young, young) = at!([(); 30].map(|()| lock.try_read()));
        let listed = the_lock();
        assert_eq!(lines(listed.holders()), [vec![old], vec![young; 30]].concat());
        assert!(listed.holders()[0].age() >= ms(30) && listed.holders()[1].age() <= elapsed());
        let _writer = Task::new().queue(lock.write());
        assert!(the_stall().holders().iter().any(|reader| reader.age() >= ms(30)));
    }
}

#[test]
fn the_text_has_a_row_for_each_line_however_many_locks_there_are() {
    let _turn = turn();
    let (count, task) = (many(10_000), Task::new());
    let peers: Vec<_> = (0..count).map(|id| Mutex::new(()).named(format!("peer {id}"))).collect();
    let (config, made) = at!(RwLock::new(()));
    let (hold, holds) = at!(|id: usize| peers[id].try_lock());
    let _oldest = hold(count - 1);
    next_tick();
    let _guards: Vec<_> = (0..count - 1).map(hold).collect();
    let (_waits, waits) = at!([3, 3, 5].map(|id| task.queue(peers[id].lock())));
    next_tick();
    let (_readers, reads) = at!([(); 2].map(|()| config.try_read()));

    let text = snapshot().to_string();
    let rows: Vec<Vec<&str>> = text.lines().map(|row| row.split_whitespace().collect()).collect();
    assert_eq!(rows[0].join(" "), "oldest calls locks state line the oldest call");
    let expected = [
        (format!("{count} {count} holding"), holds, format!("\"peer {}\" in ", count - 1)),
        ("3 2 waiting".into(), waits, "\"peer 3\"".into()),
        ("2 1 holding".into(), reads, format!(" (made at {}:{made}:", file!())),
    ];
    assert_eq!(rows.len(), 4, "{text}");
    for (row, (figures, line, oldest)) in rows[1..].iter().zip(expected) {
        assert_eq!(row[1..4].join(" "), figures, "{text}");
        assert!(row[4].starts_with(&format!("{}:{line}:", file!())), "{text}");
        assert!(row.join(" ").contains(&oldest), "{text}");
    }
}

#[test]
fn a_name_stays_text() {
    let _turn = turn();
    let name = format!("a\nb\r\u{1b}[2J\u{2028}\u{202e}\"{}", "x".repeat(10_000));
    let mutex = Mutex::new(()).named(&name);
    let _guard = mutex.try_lock();
    assert_eq!(the_lock().name(), Some(&*name));
    let text = snapshot().to_string();
    let [_, row] = text.split('\n').collect::<Vec<_>>()[..] else { panic!("{text}") };
    assert!(row.len() < 250 && row.chars().all(|it| matches!(it, ' '..='~' | 'µ')), "{row}");
}

#[test]
fn a_long_queue_is_listed_whole_and_in_order() {
    let _turn = turn();
    let (mutex, task, mut random) = (Mutex::new(()), Task::new(), fastrand::Rng::with_seed(1));
    let (_guard, mut waits) = (mutex.try_lock(), Vec::new());
    for _ in 0..many(300) {
        waits.push(match random.bool() {
            true => at!(task.queue(mutex.lock())),
            false => at!(task.queue(mutex.lock())),
        });
        assert!(lines(the_lock().waiters()).into_iter().eq(waits.iter().map(|wait| wait.1)));
    }
}

#[test]
fn the_memory_of_locks_returns_as_they_are_dropped() {
    let _turn = turn();
    let work = || {
        let locks: Vec<_> = (0..many(20_000)).map(|id| RwLock::new(()).named(id)).collect();
        let _readers: Vec<_> =
            locks.iter().map(|lock| (lock.try_read(), lock.try_read())).collect();
        assert_eq!(snapshot().locks().len(), locks.len());
    };
    work();
    assert_eq!(heap::growth(work), 0);
}

#[test]
fn a_holder_is_never_a_mix_of_two_calls() {
    let _turn = turn();
    let (lock, is_done) = (RwLock::new(()), AtomicBool::new(false));
    let (read, reads) = at!(|| drop(lock.try_read()));
    let (write, writes) = at!(|| drop(lock.try_write()));
    let is_whole = |call: &Call| {
        call.location().line() == if call.access() == Access::Read { reads } else { writes }
    };
    thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Relaxed) {
                read();
                write();
            }
        });
        let is_true = |lock: &LockSnapshot| lock.holders().iter().all(is_whole);
        let all_true = (0..many(20_000)).all(|_| snapshot().locks().iter().all(is_true));
        is_done.store(true, Relaxed);
        assert!(all_true);
    });
}
