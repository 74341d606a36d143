//! Callers of `try_lock` never all fail on a free lock, whatever lies in the queue.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use crate::actor::Role::*;
use crate::actor::leave;
use crate::observe::Caller;
use crate::race::{model, race};
use crate::raw::RawGuard;
use crate::scene::{Head, Lock, Scene, scene};
use crate::sys::AtomicUsize;

/// Each thread adds a job, and then does all the jobs unless someone else has the lock.
fn no_job_is_left<const THREADS: usize>(scene: &Scene) {
    let (shared, jobs) = (scene.shared(Arc::new), Arc::new(AtomicUsize::from(0)));
    let _absent = scene.stage(&shared);
    let worker = || {
        let (shared, jobs) = (Arc::clone(&shared), Arc::clone(&jobs));
        move || {
            jobs.fetch_add(1, SeqCst);
            // Loom takes `SeqCst` loads for weaker ones, so the count is read by a write.
            while jobs.fetch_add(0, SeqCst) > 0 {
                let Some(held) = RawGuard::try_take(Arc::clone(&shared), Caller) else {
                    break;
                };
                shared.enter(usize::MAX);
                jobs.swap(0, SeqCst);
                leave(held);
            }
        }
    };
    race((1..THREADS).map(|_| worker()), worker());
    assert_eq!(jobs.load(SeqCst), 0, "a job is left, and the lock is free");
}

#[test]
fn one_of_the_callers_of_try_lock_succeeds() {
    for roles in [&[][..], &[HasAborted, SeatStaysAway], &[SeatStaysAway], &[ReservedStaysAway]] {
        for lock in [Lock::Fifo, Lock::Barging] {
            model(scene(lock, Head::HasUnlocked, roles), Some(4), no_job_is_left::<2>);
            model(scene(lock, Head::HasUnlocked, roles), Some(2), no_job_is_left::<3>);
        }
    }
}
