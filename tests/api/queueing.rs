//! Order, cancellation and forgetting, with futures polled by hand.

use std::mem::forget;
use std::sync::{Arc, Barrier};
use std::thread;

use abortable_mutex::Mutex;
use futures::executor::block_on;

use crate::cancelled::leave_cancelled_waits;
use crate::many;
use crate::task::Task;

#[test]
fn a_cancelled_waiter_leaves_the_lock_free() {
    let mutex = Mutex::new(());
    for count in [1, 1, 2, many(5_000)] {
        leave_cancelled_waits(&mutex, count);
        assert!(mutex.try_lock().is_ok());
    }
}

#[test]
fn dropping_the_mutex_frees_a_long_run_of_aborted_nodes_without_recursion() {
    let mutex = Mutex::new(7);
    leave_cancelled_waits(&mutex, many(200_000));
    let small = thread::Builder::new().stack_size(64 * 1024);
    assert_eq!(small.spawn(|| mutex.into_inner()).unwrap().join().unwrap(), 7);
}

#[test]
fn cancelling_the_chosen_waiter_passes_the_lock_on() {
    let (mutex, a, b) = (Mutex::new(()), Task::new(), Task::new());
    let guard = mutex.try_lock().unwrap();
    let (first, second) = (a.queue(mutex.lock()), b.queue(mutex.lock()));
    drop(guard);
    assert_eq!((a.wakes(), b.wakes()), (1, 0));
    drop(first);
    assert_eq!(b.wakes(), 1);
    drop(b.finish(second));
}

#[test]
fn cancelling_the_chosen_waiter_during_the_release_passes_the_lock_on() {
    let (mutex, start) = (Mutex::new(()), Barrier::new(2));
    for _ in 0..many(2_000) {
        let (a, b) = (Task::new(), Task::new());
        let guard = mutex.try_lock().unwrap();
        let (first, second) = (a.queue(mutex.lock()), b.queue(mutex.lock()));
        thread::scope(|scope| {
            scope.spawn(|| {
                start.wait();
                drop(first);
            });
            start.wait();
            drop(guard);
        });
        assert_eq!(b.wakes(), 1);
        drop(b.finish(second));
    }
}

#[test]
fn an_unpolled_head_keeps_its_turn_until_it_is_dropped() {
    let (mutex, a, b) = (Mutex::new(()), Task::new(), Task::new());
    let guard = mutex.try_lock().unwrap();
    let (first, second) = (a.queue(mutex.lock()), b.queue(mutex.lock()));
    drop(guard);
    let second = b.queue(second);
    assert_eq!(b.wakes(), 0);
    drop(first);
    assert_eq!(b.wakes(), 1);
    drop(b.finish(second));
}

#[test]
fn relocking_goes_behind_a_waiter() {
    let (mutex, task) = (Mutex::new(()), Task::new());
    let guard = mutex.try_lock().unwrap();
    let waiter = task.queue(mutex.lock());
    drop(guard);
    assert!(mutex.try_lock().is_err());
    let again = task.queue(mutex.lock());
    drop(task.finish(waiter));
    drop(task.finish(again));
}

#[test]
fn a_future_takes_its_place_when_it_is_first_polled() {
    let (mutex, task) = (Mutex::new(()), Task::new());
    let made_first = mutex.lock();
    let guard = mutex.try_lock().unwrap();
    let polled_first = task.queue(mutex.lock());
    let made_first = task.queue(made_first);
    drop(guard);
    drop(task.finish(polled_first));
    drop(task.finish(made_first));
}

#[test]
fn a_mutex_may_move_with_aborted_nodes_in_its_queue() {
    let (mutex, task) = (Mutex::new(7), Task::new());
    leave_cancelled_waits(&mutex, 1);
    let moved = Box::new(mutex);
    assert_eq!(*task.finish(moved.lock()), 7);
}

#[test]
#[cfg_attr(miri, ignore = "leaks on purpose")]
fn a_forgotten_guard_or_future_blocks_the_lock_but_not_the_data() {
    let task = Task::new();
    for forget_guard in [true, false] {
        let mutex = Mutex::new(7);
        let guard = mutex.try_lock().unwrap();
        let waiter = task.queue(mutex.lock());
        if forget_guard {
            forget(guard);
            drop(waiter);
        } else {
            forget(waiter);
            drop(guard);
        }
        let moved = Box::new(mutex);
        drop(task.queue(moved.lock()));
        assert_eq!(moved.into_inner(), 7);
    }
}

#[test]
fn it_runs_on_another_executor() {
    let mutex = Arc::new(Mutex::new(0));
    let add = async || {
        for _ in 0..many(5_000) {
            let mut guard = futures::select! {
                guard = mutex.lock() => guard,
                () = futures::future::pending() => unreachable!(),
            };
            *guard += 1;
            drop(guard);
            *Arc::clone(&mutex).lock_owned().await += 1;
        }
    };
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| block_on(add()));
        }
    });
    assert_eq!(*block_on(mutex.lock()), 8 * many(5_000));
}
