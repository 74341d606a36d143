//! Order, cancellation and forgetting, with futures polled by hand.

use crate::prelude::*;

#[test]
fn cancelled_waits_leave_a_mutex_that_is_free_may_move_and_is_dropped_without_recursion() {
    let mutex = Mutex::new(7);
    for count in [1, 1, 2, many(5_000)] {
        leave_cancelled_waits(&mutex, count);
        assert!(mutex.try_lock().is_ok());
    }
    leave_cancelled_waits(&mutex, 1);
    let moved = Box::new(mutex);
    assert_eq!(*Task::new().finish(moved.lock()), 7);
    leave_cancelled_waits(&moved, many(200_000));
    on_a_small_stack(|| assert_eq!(moved.into_inner(), 7));
}

#[test]
fn the_chosen_waiter_keeps_its_turn_until_it_is_dropped_even_during_the_release() {
    let (mutex, start) = (Mutex::new(()), std::sync::Barrier::new(2));
    for round in 0..many(2_002) {
        let (guard, [a, b]) = (mutex.try_lock().unwrap(), tasks());
        let (first, mut second) = (a.queue(mutex.lock()), b.queue(mutex.lock()));
        if round < 2 {
            drop(guard);
            assert!(round == 0 || b.poll(&mut second).is_pending());
            assert_eq!((a.wakes(), b.wakes()), (1, 0));
            drop(first);
        } else {
            thread::scope(|scope| {
                scope.spawn(|| drop((start.wait(), first)));
                drop((start.wait(), guard));
            });
        }
        assert_eq!(b.wakes(), 1);
        drop(b.finish(second));
    }
}

#[test]
fn a_future_takes_its_place_at_its_first_poll_and_relocking_goes_behind_it() {
    let (mutex, task) = (Mutex::new(()), Task::new());
    let (made_first, guard) = (mutex.lock(), mutex.try_lock().unwrap());
    let [first, second] = [mutex.lock(), made_first].map(|wait| task.queue(wait));
    drop(guard);
    assert!(mutex.try_lock().is_err());
    let again = task.queue(mutex.lock());
    [first, second, again].into_iter().for_each(|wait| drop(task.finish(wait)));
}

#[test]
#[cfg_attr(miri, ignore = "leaks on purpose")]
fn a_forgotten_guard_or_future_blocks_the_lock_but_not_the_data() {
    for (task, mutex, forgets_guard) in [true, false].map(|it| (Task::new(), Mutex::new(7), it)) {
        let (mut guard, mut wait) = (mutex.try_lock().ok(), Some(task.queue(mutex.lock())));
        forget((guard.take_if(|_| forgets_guard), wait.take_if(|_| !forgets_guard)));
        drop((guard, wait));
        let moved = Box::new(mutex);
        drop(task.queue(moved.lock()));
        assert_eq!(moved.into_inner(), 7);
    }
}

#[test]
fn it_runs_on_another_executor_and_on_plain_threads() {
    for mutex in [Mutex::new(0), Mutex::barging(0)].map(Arc::new) {
        let add = async || {
            futures::select! {
                mut guard = mutex.lock() => *guard += 1,
                () = futures::future::pending() => unreachable!(),
            }
            *Arc::clone(&mutex).lock_owned().await += 1;
        };
        let on_four_threads = |work: &(dyn Fn() + Sync)| {
            let repeat = || (0..many(5_000)).for_each(|_| work());
            thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(repeat)));
            std::mem::take(&mut *block_on(mutex.lock()))
        };
        assert_eq!(on_four_threads(&|| block_on(add())), 8 * many(5_000));
        #[cfg(feature = "std")]
        assert_eq!(
            on_four_threads(&|| (0..2).for_each(|_| *mutex.blocking_lock() += 1)),
            8 * many(5_000)
        );
    }
}

/// `tests/api/compile_fail.md` has the programs that these two refuse.
#[test]
fn a_second_map_narrows_an_owned_guard_and_keeps_the_lock() {
    let mutex = Arc::new(Mutex::new((0, vec![1, 2, 3])));
    let list = OwnedMutexGuard::map(mutex.clone().try_lock_owned().unwrap(), |all| &mut all.1);
    let tail = OwnedMappedMutexGuard::map(list, |list| &mut list[1..]);
    let tail = OwnedMappedMutexGuard::try_map(tail, |tail| tail.get_mut(2)).unwrap_err();
    let mut last = OwnedMappedMutexGuard::try_map(tail, |tail| tail.last_mut()).unwrap();
    *last = 4;
    assert!(mutex.try_lock().is_err());
    drop(last);
    assert_eq!(mutex.try_lock().unwrap().1, [1, 2, 4]);
}
