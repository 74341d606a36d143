//! Callers of `try_lock` never all fail on a free lock, whatever lies in the queue.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use loom::sync::atomic::AtomicUsize;
use loom::thread;

use crate::actor::Role::{self, *};
use crate::actor::leave;
use crate::observe::Caller;
use crate::raw::Held;
use crate::scene::{Head, Lock, model, stage};

/// Each thread adds a job, and then does all the jobs unless someone else has the lock.
fn no_job_is_left<const THREADS: usize>(lock: Lock, head: Head, roles: &[Role]) {
    #[expect(clippy::arc_with_non_send_sync, reason = "loom's threads are one real thread")]
    let (shared, jobs) = (Arc::new(lock.make()), Arc::new(AtomicUsize::new(0)));
    let _absent = stage(&shared, lock, head, roles);
    let worker = || {
        let (shared, jobs) = (Arc::clone(&shared), Arc::clone(&jobs));
        move || {
            jobs.fetch_add(1, SeqCst);
            // Loom takes `SeqCst` loads for weaker ones, so the count is read by a write.
            while jobs.fetch_add(0, SeqCst) > 0 {
                let Some(held) = Held::<_>::try_take(Arc::clone(&shared), Caller) else { break };
                shared.enter(usize::MAX);
                jobs.swap(0, SeqCst);
                leave(held);
            }
        }
    };
    let threads: Vec<_> = (1..THREADS).map(|_| thread::spawn(worker())).collect();
    worker()();
    threads.into_iter().for_each(|thread| thread.join().unwrap());
    assert_eq!(jobs.load(SeqCst), 0, "a job is left, and the lock is free");
}

#[test]
fn one_of_the_callers_of_try_lock_succeeds() {
    for roles in [&[][..], &[HasAborted, SeatStaysAway], &[SeatStaysAway], &[ReservedStaysAway]] {
        for lock in [Lock::Fifo, Lock::Barging] {
            model(lock, Head::HasUnlocked, roles, Some(4), no_job_is_left::<2>);
            model(lock, Head::HasUnlocked, roles, Some(2), no_job_is_left::<3>);
        }
    }
}
