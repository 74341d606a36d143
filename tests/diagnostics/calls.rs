//! What is recorded of each call, and when it is forgotten.

use std::sync::{Arc, Barrier};
use std::task::Context;
use std::time::Duration;

use abortable_mutex::diagnostics::{Verdict, stalls};
use abortable_mutex::{Mutex, MutexGuard, RobustMutex, Seat};
use futures::FutureExt;

use crate::clock::Stamp;
use crate::hook::{Event, hooked_waker};
use crate::task::Task;
use crate::{
    CONSTRUCTORS, assert_blames, at, lines, ms, next_tick, stopwatch, the_stall, turn, until,
};

/// Checks that each call is named as a waiter, and later as the holder.
macro_rules! named {
    ($lock:expr; $($call:expr),+ $(,)?) => {$({
        let task = Task::new();
        let guard = task.finish(Box::pin($lock));
        let (wait, line) = $call;
        let wait = task.queue(Box::pin(wait));
        assert_eq!(lines(the_stall().waiters()), [line]);
        drop(guard);
        assert_blames(&the_stall(), Verdict::Futurelock, &[line]);
        let _guard = task.finish(wait);
        let _behind = task.queue(Box::pin($lock));
        assert_eq!(lines(the_stall().holders()), [line]);
    })+};
}

#[tokio::test]
async fn each_way_to_wait_records_its_line() {
    let _turn = turn();
    for mutex in CONSTRUCTORS.map(|new| Arc::new(new(()))) {
        let (mut seat, mut reserved) = (mutex.seat(), mutex.clone().reserved_seat_owned());
        named!(mutex.lock();
            at!(mutex.lock()),
            at!(mutex.clone().lock_owned()),
            at!(mutex.lock().map(|guard| MutexGuard::map(guard, |all| all))),
            at!(seat.lock()),
            at!(reserved.lock()),
            at!(std::future::poll_fn(|cx| seat.poll_lock(cx))),
            at!(std::future::poll_fn(|cx| reserved.poll_lock(cx))),
        );
        #[cfg(feature = "tokio")]
        named!(mutex.lock();
            at!(mutex.lock_timeout(ms(100_000))),
            at!(mutex.lock_timeout_at(tokio::time::Instant::now() + ms(100_000))),
            at!(mutex.clone().lock_timeout_owned(ms(100_000))),
            at!(mutex.clone().lock_timeout_at_owned(tokio::time::Instant::now() + ms(100_000))),
        );
        #[cfg(feature = "tokio-util")]
        {
            let token = tokio_util::sync::CancellationToken::new();
            named!(mutex.lock();
                at!(mutex.lock_until_cancelled(&token)),
                at!(mutex.clone().lock_until_cancelled_owned(token.clone())),
            );
        }
    }
}

#[test]
fn so_does_each_section() {
    let _turn = turn();
    let (mutex, task) = (Arc::new(RobustMutex::new(())), Task::new());
    named!(mutex.lock_for_repair(); at!(mutex.clone().lock_owned_for_repair()));

    drop(task.queue(Box::pin(mutex.run(async |_| futures::pending!()))));
    let (repair, line) = at!(mutex.repair(async |_| futures::pending!()));
    let repair = task.queue(Box::pin(repair));
    let (run, first) = at!(mutex.run(async |_| ()));
    let (lock, second) = at!(mutex.inspect());
    let _waits = (task.queue(Box::pin(run)), task.queue(lock));
    assert_eq!(lines(the_stall().holders()), [line]);
    assert_eq!(lines(the_stall().waiters()), [first, second]);
    drop(repair);
}

#[cfg(feature = "tokio")]
#[tokio::test]
async fn so_does_the_relock_of_a_condvar() {
    let _turn = turn();
    let (mutex, condvar, task) =
        (Arc::new(Mutex::new(true)), abortable_mutex::Condvar::new(), Task::new());
    let (lock, owned) = (|| mutex.try_lock().unwrap(), || mutex.clone().try_lock_owned().unwrap());
    let long = ms(100_000);
    macro_rules! waiting {
        ($($call:expr),+ $(,)?) => {
            [$({
                let (wait, line) = $call;
                (task.queue(wait.map(drop).boxed()), line)
            }),+]
        };
    }
    let waits = waiting![
        at!(condvar.wait(lock())),
        at!(condvar.wait_while(lock(), |it| *it)),
        at!(condvar.wait_timeout(lock(), long)),
        at!(condvar.wait_timeout_while(lock(), long, |it| *it)),
        at!(condvar.wait_owned(owned())),
        at!(condvar.wait_while_owned(owned(), |it| *it)),
        at!(condvar.wait_timeout_owned(owned(), long)),
        at!(condvar.wait_timeout_while_owned(owned(), long, |it| *it)),
    ];
    let _guard = lock();
    assert!(stalls(Duration::ZERO).is_empty());
    condvar.notify_all();
    let waits = waits.map(|(wait, line)| (task.queue(wait), line));
    assert_eq!(lines(the_stall().waiters()), waits.each_ref().map(|wait| wait.1));
}

#[test]
fn so_do_try_lock_and_the_blocking_calls() {
    let _turn = turn();
    for mutex in CONSTRUCTORS.map(|new| Arc::new(new(()))) {
        let (guard, held) = at!(mutex.clone().try_lock_owned());
        let (thread, waits) = at!(std::thread::spawn(move || drop(mutex.blocking_lock())));
        let stall = until(|| stalls(Duration::ZERO).pop());
        assert_blames(&stall, Verdict::SlowHolder, &[held]);
        assert_eq!(lines(stall.waiters()), [waits]);
        assert!(stall.waiters()[0].to_string().contains(&format!("{:?}", thread.thread().id())));
        drop(guard);
        thread.join().unwrap();
    }
}

#[test]
fn a_timeout_names_the_holder_and_is_equal_to_any_other() {
    let _turn = turn();
    let mutex = Mutex::new(());
    let (guard, held) = at!(mutex.try_lock());
    let first = mutex.blocking_lock_timeout(ms(1)).unwrap_err();
    let expected = "timed out waiting for the lock, which is held by the guard taken at";
    assert!(first.to_string().starts_with(&format!("{expected} {}:{held}:", file!())));

    let (kept, made) = at!(Task::new().queue(mutex.lock()));
    drop(guard);
    let second = mutex.blocking_lock_timeout(ms(1)).unwrap_err();
    assert!(second.to_string().contains(&format!("future made at {}:{made}:", file!())));
    assert_eq!(first, second);
    drop(kept);
}

#[cfg(feature = "tokio")]
#[tokio::test(start_paused = true)]
async fn so_a_task_that_waits_for_itself_learns_where_it_locked() {
    let _turn = turn();
    for mutex in CONSTRUCTORS.map(|new| Arc::new(new(()))) {
        let (_guard, held) = at!(mutex.lock().await);
        let owned = mutex.clone().lock_timeout_owned(ms(5)).await.unwrap_err();
        assert!(owned.to_string().contains(&format!("{}:{held}:", file!())));
        let error = std::io::Error::from(mutex.lock_timeout(ms(5)).await.unwrap_err());
        assert!(error.to_string().contains(&format!("{}:{held}:", file!())));
    }
}

#[test]
fn ages_count_from_the_first_poll_and_from_the_last_change_of_hands() {
    let _turn = turn();
    for mutex in CONSTRUCTORS.map(|new| new(())) {
        let (guard, task) = (mutex.try_lock(), Task::new());
        let (first, second) = (task.queue(mutex.lock()), task.queue(mutex.lock()));
        std::thread::sleep(ms(20));
        let _second = task.queue(second);
        let stall = the_stall();
        assert!(stall.age() >= ms(20) && stall.holders()[0].age() >= ms(20));
        assert_eq!((stalls(ms(20)).len(), stalls(Duration::MAX).len()), (1, 0));

        let elapsed = stopwatch();
        drop(guard);
        assert!(the_stall().age() <= elapsed());
        std::thread::sleep(ms(20));
        let elapsed = stopwatch();
        let _guard = task.finish(first);
        let stall = the_stall();
        assert!(stall.age().max(stall.holders()[0].age()) <= elapsed());
        assert!(stall.waiters()[0].age() >= ms(40));
    }
}

#[test]
fn the_clock_is_the_systems() {
    let (start, since_a_tick) = (Stamp::now(), stopwatch());
    let between = std::time::Instant::now();
    std::thread::sleep(ms(1_000));
    let least = between.elapsed();
    assert!(start.age(Stamp::now()) >= least && since_a_tick() >= least);
}

#[test]
fn a_cancelled_wait_leaves_no_record_and_a_seat_comes_back_to_its_place() {
    let _turn = turn();
    for (new, reserved) in CONSTRUCTORS.into_iter().flat_map(|new| [(new, false), (new, true)]) {
        let (mutex, task) = (new(()), Task::new());
        let _guard = mutex.try_lock();
        let mut seat = if reserved { mutex.reserved_seat() } else { mutex.seat() };
        let attempt = task.queue(seat.lock());
        let (behind, second) = at!(task.queue(mutex.lock()));
        drop((attempt, task.queue(mutex.lock()), mutex.try_lock()));
        assert_eq!(lines(the_stall().waiters()), [second]);

        let (attempt, first) = at!(task.queue(seat.lock()));
        assert_eq!(lines(the_stall().waiters()), [first, second]);
        drop((attempt, behind));
        assert!(stalls(Duration::ZERO).is_empty());
    }
}

#[test]
fn a_mutex_may_move_or_be_dropped_after_a_forgotten_future() {
    let _turn = turn();
    for mutex in CONSTRUCTORS.map(|new| new(())) {
        let (guard, task) = (mutex.try_lock(), Task::new());
        let ((), forgotten) = at!(std::mem::forget(task.queue(mutex.lock())));
        drop(guard);
        let moved = Box::new(mutex);
        assert_blames(&the_stall(), Verdict::Futurelock, &[forgotten]);
        drop(moved);
        assert!(stalls(Duration::ZERO).is_empty());
    }
}

#[test]
fn waiters_that_race_to_join_are_listed_in_the_order_of_the_queue() {
    let _turn = turn();
    let (mutex, task, start) = (Mutex::new(()), Task::new(), Barrier::new(2));
    for _ in 0..20 {
        let guard = mutex.try_lock();
        let join = |is_left: bool| {
            start.wait();
            let lock = |_| match is_left {
                true => at!(task.queue(mutex.lock())),
                false => at!(task.queue(mutex.lock())),
            };
            (0..2_000).map(lock).collect::<Vec<_>>().into_iter().peekable()
        };
        let mut sides = std::thread::scope(|scope| {
            let left = scope.spawn(|| join(true));
            [join(false), left.join().unwrap()]
        });
        let listed = lines(the_stall().waiters());
        drop(guard);
        for line in listed {
            let next = sides.iter_mut().find_map(|side| side.next_if(|wait| wait.1 == line));
            drop(task.finish(next.unwrap().0));
        }
    }
}

#[test]
fn the_waiters_are_those_of_a_plain_list_as_seats_come_and_go() {
    let _turn = turn();
    let (mutex, task, mut random) = (Mutex::new(()), Task::new(), fastrand::Rng::with_seed(1));
    let _guard = mutex.try_lock();
    // Each seat, in the order of the queue, with the line of its attempt if it has one.
    let mut seats = Vec::<(Seat<'_, ()>, Option<u32>)>::new();
    for step in 0..6_000 {
        let is_growing = step / 500 % 2 == 0;
        let index = random.usize(..=seats.len());
        if index == seats.len() || is_growing && random.u8(..8) == 0 {
            let mut seat = mutex.reserved_seat();
            drop(task.queue(seat.lock()));
            seats.push((seat, None));
        }
        let (seat, line) = &mut seats[index];
        *line = match random.u8(..if is_growing { 3 } else { 16 }) {
            0 => Some(at!(seat.poll_lock(&mut task.cx())).1),
            1 => Some(at!(seat.poll_lock(&mut task.cx())).1),
            _ => (seat.abort(), None).1,
        };
        let listed = stalls(Duration::ZERO).pop().map_or(vec![], |stall| lines(stall.waiters()));
        assert_eq!(listed, seats.iter().filter_map(|seat| seat.1).collect::<Vec<_>>());
    }
}

#[test]
fn a_crowd_of_seats_that_come_back_shuffled_is_listed_in_its_old_order() {
    let _turn = turn();
    let (mutex, task) = (Mutex::new(()), Task::new());
    let _guard = mutex.try_lock();
    let count = if cfg!(miri) { 100 } else { 20_000 };
    let mut seats: Vec<_> = (0..count).map(|_| (mutex.reserved_seat(), 0)).collect();
    seats.iter_mut().for_each(|(seat, _)| drop(task.queue(seat.lock())));
    let mut shuffled: Vec<_> = seats.iter_mut().collect();
    fastrand::shuffle(&mut shuffled);
    for (seat, line) in shuffled {
        *line = match fastrand::bool() {
            true => at!(seat.poll_lock(&mut task.cx())).1,
            false => at!(seat.poll_lock(&mut task.cx())).1,
        };
    }
    assert!(lines(the_stall().waiters()).into_iter().eq(seats.iter().map(|seat| seat.1)));
}

#[test]
fn every_mutex_is_looked_at_and_the_oldest_comes_first() {
    let _turn = turn();
    let (mutexes, task) = ([(); 200].map(Mutex::new), Task::new());
    let _guards = mutexes.each_ref().map(Mutex::try_lock);
    let (_oldest, first) = at!(task.queue(mutexes[0].lock()));
    next_tick();
    let queue = || mutexes[1..].iter().map(|mutex| task.queue(mutex.lock()));
    let mut rest: Vec<_> = queue().collect();
    rest.drain(..100);
    assert_eq!(stalls(Duration::ZERO).len(), 100);
    rest.extend(queue());
    let found = stalls(Duration::ZERO);
    assert_eq!((found.len(), lines(found[0].waiters())), (200, vec![first]));
}

#[test]
fn a_waker_may_ask_for_stalls() {
    let _turn = turn();
    for mutex in CONSTRUCTORS.map(|new| new(())) {
        let (send, events) = std::sync::mpsc::channel();
        let waker = hooked_waker(move |event| _ = send.send((event, stalls(Duration::ZERO).len())));
        let (guard, mut waits) = (mutex.try_lock(), [mutex.lock(), mutex.lock()]);
        for wait in &mut waits {
            assert!(wait.poll_unpin(&mut Context::from_waker(&waker)).is_pending());
        }
        let [first, _second] = waits;
        drop((first, guard));
        let expected = [Event::Clone, Event::Clone, Event::Drop, Event::Wake].map(|it| (it, 1));
        assert_eq!(events.try_iter().collect::<Vec<_>>(), expected);
    }
}
