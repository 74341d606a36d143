//! Each way to lock a `RobustMutex`, and a transaction, records its caller's line.

use std::sync::Arc;
use std::time::Duration;

use abortable_mutex::diagnostics::stalls;
use abortable_mutex::{InspectGuard, Mutex, RobustGuard, RobustMutex};

use crate::task::Task;
use crate::{at, lines, turn, until};

/// The lines of the holder and of the only waiter, once there is one.
fn holder_and_waiter() -> (u32, u32) {
    let stall = until(|| stalls(Duration::ZERO).pop());
    let [holder, waiter] = [lines(stall.holders()), lines(stall.waiters())].concat()[..] else {
        panic!("{stall}")
    };
    (holder, waiter)
}

#[test]
fn each_call_is_named_as_a_waiter_and_as_the_holder() {
    let _turn = turn();
    for mutex in [RobustMutex::new(()), RobustMutex::barging(())].map(Arc::new) {
        let task = Task::new();
        let (guard, tried) = at!(mutex.try_inspect().unwrap().unwrap());
        let (wait, owned) = at!(task.queue(Arc::clone(&mutex).inspect_owned()));
        assert_eq!(holder_and_waiter(), (tried, owned));

        drop(guard);
        let guard = task.finish(wait);
        let mut seen = None;
        let (wait, updated) = at!(mutex.update(|()| seen = Some(holder_and_waiter())));
        let wait = task.queue(Box::pin(wait));
        assert_eq!(holder_and_waiter(), (owned, updated));

        let (behind, inspected) = at!(task.queue(mutex.inspect()));
        drop(guard);
        task.finish(wait).unwrap();
        assert_eq!(seen, Some((updated, inspected)));

        let guard = InspectGuard::begin(task.finish(behind).unwrap());
        let (block, blocked) = at!(|| mutex.blocking_inspect().unwrap());
        let guard = std::thread::scope(|scope| {
            let thread = scope.spawn(block);
            assert_eq!(holder_and_waiter(), (inspected, blocked));
            RobustGuard::finish(guard);
            thread.join().unwrap()
        });
        let (_wait, last) = at!(task.queue(mutex.inspect()));
        assert_eq!(holder_and_waiter(), (blocked, last));
        drop(guard);
    }
}

#[test]
fn a_transaction_is_named_as_a_waiter_and_as_the_holder() {
    let _turn = turn();
    for mutex in [Mutex::new(()), Mutex::barging(())] {
        let task = Task::new();
        let (guard, tried) = at!(mutex.try_lock().unwrap());
        let (change, line) = at!(mutex.transaction(async |()| Ok::<_, ()>(holder_and_waiter())));
        let change = task.queue(Box::pin(change));
        assert_eq!(holder_and_waiter(), (tried, line));

        let (_behind, locked) = at!(task.queue(mutex.lock()));
        drop(guard);
        assert_eq!(task.finish(change), Ok((line, locked)));
    }
}

#[cfg(feature = "tokio")]
#[tokio::test]
async fn so_are_a_fallible_section_and_one_that_runs_to_completion() {
    let _turn = turn();
    let (mutex, task) = (Arc::new(RobustMutex::new(())), Task::new());
    let (guard, tried) = at!(mutex.try_inspect());
    let report = async |_guard| holder_and_waiter();
    let (section, spawned) = at!(Arc::clone(&mutex).run_to_completion(report));
    let section = task.queue(Box::pin(section));
    assert_eq!(holder_and_waiter(), (tried, spawned));

    let (behind, fallible) = at!(mutex.run_fallible(async |()| std::io::Result::Ok(())));
    let _behind = task.queue(Box::pin(behind));
    drop(guard);
    assert_eq!(section.await, Ok((spawned, fallible)));
}
