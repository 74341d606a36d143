//! What a repair, and the owner of a `RobustMutex`, can learn of the mark.

use super::*;

/// The loop in the docs of `RobustMutex::repair`, with a pause before it repairs.
async fn append(buffer: &RobustMutex<Vec<u8>>, byte: u8, pause: impl AsyncFn()) {
    while buffer.update(|buffer| buffer.push(byte)).await.is_err() {
        pause().await;
        buffer.repair(async |buffer| buffer.clear()).await;
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn three_callers_that_saw_the_same_error_lose_no_write() {
    for buffer in (0..if cfg!(miri) { 1 } else { 20 }).flat_map(|_| both(Vec::new())) {
        let leave_a_stray_byte = || begin(&buffer).push(99);
        leave_a_stray_byte();
        let start = |byte| Task::new().queue(Box::pin(append(&buffer, byte, async || pending!())));
        [1, 2, 3].map(start).into_iter().for_each(|append| Task::new().finish(append));
        assert_eq!(*buffer.inspect().await.unwrap(), [1, 2, 3]);

        leave_a_stray_byte();
        let all_have_failed = Arc::new(tokio::sync::Barrier::new(3));
        let task = |byte| {
            let (buffer, barrier) = (Arc::clone(&buffer), Arc::clone(&all_have_failed));
            async move { append(&buffer, byte, async move || _ = barrier.wait().await).await }
        };
        (4..=6).map(task).collect::<JoinSet<_>>().join_all().await;
        let mut bytes = buffer.inspect().await.unwrap().clone();
        bytes.sort_unstable();
        assert_eq!(bytes, [4, 5, 6]);
    }
}

#[test]
fn a_repair_does_not_run_on_a_mutex_that_is_not_marked() {
    for mutex in both(1) {
        block_on(mutex.repair(async |data| *data = 0));
        assert_eq!(read(&mutex), Ok(1));
    }
}

#[test]
fn a_repair_and_the_owner_see_the_error_that_callers_get() {
    let interruptions: [fn(&RobustMutex<u8>); 3] = [
        |mutex| drop(Task::new().queue(Box::pin(mutex.run(async |_| pending!())))),
        |mutex| drop(panic_of(|| Task::new().finish(Box::pin(mutex.update(|_| panic!("midway")))))),
        |mutex| drop(begin(mutex)),
    ];
    for mut mutex in both(0) {
        let task = Task::new();
        for interrupt in interruptions {
            interrupt(&mutex);
            let first = read(&mutex).unwrap_err();
            assert_eq!(Arc::get_mut(&mut mutex).unwrap().interruption(), Some(first));

            let guard = task.finish(mutex.lock_for_repair());
            assert_eq!(InspectGuard::interruption(&guard), Some(first));
            let (guard, line) = (InspectGuard::begin(guard), line!());
            drop(guard);

            let second = read(&mutex).unwrap_err();
            assert_eq!((line_of(second), second.is_panic()), (line, false));
            let guard = task.finish(Arc::clone(&mutex).lock_owned_for_repair());
            assert_eq!(OwnedInspectGuard::interruption(&guard), Some(second));
            OwnedRobustGuard::finish(OwnedInspectGuard::begin(guard));

            let guard = task.finish(mutex.lock_for_repair());
            assert_eq!(InspectGuard::interruption(&guard), None);
            drop(guard);
            assert_eq!(Arc::get_mut(&mut mutex).unwrap().interruption(), None);
        }
    }
}

#[test]
#[cfg_attr(miri, ignore = "leaks on purpose")]
fn the_owner_learns_of_a_guard_that_was_leaked() {
    let mut mutex = RobustMutex::new(0);
    forget(begin(&mutex));
    assert!(mutex.interruption().is_some());
}
