//! What a repair, and the owner of a `RobustMutex`, can learn of the mark.

use super::*;

/// The loop in the docs of `RobustMutex::repair`, with a pause before it repairs.
async fn append(buffer: &RobustMutex<Vec<u8>>, byte: u8, pause: impl AsyncFn()) {
    while buffer.update(|buffer| buffer.push(byte)).await.is_err() {
        pause().await;
        let mut guard = buffer.lock_for_repair().await;
        if RobustGuard::interruption(&guard).is_some() {
            guard.clear();
        }
        RobustGuard::finish(guard);
    }
}

/// Buffers that were left with a stray byte in them.
fn marked_buffers() -> [Arc<RobustMutex<Vec<u8>>>; 2] {
    let buffers = both(Vec::new());
    buffers.iter().for_each(|buffer| buffer.try_lock().unwrap().unwrap().push(99));
    buffers
}

#[test]
fn a_late_repair_keeps_what_was_written_since_the_first() {
    for buffer in marked_buffers() {
        let task = Task::new();
        let start = |byte| task.queue(Box::pin(append(&buffer, byte, async || pending!())));
        [1, 2, 3].map(start).into_iter().for_each(|append| task.finish(append));
        assert_eq!(*task.finish(buffer.inspect()).unwrap(), [1, 2, 3]);
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn three_tasks_that_saw_the_same_error_lose_no_write() {
    for buffer in (0..if cfg!(miri) { 1 } else { 20 }).flat_map(|_| marked_buffers()) {
        let (all_have_failed, mut tasks) = (Arc::new(tokio::sync::Barrier::new(3)), JoinSet::new());
        for byte in 1..=3 {
            let (buffer, barrier) = (Arc::clone(&buffer), Arc::clone(&all_have_failed));
            tasks.spawn(async move {
                append(&buffer, byte, async move || _ = barrier.wait().await).await;
            });
        }
        tasks.join_all().await;
        let mut bytes = buffer.inspect().await.unwrap().clone();
        bytes.sort_unstable();
        assert_eq!(bytes, [1, 2, 3]);
    }
}

#[test]
fn a_repair_and_the_owner_see_the_error_that_callers_get() {
    let interruptions: [fn(&RobustMutex<u8>); 3] = [
        |mutex| drop(Task::new().queue(Box::pin(mutex.run(async |_| pending!())))),
        |mutex| drop(panic_of(|| Task::new().finish(Box::pin(mutex.update(|_| panic!("midway")))))),
        |mutex| drop(mutex.try_lock()),
    ];
    for mut mutex in both(0) {
        let task = Task::new();
        for interrupt in interruptions {
            interrupt(&mutex);
            let first = read(&mutex).unwrap_err();
            assert_eq!(Arc::get_mut(&mut mutex).unwrap().interruption(), Some(first));

            let (guard, line) = (task.finish(mutex.lock_for_repair()), line!());
            assert_eq!(RobustGuard::interruption(&guard), Some(first));
            drop(guard);

            let second = read(&mutex).unwrap_err();
            assert_eq!((line_of(second), second.is_panic()), (line, false));
            let guard = task.finish(Arc::clone(&mutex).lock_owned_for_repair());
            assert_eq!(OwnedRobustGuard::interruption(&guard), Some(second));
            OwnedRobustGuard::finish(guard);

            let guard = task.finish(mutex.lock_for_repair());
            assert_eq!(RobustGuard::interruption(&guard), None);
            RobustGuard::finish(guard);
            assert_eq!(Arc::get_mut(&mut mutex).unwrap().interruption(), None);
        }
    }
}

#[test]
#[cfg_attr(miri, ignore = "leaks on purpose")]
fn the_owner_learns_of_a_guard_that_was_leaked() {
    let mut mutex = RobustMutex::new(0);
    forget(mutex.try_lock());
    assert!(mutex.interruption().unwrap().is_cancelled());
}
