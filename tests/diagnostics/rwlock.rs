//! Stalls, deadlocks and timeouts on a reader-writer lock.

use std::task::Poll;
use std::thread::sleep;
use std::time::Duration;

use abortable_mutex::RwLock;
use abortable_mutex::diagnostics::{Access, Verdict, stalls};
use futures::FutureExt;

use crate::task::Task;
use crate::{
    RWLOCKS, assert_blames, at, heap, let_pass, lines, ms, next_tick, stopwatch, the_stall, turn,
    until,
};

#[test]
fn a_writer_names_the_readers_that_came_before_anyone_waited_grouped_by_line() {
    let _turn = turn();
    // Up to more readers than a lock has room to note by itself.
    for (new, count) in RWLOCKS.into_iter().flat_map(|new| [2, 9, 40].map(|count| (new, count))) {
        let (lock, task) = (new(()), Task::new());
        let (mut many, reads) =
            at!((0..count).map(|_| task.finish(lock.read())).collect::<Vec<_>>());
        let (one, tries) = at!(lock.try_read());
        assert!(stalls(Duration::ZERO).is_empty());
        let (writer, writes) = at!(task.queue(lock.write()));
        let (_behind, queues) = at!(task.queue(lock.read()));

        let stall = the_stall();
        let mut holders = lines(stall.holders());
        assert_blames(&stall, Verdict::SlowHolder, &holders);
        holders.sort();
        assert_eq!(holders, [vec![reads; count], vec![tries]].concat());
        assert_eq!(lines(stall.waiters()), [writes, queues]);
        let calls = stall.holders()[..1].iter().chain(stall.waiters());
        assert!(calls.map(|it| it.access()).eq([Access::Read, Access::Write, Access::Read]));
        let text = stall.to_string();
        let rows = |start| text.lines().filter(move |row| row.starts_with(start));
        assert!(text.starts_with(&format!("slow holder: rwlock {} ", stall.lock_id())), "{text}");
        assert_eq!(rows("  holder: ").filter(|row| row.contains(" (read) ")).count(), 2, "{text}");
        assert!(text.contains(&format!(" (and {} more like it)", count - 1)), "{text}");
        assert!(rows("  waiter: ").next().unwrap().contains(" (write)"), "{text}");

        many.clear();
        assert_blames(&the_stall(), Verdict::SlowHolder, &[tries]);
        drop(one);
        assert_blames(&the_stall(), Verdict::Futurelock, &[writes]);
        let guard = task.finish(writer);
        assert_blames(&the_stall(), Verdict::SlowHolder, &[writes]);
        assert_eq!(the_stall().holders()[0].access(), Access::Write);
        drop(guard);
        assert_blames(&the_stall(), Verdict::Futurelock, &[queues]);
    }
}

#[test]
fn the_holders_are_those_of_a_plain_list_as_readers_and_writers_come_and_go() {
    let _turn = turn();
    for lock in RWLOCKS.map(|new| new(())) {
        let (task, mut random, mut guards) = (Task::new(), fastrand::Rng::with_seed(1), Vec::new());
        for step in 0..if cfg!(miri) { 60 } else { 3_000 } {
            match random.u8(..if step / 100 % 2 == 0 { 3 } else { 8 }) {
                0 => guards.push(at!(lock.try_read().unwrap())),
                1 => guards.push(at!(task.finish(lock.read()))),
                _ if guards.is_empty() => guards.push(at!(lock.try_write().unwrap().downgrade())),
                _ => drop(guards.swap_remove(random.usize(..guards.len()))),
            }
            if !guards.is_empty() && random.u8(..8) == 0 {
                let _writer = task.queue(lock.write());
                let mut expected: Vec<u32> = guards.iter().map(|guard| guard.1).collect();
                let mut listed = lines(the_stall().holders());
                listed.sort();
                expected.sort();
                assert_eq!(listed, expected);
            }
        }
    }
}

#[test]
fn a_leaked_reader_is_one_stall_while_writers_time_out_and_other_readers_flow() {
    let _turn = turn();
    for lock in RWLOCKS.map(|new| new(())) {
        let ((_leaked, held), task) = (at!(lock.try_read()), Task::new());
        let mut count = 0;
        let stall = until(|| {
            let (writer, reader) = (task.queue(lock.write()), task.queue(lock.read()));
            drop(writer);
            let passing = (task.finish(reader), lock.try_read());
            count += 1;
            (drop(passing), stalls(ms(40)).pop()).1
        });
        assert_blames(&stall, Verdict::SlowHolder, &[held]);
        assert_eq!(stall.given_up(), count);
    }
}

#[test]
fn readers_that_leave_one_by_one_are_no_progress_until_the_last() {
    let _turn = turn();
    for lock in RWLOCKS.map(|new| new(())) {
        let mut readers = Vec::from([(); 3].map(|()| lock.try_read()));
        let _writer = Task::new().queue(lock.write());
        sleep(ms(30));
        while readers.pop().is_some() && !readers.is_empty() {
            assert_eq!(stalls(ms(30))[0].blamed().len(), readers.len());
        }
        assert_eq!(the_stall().verdict(), Verdict::Futurelock);
    }
}

#[test]
fn a_reader_that_is_let_in_as_a_writer_gives_up_gets_its_own_time_to_be_polled() {
    let _turn = turn();
    for lock in RWLOCKS.map(|new| new(())) {
        let ((_reader, held), task) = (at!(lock.try_read()), Task::new());
        let writer = task.queue(lock.write());
        let (_unpolled, made) = at!(task.queue(lock.read()));
        let _last = task.queue(lock.write());
        let_pass(ms(80));
        let elapsed = stopwatch();
        drop(writer);
        let found = stalls(ms(50));
        if elapsed() < ms(50) {
            assert_blames(&found[0], Verdict::SlowHolder, &[held]);
        }
        sleep(ms(50));
        assert_blames(&stalls(ms(50))[0], Verdict::Futurelock, &[made]);
    }
}

#[test]
fn a_full_lock_blames_its_readers_unless_it_keeps_moving() {
    let _turn = turn();
    let (lock, task) = (RwLock::with_max_readers((), 2), Task::new());
    let ([_stays, mut passing], held) = at!([(); 2].map(|()| lock.try_read().ok()));
    let [next, _last] = [(); 2].map(|()| task.queue(lock.read()));
    assert_blames(&the_stall(), Verdict::SlowHolder, &[held, held]);
    sleep(ms(50));
    let elapsed = stopwatch();
    passing.take();
    let _next = task.finish(next);
    assert!(stalls(ms(50)).is_empty() || elapsed() >= ms(50));
}

#[test]
fn the_blocking_calls_that_own_the_lock_record_their_lines() {
    let _turn = turn();
    for lock in RWLOCKS.map(|new| std::sync::Arc::new(new(()))) {
        let (reader, reads) = at!(lock.clone().blocking_read_owned());
        let writer = Task::new().queue(lock.write());
        assert_blames(&the_stall(), Verdict::SlowHolder, &[reads]);
        drop((writer, reader));
        let (_writer, writes) = at!(lock.clone().blocking_write_owned());
        let _reader = Task::new().queue(lock.read());
        assert_blames(&the_stall(), Verdict::SlowHolder, &[writes]);
    }
}

#[test]
fn readers_that_flow_past_an_unpolled_one_are_progress() {
    let _turn = turn();
    let (lock, task) = (RwLock::new(()), Task::new());
    let guard = lock.try_write();
    let (_unpolled, made) = at!(task.queue(lock.read()));
    drop(guard);
    sleep(ms(50));
    assert_blames(&stalls(ms(50))[0], Verdict::Futurelock, &[made]);
    let elapsed = stopwatch();
    drop(lock.try_read().unwrap());
    assert!(stalls(ms(50)).is_empty() || elapsed() >= ms(50));
}

#[test]
fn a_futurelock_is_as_old_as_the_last_readers_leaving_though_nobody_looked_then() {
    let _turn = turn();
    for lock in RWLOCKS.map(|new| new(())) {
        let reader = lock.try_read();
        let (_writer, made) = at!(Task::new().queue(lock.write()));
        sleep(ms(30));
        let elapsed = stopwatch();
        drop(reader);
        sleep(ms(30));
        let stall = the_stall();
        assert_blames(&stall, Verdict::Futurelock, &[made]);
        assert!((ms(30)..=elapsed()).contains(&stall.age()), "{stall}");
    }
}

#[test]
fn a_full_lock_moves_as_it_admits_a_reader_even_with_a_writer_behind() {
    let _turn = turn();
    let (lock, task) = (RwLock::with_max_readers((), 2), Task::new());
    let [_stays, leaves] = [(); 2].map(|()| lock.try_read());
    let (next, _writer) = (task.queue(lock.read()), task.queue(lock.write()));
    sleep(ms(50));
    drop(leaves);
    assert!(stalls(Duration::ZERO).iter().all(|stall| stall.verdict() == Verdict::Futurelock));
    let elapsed = stopwatch();
    let _next = task.finish(next);
    assert!(stalls(ms(50)).is_empty() || elapsed() >= ms(50));
}

#[test]
fn a_stall_is_over_once_every_reader_that_it_began_with_has_left() {
    let _turn = turn();
    for lock in RWLOCKS.map(|new| new(())) {
        let (first, task) = (lock.try_read(), Task::new());
        drop(task.queue(lock.write()));
        next_tick();
        let (_second, _writer) = (lock.try_read(), task.queue(lock.write()));
        assert_eq!(the_stall().given_up(), 1);
        drop(first);
        assert_eq!(the_stall().given_up(), 0);
    }
}

#[test]
fn only_the_readers_that_have_held_for_long_are_blamed() {
    let _turn = turn();
    let (lock, task) = (RwLock::new(()), Task::new());
    let (_first, first) = at!(lock.try_read());
    drop(task.queue(lock.write()));
    next_tick();
    let (_second, second) = at!(lock.try_read());
    sleep(ms(50));
    let elapsed = stopwatch();
    let (_newcomer, newcomer) = at!(lock.try_read());
    let _writer = task.queue(lock.write());
    let stall = stalls(ms(50)).remove(0);
    assert_eq!(lines(stall.holders()).len(), 3);
    if elapsed() < ms(50) {
        assert_blames(&stall, Verdict::SlowHolder, &[first, second]);
        assert_eq!(lines(stall.holders())[2], newcomer);
    }
}

#[test]
fn a_reader_that_barges_past_a_writer_is_no_progress() {
    let _turn = turn();
    for is_profiled in [false, true] {
        let _profile = is_profiled.then(abortable_mutex::diagnostics::profile);
        let lock = RwLock::barging(());
        let guard = lock.try_write().unwrap();
        let (_writer, _reader) = (Task::new().queue(lock.write()), guard.downgrade());
        sleep(ms(50));
        let _passing = lock.try_read().unwrap();
        assert_eq!(stalls(ms(50))[0].verdict(), Verdict::SlowHolder);
    }
}

#[test]
fn a_downgraded_guard_is_a_reader_from_the_line_that_wrote() {
    let _turn = turn();
    for lock in RWLOCKS.map(|new| new(())) {
        let (guard, held) = at!(lock.try_write().unwrap());
        let _writer = Task::new().queue(lock.write());
        let _guard = guard.downgrade();
        assert_blames(&the_stall(), Verdict::SlowHolder, &[held]);
        assert_eq!(the_stall().holders()[0].access(), Access::Read);
    }
}

#[test]
fn a_barging_writer_that_takes_the_gate_out_of_turn_is_the_head() {
    let _turn = turn();
    let (lock, task) = (RwLock::barging(()), Task::new());
    let (guard, held) = at!(lock.try_write().unwrap());
    let (_reader, reads) = at!(task.queue(lock.read()));
    let (writer, writes) = at!(task.queue(lock.write()));
    let _guard = guard.downgrade();
    let _writer = task.queue(writer);
    assert_blames(&the_stall(), Verdict::SlowHolder, &[held]);
    assert_eq!(lines(the_stall().waiters()), [writes, reads]);
}

/// Polls until it has the lock or sleeps. A wait that has been giving way asks for a poll more.
fn drive<F: Future + Unpin>(wait: &mut F) -> Option<F::Output> {
    let task = Task::new();
    loop {
        match task.poll(wait) {
            Poll::Ready(guard) => return Some(guard),
            Poll::Pending if task.take_wake() => {}
            Poll::Pending => return None,
        }
    }
}

#[test]
fn readers_that_sit_behind_a_forgotten_writer_until_their_deadline_show_a_futurelock() {
    let _turn = turn();
    let lock = RwLock::barging(());
    let guard = lock.try_write();
    let (_forgotten, made) = at!(Task::new().queue(lock.write()));
    drop(guard);
    let guard = lock.try_write();
    let_pass(ms(60));
    let (mut request, elapsed) = (Task::new().queue(lock.read()), stopwatch());
    drop(guard);
    drop(drive(&mut request).unwrap());
    match &stalls(ms(50))[..] {
        [stall] => assert_blames(stall, Verdict::Futurelock, &[made]),
        _ => assert!(elapsed() >= ms(50)),
    }
}

#[test]
fn a_forgotten_writer_is_a_futurelock_though_those_that_barge_first_wait_for_a_reader() {
    let _turn = turn();
    // A request may read or write, and at its deadline it may look once more or not.
    for (reads, looks_once_more) in helpers::pairs([false, true], [false, true]) {
        let lock = RwLock::barging(());
        let guard = lock.try_write();
        let (_forgotten, made) = at!(Task::new().queue(lock.write()));
        drop(guard);
        let stall = until(|| {
            let (reader, mut barger) = (lock.try_read().unwrap(), lock.write());
            assert!(drive(&mut barger).is_none());
            let mut request = match reads {
                true => lock.read().map(drop).left_future(),
                false => lock.write().map(drop).right_future(),
            };
            assert!(drive(&mut request).is_none());
            drop(reader);
            drop(drive(&mut barger).unwrap());
            if looks_once_more {
                drive(&mut request);
            }
            drop(request);
            stalls(ms(40)).pop()
        });
        assert_blames(&stall, Verdict::Futurelock, &[made]);
        assert!(stall.age() >= ms(40));
    }
}

#[test]
fn a_look_at_ten_thousand_readers_allocates_in_proportion_and_they_leave_nothing() {
    let _turn = turn();
    let count = if cfg!(miri) { 200 } else { 10_000 };
    let work = || {
        let lock = RwLock::new(());
        let mut readers: Vec<_> = (0..count).map(|_| lock.try_read()).collect();
        let (_writer, mut found) = (Task::new().queue(lock.write()), Vec::new());
        assert!(heap::allocated(|| found = stalls(Duration::ZERO)) < 1_000 * count);
        assert_eq!((found[0].holders().len(), found[0].to_string().lines().count()), (count, 5));
        fastrand::shuffle(&mut readers);
        assert_eq!(heap::allocated(|| readers.clear()), 0);
    };
    work();
    assert_eq!(heap::growth(work), 0);
}

#[test]
fn a_lone_reader_allocates_nothing_and_a_forgotten_one_goes_with_its_lock() {
    let _turn = turn();
    let lock = RwLock::new(());
    drop(lock.try_read());
    assert_eq!(heap::allocated(|| drop(lock.try_read())), 0);
    let forget = || {
        let lock = RwLock::new(());
        (0..20).for_each(|_| std::mem::forget(lock.try_read()));
    };
    assert_eq!(heap::growth(forget), 0);
}

#[cfg(feature = "tokio")]
mod tasks {
    use std::future::pending;
    use std::sync::Arc;

    use abortable_mutex::Mutex;
    use tokio::sync::Barrier;
    use tokio::task::coop::{consume_budget, has_budget_remaining};
    use tokio::time::sleep;

    use super::*;
    use crate::services::{Watcher, run, settled};

    /// The kind of reader-writer lock that goes with a kind of mutex.
    fn rwlock(new: fn(()) -> Mutex<()>) -> Arc<RwLock<()>> {
        let mutex = new(());
        let (guard, _waiter) = (mutex.try_lock(), Task::new().queue(mutex.lock()));
        drop(guard);
        Arc::new(RWLOCKS[usize::from(mutex.try_lock().is_ok())](()))
    }

    #[test]
    #[cfg_attr(miri, ignore = "runs in real time")]
    fn a_cycle_through_a_mutex_and_a_reader_is_a_deadlock_with_all_four_lines() {
        let _turn = turn();
        let first = line!();
        let _running = run(async |new| {
            let (mutex, lock, both) = (Arc::new(new(())), rwlock(new), Arc::new(Barrier::new(2)));
            let _guard = mutex.lock().await;
            let (its_mutex, its_lock, its_both) = (mutex.clone(), lock.clone(), both.clone());
            tokio::spawn(async move {
                let _reader = (its_lock.read().await, its_both.wait().await);
                drop(its_mutex.lock().await);
            });
            both.wait().await;
            drop(lock.write().await);
        });
        for stall in settled(2, Verdict::Deadlock) {
            let mut cycle = [3, 10, 6, 7].map(|line| first + line);
            cycle.rotate_left(if stall.holders()[0].access() == Access::Read { 2 } else { 0 });
            assert_blames(&stall, Verdict::Deadlock, &cycle);
        }
    }

    #[test]
    #[cfg_attr(miri, ignore = "runs in real time")]
    fn a_second_read_behind_a_writer_is_a_deadlock_in_plain_words() {
        let _turn = turn();
        for retries in [false, true] {
            let first = line!();
            let _running = run(|new| async move {
                let lock = rwlock(new);
                let _first = lock.read().await;
                tokio::spawn(Arc::clone(&lock).write_owned());
                while lock.try_read().is_ok() {
                    sleep(ms(1)).await;
                }
                while lock.read_timeout(ms(if retries { 10 } else { 100_000 })).await.is_err() {}
            });
            for stall in settled(1, Verdict::Deadlock) {
                assert_blames(&stall, Verdict::Deadlock, &[3, 8, 4, 4].map(|line| first + line));
                let text = stall.to_string();
                assert!(text.contains(" twice, with a writer in between"), "{text}");
                assert!(text.contains("\n    behind a writer that task "), "{text}");
            }
        }
    }

    #[test]
    #[cfg_attr(miri, ignore = "runs in real time")]
    fn a_cycle_may_pass_through_a_queued_writer_that_holds_nothing() {
        let _turn = turn();
        let first = line!();
        let _running = run(async |new| {
            let (mutex, lock) = (Arc::new(new(())), rwlock(new));
            let _reader = lock.read().await;
            tokio::spawn(Arc::clone(&lock).write_owned());
            while lock.try_read().is_ok() {
                sleep(ms(1)).await;
            }
            let (its_mutex, its_lock) = (mutex.clone(), lock.clone());
            let (send, holds) = tokio::sync::oneshot::channel();
            tokio::spawn(async move {
                let _guard = (its_mutex.lock().await, send.send(()));
                drop(its_lock.read().await);
            });
            _ = holds.await;
            drop(mutex.lock().await);
        });
        for stall in settled(2, Verdict::Deadlock) {
            let mut cycle = [3, 15, 11, 12, 4, 4].map(|line| first + line);
            cycle.rotate_left(if stall.holders()[0].access() == Access::Read { 0 } else { 2 });
            assert_blames(&stall, Verdict::Deadlock, &cycle);
            assert!(stall.to_string().starts_with("deadlock: 3 tasks wait for each other"));
        }
    }

    #[test]
    #[cfg_attr(miri, ignore = "runs in real time")]
    fn a_sleeping_reader_among_busy_ones_is_reported_once() {
        let _turn = turn();
        let (watcher, held) = (Watcher::start(), line!() + 3);
        let _running = run(async |new| {
            let lock = rwlock(new);
            let _reader = lock.read().await;
            for writes in [true, false, false, false] {
                let lock = Arc::clone(&lock);
                tokio::spawn(async move {
                    loop {
                        match writes {
                            true => drop(lock.write_timeout(ms(5)).await),
                            false => drop(lock.read().await),
                        }
                        sleep(ms(1)).await;
                    }
                });
            }
            pending().await
        });
        for stall in watcher.once_each(Verdict::SlowHolder) {
            assert!(lines(stall.blamed()).contains(&held), "{stall}");
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_reader_of_a_full_lock_is_in_a_deadlock_only_if_no_holder_can_leave() {
        let _turn = turn();
        let lock = Arc::new(RwLock::with_max_readers((), 2));
        let other = tokio::spawn(Arc::clone(&lock).read_owned()).await;
        let (_first, _second) = (lock.read().await, Task::new().queue(lock.read()));
        assert_eq!(the_stall().verdict(), Verdict::SlowHolder);
        drop((_second, other));
        let (_second, _third) = (lock.read().await, Task::new().queue(lock.read()));
        assert_eq!(the_stall().verdict(), Verdict::Deadlock);
    }

    #[tokio::test]
    async fn a_wait_that_has_yet_to_try_a_barging_lock_is_no_stall() {
        let _turn = turn();
        let (lock, task) = (RwLock::barging(()), Task::new());
        while has_budget_remaining() {
            consume_budget().await;
        }
        let _waits = (task.queue(lock.read()), task.queue(lock.write()));
        assert!(stalls(Duration::ZERO).is_empty());
    }

    #[tokio::test]
    async fn a_reader_that_yields_for_budget_is_a_futurelock_only_for_a_writer() {
        let _turn = turn();
        let (lock, task) = (RwLock::new(()), Task::new());
        while has_budget_remaining() {
            consume_budget().await;
        }
        let (reader, made) = at!(task.queue(lock.read()));
        assert!(stalls(Duration::ZERO).is_empty());
        let _writer = Task::new().queue(lock.write());
        assert_blames(&the_stall(), Verdict::Futurelock, &[made]);
        let _guard = reader.await;
        assert_eq!(lines(the_stall().holders()), [made]);
        assert_ne!(the_stall().verdict(), Verdict::Futurelock);
    }

    #[tokio::test(start_paused = true)]
    async fn a_timed_read_that_gets_in_at_its_deadline_is_no_longer_a_waiter() {
        let _turn = turn();
        let (lock, task) = (RwLock::barging(()), Task::new());
        let guard = lock.try_write();
        let (_unpolled, first) = at!(task.queue(lock.read()));
        let (wait, timed) = at!(task.queue(Box::pin(lock.read_timeout(ms(5)))));
        drop(guard);
        let _guard = wait.await.unwrap();
        let snapshot = abortable_mutex::diagnostics::snapshot();
        let [lock] = snapshot.locks() else { panic!("{snapshot}") };
        assert_eq!((lines(lock.holders()), lines(lock.waiters())), (vec![timed], vec![first]));
    }

    #[tokio::test(start_paused = true)]
    async fn a_reader_that_keeps_retrying_is_in_no_deadlock_once_there_is_room_for_it() {
        let _turn = turn();
        let (lock, task) = (RwLock::new(()), Task::new());
        let _first = lock.read().await;
        // On another thread, so that the writer is not this task.
        let queue = || task.queue(lock.write());
        let writer = std::thread::scope(|scope| scope.spawn(queue).join().unwrap());
        drop(task.queue(lock.read()));
        let_pass(ms(60));
        let elapsed = stopwatch();
        drop(task.queue(lock.read()));
        let is_deadlock = || stalls(ms(40)).iter().any(|it| it.verdict() == Verdict::Deadlock);
        assert!(is_deadlock() || elapsed() >= ms(40));
        drop(writer);
        assert!(!is_deadlock());
    }

    #[tokio::test(start_paused = true)]
    async fn a_reader_that_keeps_trying_to_write_is_a_deadlock_between_its_tries() {
        let _turn = turn();
        let (lock, task) = (RwLock::new(()), Task::new());
        let _reader = lock.read().await;
        drop(task.queue(lock.write()));
        let_pass(ms(60));
        let elapsed = stopwatch();
        drop(task.queue(lock.write()));
        let is_deadlock = stalls(ms(40)).iter().any(|it| it.verdict() == Verdict::Deadlock);
        assert!(is_deadlock || elapsed() >= ms(40));
    }

    #[tokio::test(start_paused = true)]
    async fn a_writer_that_asks_to_read_waits_for_itself_whoever_else_is_queued() {
        let _turn = turn();
        let (lock, task) = (RwLock::new(()), Task::new());
        let (_guard, held) = at!(lock.write().await);
        let queue = || task.queue(lock.write());
        let _other = std::thread::scope(|scope| scope.spawn(queue).join().unwrap());
        let (_read, reads) = at!(task.queue(lock.read()));
        assert_blames(&the_stall(), Verdict::Deadlock, &[held, reads]);
    }

    #[tokio::test(start_paused = true)]
    async fn a_timeout_names_the_readers_or_the_writer() {
        let _turn = turn();
        for lock in RWLOCKS.map(|new| new(())) {
            let (readers, held) = at!([(); 3].map(|()| lock.try_read()));
            let text = lock.write_timeout(ms(1)).await.unwrap_err().to_string();
            assert!(text.contains(&format!("taken at {}:{held}:", file!())), "{text}");
            assert!(text.contains(" (read), and by 2 more; "), "{text}");
            drop(readers);
            let (_writer, held) = at!(lock.write().await);
            let text = lock.read_timeout(ms(1)).await.unwrap_err().to_string();
            assert!(text.contains(&format!("{}:{held}:", file!())) && text.contains(" (write); "));
        }
    }
}
