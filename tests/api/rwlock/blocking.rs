//! Threads that wait in the same queue as tasks.

use std::thread;

use abortable_mutex::RwLock;

use crate::task::Task;

#[test]
fn a_thread_that_waits_to_write_holds_back_a_task_that_asks_later() {
    for lock in [RwLock::new(0), RwLock::barging(0)] {
        let (task, guard) = (Task::new(), lock.blocking_read());
        let reader = thread::scope(|scope| {
            let writer = scope.spawn(|| *lock.blocking_write() += 1);
            let start = std::time::Instant::now();
            while lock.try_read().is_ok() && start.elapsed() < crate::ms(60_000) {
                thread::yield_now();
            }
            writer.thread().unpark(); // A stray unpark changes nothing.
            let (_guard, reader) = (guard, task.queue(lock.read()));
            reader
        });
        assert!(task.take_wake());
        assert_eq!(*task.finish(reader), 1);
    }
}

#[test]
fn threads_that_read_see_no_write_half_done() {
    const ROUNDS: usize = crate::many(2_000);
    let pair = (0, 0);
    for lock in [RwLock::new(pair), RwLock::barging(pair), RwLock::with_max_readers(pair, 2)] {
        let work = || {
            for round in 0..ROUNDS {
                let reader = if round % 4 == 0 {
                    let mut writer = lock.blocking_write();
                    writer.0 += 1;
                    if round % 400 == 0 {
                        thread::yield_now();
                    }
                    writer.1 += 1;
                    writer.downgrade()
                } else {
                    lock.blocking_read()
                };
                assert_eq!(reader.0, reader.1);
            }
        };
        thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(work))));
        assert_eq!(lock.into_inner(), (ROUNDS, ROUNDS));
    }
}
