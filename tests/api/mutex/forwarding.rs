//! A cancelled wait disturbs nobody.

use tokio::sync::oneshot;

use crate::prelude::*;

#[test]
fn few_scattered_cancels_wake_anyone() {
    mutexes().iter().for_each(|mutex| cancel_scattered(mutex));
}

fn cancel_scattered(mutex: &Mutex<()>) {
    const WAITS: usize = if cfg!(miri) { 100 } else { 2_000 };
    let guard = mutex.try_lock().unwrap();
    let tasks: Vec<_> = (0..WAITS).map(|_| Task::new()).collect();
    let mut waits: Vec<_> = tasks.iter().map(|task| Some(task.queue(mutex.lock()))).collect();
    let mut order: Vec<usize> = (0..WAITS).collect();
    fastrand::Rng::with_seed(3).shuffle(&mut order);

    let mut wakes = 0;
    for &cancelled in &order[..WAITS * 3 / 4] {
        waits[cancelled] = None;
        assert_eq!(tasks[cancelled].clones(), 0, "its waker is dropped at once");
        let next = (cancelled..WAITS).find(|&index| waits[index].is_some());
        if let Some(next) = next.filter(|&next| tasks[next].take_wake()) {
            wakes += 1;
            assert!(tasks[next].poll(waits[next].as_mut().unwrap()).is_pending());
        }
    }
    assert!(wakes < WAITS / 20, "{wakes} cancels woke a task");
    assert!(tasks.iter().all(|task| task.wakes() == 0));

    drop(guard);
    for (task, wait) in tasks.iter().zip(waits).filter_map(|(task, wait)| Some((task, wait?))) {
        assert_eq!(task.wakes(), 1);
        drop(task.finish(wait));
    }
}

#[test]
fn a_seat_regains_its_place_with_no_wake_however_often_or_far_its_successors_slot_has_moved() {
    for (new, (ahead, returns)) in pairs(CONSTRUCTORS, [(0, many(1_000)), (8, 0)]) {
        let (mutex, [a, b]) = (new(()), tasks());
        let (guard, mut seat) = (mutex.try_lock().unwrap(), mutex.seat());
        let ahead: Vec<_> = (0..ahead).map(|_| a.queue(mutex.lock())).collect();
        let behind = (a.queue(seat.lock()), b.queue(mutex.lock())).1;
        ahead.into_iter().rev().for_each(drop);
        for _ in 0..returns {
            drop(a.queue(seat.lock()));
            assert!(seat.regained_place());
        }
        let attempt = a.queue(seat.lock());
        drop(guard);
        assert_eq!((a.wakes(), b.wakes()), (1, 0));
        drop(a.finish(attempt));
        assert!(seat.regained_place() && b.wakes() == 1);
        drop(b.finish(behind));
    }
}

#[test]
fn a_waiter_that_slept_through_nine_cancels_wakes_nobody_with_its_own() {
    for new in CONSTRUCTORS {
        let (mutex, task) = (new(()), Task::new());
        let guard = mutex.try_lock().unwrap();
        let ahead = [(); 9].map(|()| task.queue(mutex.lock()));
        let (sleeper, behind) = (task.queue(mutex.lock()), task.queue(mutex.lock()));
        ahead.into_iter().rev().for_each(drop);
        drop(sleeper);
        assert_eq!(task.wakes(), 0);
        drop(guard);
        assert_eq!(task.wakes(), 1);
        drop(task.finish(behind));
    }
}

#[test]
fn a_waker_that_panics_as_it_is_dropped_costs_the_waiter_behind_nothing() {
    // With enough cancels between them, the last waiter's slot is raised and not forwarded.
    for between in [0, 9] {
        let (mutex, other, last) = (Mutex::new(()), Task::new(), Task::new());
        let panics = hooked_waker(|event| assert!(event != Event::Drop));
        let (guard, mut first) = (mutex.try_lock().unwrap(), mutex.lock());
        assert!(first.poll_unpin(&mut Context::from_waker(&panics)).is_pending());
        let middle: Vec<_> = (0..between).map(|_| other.queue(mutex.lock())).collect();
        let behind = last.queue(mutex.lock());
        middle.into_iter().rev().for_each(drop);
        panic_of(|| drop(first));
        assert_eq!(last.wakes(), usize::from(between > 0));
        drop(guard);
        assert_eq!(last.wakes(), 1);
        drop(last.finish(behind));
        panic_of(|| drop(panics));
    }
}

/// A task that was woken by a cancel would lie in the LIFO slot of the cancelling worker, which no
/// other worker can take it from.
#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn the_lock_passes_a_cancelled_waiter_whose_task_never_yields_again() {
    for (way, new) in pairs(["timeout", "select", "seat"], CONSTRUCTORS) {
        let mutex = Arc::new(new(()));
        let (guard, shared) = (mutex.lock().await, Arc::clone(&mutex));
        let [(queued, has_queued), (follows, has_followed), (left, has_left)] =
            [(); 3].map(|()| oneshot::channel());
        let (served, was_served) = std::sync::mpsc::channel();

        let cancels = tokio::spawn(async move {
            let mut seat = shared.seat();
            let mut wait = if way == "seat" { seat.lock().boxed() } else { shared.lock().boxed() };
            assert!(poll!(&mut wait).is_pending());
            queued.send(()).unwrap();
            has_followed.await.unwrap();
            if way == "select" {
                tokio::select! {
                    _ = wait => unreachable!("the lock is held"),
                    () = sleep(ms(10)) => {}
                }
            } else {
                assert!(timeout(ms(10), wait).await.is_err());
            }
            left.send(()).unwrap();
            was_served.recv_timeout(STUCK)
        });
        has_queued.await.unwrap();
        let mut wait = Arc::clone(&mutex).lock_owned();
        tokio::spawn(async move {
            assert!(poll!(&mut wait).is_pending());
            follows.send(()).unwrap();
            let _guard = wait.await;
            served.send(())
        });
        has_left.await.unwrap();
        drop(guard);
        assert_eq!(cancels.await.unwrap(), Ok(()), "{way}");
    }
}
