//! Locking a `RobustMutex` from code that is not async.

use abortable_mutex::RobustGuard;

use super::{both, read};

#[test]
fn try_lock_tells_a_busy_mutex_from_a_marked_one() {
    for mutex in both(0) {
        let mut guard = mutex.try_lock().unwrap().unwrap();
        assert!(mutex.try_lock().is_err());
        *guard += 1;
        RobustGuard::finish(guard);
        assert_eq!(read(&mutex), Ok(1));

        let (was_free, line) = (mutex.try_lock().is_ok(), line!());
        let error = mutex.try_lock().unwrap().unwrap_err();
        assert_eq!(
            (was_free, error.location().file(), error.location().line()),
            (true, file!(), line)
        );
        assert_eq!(read(&mutex), Err(error));
    }
}

#[cfg(feature = "std")]
#[test]
fn threads_take_turns_and_learn_of_a_guard_that_was_not_finished() {
    let rounds = if cfg!(miri) { 5 } else { 100 };
    for mutex in both(0) {
        let add = || {
            for _ in 0..rounds {
                let mut guard = mutex.blocking_lock().unwrap();
                *guard += 1;
                RobustGuard::finish(guard);
            }
        };
        std::thread::scope(|scope| _ = [scope.spawn(add), scope.spawn(add)]);

        let (guard, line) = (mutex.blocking_lock().unwrap(), line!());
        assert_eq!(*guard, 2 * rounds);
        let error = std::thread::scope(|scope| {
            let waiter = scope.spawn(|| mutex.blocking_lock().unwrap_err());
            drop(guard);
            waiter.join().unwrap()
        });
        assert_eq!((error.location().file(), error.location().line()), (file!(), line));
    }
}

#[cfg(feature = "tokio")]
#[tokio::test]
async fn blocking_in_a_task_panics_and_marks_nothing() {
    for mutex in both(0) {
        crate::panic_of(|| mutex.blocking_lock());
        let elsewhere = move || mutex.blocking_lock().map(RobustGuard::finish);
        assert_eq!(tokio::task::spawn_blocking(elsewhere).await.unwrap(), Ok(()));
    }
}
