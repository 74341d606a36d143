//! Many jobs in one task, each of which locks once, take a few polls each.

use std::cell::Cell;
use std::future::poll_fn;
use std::pin::pin;

use futures::stream::{self, FuturesUnordered, StreamExt};

use crate::Kind;
use crate::polls::yield_once;

const JOBS: usize = if cfg!(miri) { 300 } else { 50_000 };
const POLLS_PER_JOB: usize = 4;

#[derive(Clone, Copy, Debug)]
enum Pool {
    Unordered,
    /// Smaller than the fan-out, so that new jobs arrive among the old.
    Buffered,
}

async fn fan_out(kind: Kind, pool: Pool) {
    for awaits in [false, true] {
        let (mutex, most) = (&kind.mutex(0), &Cell::new(0));
        let jobs = (0..JOBS).map(|_| async move {
            let mut job = pin!(async {
                let mut count = mutex.lock().await;
                if awaits {
                    yield_once().await;
                }
                *count += 1;
            });
            let mut polls = 0;
            poll_fn(|cx| {
                polls += 1;
                most.set(most.get().max(polls));
                assert!(polls <= POLLS_PER_JOB, "too many polls, with awaits: {awaits}");
                job.as_mut().poll(cx)
            })
            .await;
        });
        match pool {
            Pool::Unordered => jobs.collect::<FuturesUnordered<_>>().count().await,
            Pool::Buffered => stream::iter(jobs).buffer_unordered(JOBS / 5).count().await,
        };
        assert_eq!(*mutex.try_lock().unwrap(), JOBS);
        println!("{kind:?}, {pool:?}, awaits: {awaits}: at most {} polls a job", most.get());
    }
}

#[tokio::test]
async fn fifo_jobs_in_a_futures_unordered() {
    fan_out(Kind::Fifo, Pool::Unordered).await;
}

#[tokio::test]
async fn fifo_jobs_in_buffer_unordered() {
    fan_out(Kind::Fifo, Pool::Buffered).await;
}

#[tokio::test]
async fn barging_jobs_in_a_futures_unordered() {
    fan_out(Kind::Barging, Pool::Unordered).await;
}

#[tokio::test]
async fn barging_jobs_in_buffer_unordered() {
    fan_out(Kind::Barging, Pool::Buffered).await;
}
