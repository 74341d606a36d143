//! Many jobs in one task, each of which locks once, take a few polls each.

use std::cell::Cell;

use futures::stream::{self, FuturesUnordered, StreamExt};

use crate::polls::{counted, yield_once};
use crate::{KINDS, Kind};

const JOBS: usize = if cfg!(miri) { 200 } else { 50_000 };
const POLLS_PER_JOB: usize = 4;

/// Runs four fan-outs. `job` is given its index, and whether to await while it has the lock.
async fn fan_out(name: &str, most_polls: usize, job: impl AsyncFn(usize, bool)) {
    for (is_buffered, awaits) in [(false, false), (false, true), (true, false), (true, true)] {
        let (job, most) = (&job, &Cell::new(0));
        let name = &format!("{name}, buffered: {is_buffered}, awaits: {awaits}");
        let jobs = (0..JOBS).map(|index| async move {
            let ((), polls) = counted(job(index, awaits)).await;
            assert!(polls <= most_polls, "{name}: {polls} polls");
            most.set(most.get().max(polls));
        });
        match is_buffered {
            false => jobs.collect::<FuturesUnordered<_>>().count().await,
            // Smaller than the fan-out, so that new jobs arrive among the old.
            true => stream::iter(jobs).buffer_unordered(JOBS / 5).count().await,
        };
        println!("{name}: at most {} polls a job", most.get());
    }
}

async fn hold<G>(guard: G, awaits: bool) -> G {
    if awaits {
        yield_once().await;
    }
    guard
}

#[tokio::test]
async fn jobs_that_lock_a_mutex() {
    for kind in KINDS {
        let mutex = kind.mutex(0);
        let job = async |_, awaits| *hold(mutex.lock().await, awaits).await += 1;
        fan_out(&format!("{kind:?}"), POLLS_PER_JOB, job).await;
        assert_eq!(mutex.try_lock().as_deref().ok(), Some(&(4 * JOBS)));
    }
}

#[tokio::test]
async fn jobs_that_read_or_write() {
    for (kind, one_in) in KINDS.into_iter().flat_map(|kind| [(kind, 2), (kind, 100)]) {
        let lock = kind.rwlock(0);
        let job = async |index: usize, awaits| match index % one_in {
            0 => *hold(lock.write().await, awaits).await += 1,
            _ => drop(hold(lock.read().await, awaits).await),
        };
        // A barging writer may be polled once more, between its turn and the last reader's leaving.
        let most_polls = POLLS_PER_JOB + usize::from(kind == Kind::Barging);
        fan_out(&format!("{kind:?}, one in {one_in} writes"), most_polls, job).await;
        assert_eq!(lock.try_write().as_deref().ok(), Some(&(4 * JOBS / one_in)));
    }
}
