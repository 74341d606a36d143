//! The table of futurelocks in `docs/cancellation.md`.

use std::sync::Arc;

use abortable_mutex::Mutex;
use futures::{StreamExt, poll, stream};
use tokio::time::sleep;

use crate::{CONSTRUCTORS, OVER_BUDGET, ms};

/// Whether `work` comes to its end. The clock is paused, so only a hang takes this long.
async fn ends(work: impl Future) -> bool {
    // Not `timeout`, whose last poll of `work` could free it.
    tokio::select! {
        biased;
        () = sleep(ms(1_000_000)) => false,
        _ = work => true,
    }
}

#[tokio::test(start_paused = true)]
async fn a_kept_future_blocks_its_own_task_unless_the_mutex_is_barging() {
    for (mutex, expected) in [(Mutex::new(()), false), (Mutex::barging(()), true)] {
        let guard = mutex.lock().await;
        let mut kept = mutex.lock();
        assert!(poll!(&mut kept).is_pending());
        drop(guard);
        assert_eq!(ends(mutex.lock()).await, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn on_either_mutex_it_blocks_those_who_queued_behind_it() {
    for mutex in CONSTRUCTORS.map(|new| Arc::new(new(()))) {
        let guard = mutex.lock().await;
        let mut kept = mutex.lock();
        assert!(poll!(&mut kept).is_pending());
        let mut behind = tokio::spawn(Arc::clone(&mutex).lock_owned());
        sleep(ms(1)).await;
        drop(guard);
        assert!(!ends(&mut behind).await);
        drop(kept);
        assert!(ends(behind).await);
    }
}

#[tokio::test(start_paused = true)]
async fn a_stream_that_is_pending_for_budget_blocks_its_consumer_unless_the_mutex_is_barging() {
    for (mutex, expected) in [(Mutex::new(0), !cfg!(feature = "tokio")), (Mutex::barging(0), true)]
    {
        let add = async |_| *mutex.lock().await += 1;
        let work = stream::iter(0..OVER_BUDGET).map(add).buffered(2).for_each(|()| add(0));
        assert_eq!(ends(work).await, expected);
        assert_eq!(mutex.into_inner() == 2 * OVER_BUDGET, expected);
    }
}

/// Whether four jobs that lock and sleep, in a stream whose consumer does the same, come to an end.
/// If a job `lingers` after it unlocks, the next has the guard by the time the consumer runs.
async fn jobs_end(mutex: Mutex<()>, seated: bool, lingers: bool) -> bool {
    let job = async |_| {
        let guard = match seated {
            true => mutex.reserved_seat().lock().await,
            false => mutex.lock().await,
        };
        sleep(ms(2)).await;
        drop(guard);
        if lingers {
            sleep(ms(1)).await;
        }
    };
    ends(stream::iter(0..4).map(job).buffer_unordered(4).for_each(|()| job(0))).await
}

#[tokio::test(start_paused = true)]
async fn seats_never_cure_a_stream_of_jobs_and_barging_only_while_no_job_has_the_guard() {
    for seated in [false, true] {
        assert!(!jobs_end(Mutex::new(()), seated, false).await);
        assert!(jobs_end(Mutex::barging(()), seated, false).await);
        for new in CONSTRUCTORS {
            assert!(!jobs_end(new(()), seated, true).await);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_stream_ends_if_the_jobs_are_spawned_or_the_consumer_is_part_of_each() {
    async fn job(mutex: Arc<Mutex<()>>) {
        let guard = mutex.lock().await;
        sleep(ms(2)).await;
        drop(guard);
        sleep(ms(1)).await;
    }

    for mutex in CONSTRUCTORS.map(|new| Arc::new(new(()))) {
        let job = || job(Arc::clone(&mutex));
        let spawned = stream::iter(0..4).map(|_| tokio::spawn(job())).buffer_unordered(4);
        assert!(ends(spawned.for_each(|_| job())).await);
        let both = async |_| (job().await, job().await).1;
        assert!(ends(stream::iter(0..4).for_each_concurrent(4, both)).await);
    }
}
