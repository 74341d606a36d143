//! The futurelocks that `docs/cancellation.md` describes.

use futures::stream;

use crate::prelude::*;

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
async fn a_kept_future_blocks_those_queued_behind_it_and_unless_barging_its_own_task() {
    for (mutex, is_barging) in mutexes().into_iter().zip([false, true]) {
        let (guard, kept) = (mutex.lock().await, Task::new().queue(mutex.lock()));
        drop(guard);
        assert_eq!(ends(mutex.lock()).await, is_barging);
        drop(kept);

        let (guard, kept) = (mutex.lock().await, Task::new().queue(mutex.lock()));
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

/// If a job `runs_on` after it unlocks, the next has the guard by the time the consumer runs.
async fn job(mutex: Arc<Mutex<()>>, seated: bool, runs_on: bool) {
    let guard = if seated { mutex.reserved_seat().lock().await } else { mutex.lock().await };
    sleep(ms(2)).await;
    drop(guard);
    if runs_on {
        sleep(ms(1)).await;
    }
}

#[tokio::test(start_paused = true)]
async fn seats_never_cure_a_stream_of_jobs_and_barging_only_while_no_job_has_the_guard() {
    for (seated, runs_on) in pairs([false, true], [false, true]) {
        for (mutex, is_barging) in mutexes().into_iter().zip([false, true]) {
            let job = || job(Arc::clone(&mutex), seated, runs_on);
            let jobs = stream::iter(0..4).map(|_| job()).buffer_unordered(4);
            assert_eq!(ends(jobs.for_each(|()| job())).await, is_barging && !runs_on);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_stream_ends_if_the_jobs_are_spawned_or_the_consumer_is_part_of_each() {
    for mutex in mutexes() {
        let job = || job(Arc::clone(&mutex), false, true);
        let spawned = stream::iter(0..4).map(|_| tokio::spawn(job())).buffer_unordered(4);
        assert!(ends(spawned.for_each(|_| job())).await);
        let both = async |_| (job().await, job().await).1;
        assert!(ends(stream::iter(0..4).for_each_concurrent(4, both)).await);
    }
}
