//! A FIFO wait yields for its budget while it holds the lock, so tokio must not sit on its wake.
//! These programs hang on versions before 1.55, which is why the crate needs that one.

use std::sync::Arc;

use abortable_mutex::{Mutex, RwLock};
use helpers::threads::finishes;
use tokio::runtime::Builder;
use tokio::task::{LocalSet, block_in_place, yield_now};

#[test]
fn a_task_blocks_in_place_behind_one_that_has_yielded_for_its_budget() {
    for writes in [false, true] {
        finishes(move || {
            let locks = Arc::new((Mutex::new(0), RwLock::new(0)));
            let (ours, theirs) = (Arc::clone(&locks), Arc::clone(&locks));
            let blocker = async move {
                match writes {
                    true => block_in_place(|| *theirs.1.blocking_write() += 1),
                    false => block_in_place(|| *theirs.0.blocking_lock() += 1),
                }
            };
            let runtime = Builder::new_multi_thread().worker_threads(1).build().unwrap();
            let task = runtime.spawn(async move {
                let blocker = tokio::spawn(blocker);
                for _ in 0..1_000 {
                    match writes {
                        true => *ours.1.write().await += 1,
                        false => *ours.0.lock().await += 1,
                    }
                }
                blocker.await.unwrap();
            });
            runtime.block_on(task).unwrap();
            assert_eq!(*locks.0.blocking_lock() + *locks.1.blocking_read(), 1_001);
        });
    }
}

#[test]
fn a_second_block_on_gets_past_a_task_that_yielded_in_the_first() {
    finishes(|| {
        let runtime = Builder::new_current_thread().build().unwrap();
        let (set, lock) = (LocalSet::new(), Arc::new(RwLock::new(0_u64)));
        let writer = Arc::clone(&lock);
        set.spawn_local(async move {
            loop {
                *writer.write().await += 1;
            }
        });
        runtime.block_on(async {
            // The set runs once more, and then the other branch ends the `block_on`.
            futures::future::select(
                Box::pin(set.run_until(std::future::pending::<()>())),
                Box::pin(yield_now()),
            )
            .await;
        });
        assert!(*runtime.block_on(set.run_until(lock.read())) > 0);
    });
}
