//! Threads that wait in the same queue as tasks.

use std::{io, sync::mpsc, time::Instant};

use crate::prelude::*;

type Shared = Arc<Mutex<Vec<u8>>>;

/// Starts a thread that fetches the mutex and locks it, and returns once it has queued.
///
/// A thread that runs behind an absent seat splices it out, which the seat can see. One that joined
/// while the seat was there sleeps on, so it is unparked.
fn queue_thread<R>(mutex: &Shared, start: impl FnOnce(Box<dyn Fn() -> Shared + Send>) -> R) -> R {
    let (task, mut seat) = (Task::new(), mutex.seat());
    drop(task.queue(seat.lock()));
    let (shared, (started, has_started)) = (Arc::clone(mutex), mpsc::channel());
    let thread = start(Box::new(move || {
        started.send(thread::current()).unwrap();
        Arc::clone(&shared)
    }));
    let sleeper = has_started.recv().unwrap();
    for _ in 0..60_000 {
        sleeper.unpark();
        thread::sleep(ms(1));
        drop(task.queue(seat.lock()));
        if !seat.regained_place() {
            return thread;
        }
    }
    panic!("the thread never queued");
}

#[test]
fn threads_and_tasks_are_served_in_order() {
    let (mutex, task) = (Arc::new(Mutex::new(Vec::new())), Task::new());
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let guard = mutex.blocking_lock();
    let first =
        queue_thread(&mutex, |m| runtime.spawn_blocking(move || m().blocking_lock().push(1)));
    let second = task.queue(mutex.lock());
    let third = queue_thread(&mutex, |m| thread::spawn(move || m().blocking_lock_owned().push(3)));
    let fourth = queue_thread(&mutex, |m| {
        thread::spawn(move || m().blocking_lock_timeout(Duration::MAX).unwrap().push(4))
    });
    let fifth = queue_thread(&mutex, |m| {
        thread::spawn(move || m().blocking_lock_timeout(ms(600_000)).unwrap().push(5))
    });
    third.thread().unpark(); // A stray unpark changes nothing.
    drop(guard);
    runtime.block_on(first).unwrap();
    task.finish(second).push(2);
    [third, fourth, fifth].into_iter().for_each(|thread| thread.join().unwrap());
    assert_eq!(*mutex.blocking_lock(), [1, 2, 3, 4, 5]);
}

#[test]
fn a_thread_that_times_out_waits_its_time_keeps_its_unpark_and_leaves_the_queue() {
    for mutex in mutexes() {
        let (guard, start, for_ever) = (mutex.blocking_lock(), Instant::now(), ms(30_000));
        thread::current().unpark();
        let error = mutex.blocking_lock_timeout(ms(20)).unwrap_err();
        assert!(start.elapsed() >= ms(20));
        thread::park_timeout(for_ever);
        assert!(start.elapsed() < for_ever);
        let text = error.to_string();
        let end = text.find(',').filter(|_| cfg!(feature = "diagnostics")).unwrap_or(text.len());
        assert_eq!(&text[..end], "timed out waiting for the lock");
        assert_eq!(io::Error::from(error).kind(), io::ErrorKind::TimedOut);
        drop(guard);
        assert!(mutex.try_lock().is_ok());
    }
}

#[test]
fn a_zero_timeout_takes_a_free_lock_behind_a_long_run_of_cancelled_waits() {
    let mutex = Mutex::new(());
    leave_cancelled_waits(&mutex, many(10_000));
    assert!(mutex.blocking_lock_timeout(Duration::ZERO).is_ok());
}

#[cfg(feature = "tokio")]
#[tokio::test(flavor = "multi_thread")]
async fn blocking_panics_at_the_caller_where_tokios_does_and_works_where_it_does() {
    thread_local!(static PANICKED_HERE: Cell<bool> = const { Cell::new(false) });
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |info| {
        PANICKED_HERE.set(info.location().is_some_and(|at| at.file() == file!()));
        usual(info);
    }));
    let (mutex, lock) = (Arc::new(Mutex::new(0)), RwLock::new(()));
    let tokios = panic_of(|| drop(tokio::sync::Mutex::new(()).blocking_lock()));
    let check = |message: String| assert_eq!((&message, PANICKED_HERE.take()), (&tokios, true));
    check(panic_of(|| mutex.blocking_lock()));
    check(panic_of(|| Arc::clone(&mutex).blocking_lock_owned()));
    check(panic_of(|| mutex.blocking_lock_timeout(ms(1))));
    check(panic_of(|| lock.blocking_read()));
    check(panic_of(|| lock.blocking_write()));

    tokio::task::block_in_place(|| *mutex.blocking_lock() += 1);
    let handle = tokio::runtime::Handle::current();
    let entered = thread::spawn(move || (handle.enter(), *mutex.blocking_lock() + 1).1);
    assert_eq!(entered.join().unwrap(), 2);
}
