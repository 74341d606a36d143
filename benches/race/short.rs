//! Workloads whose sections have no await, so that the yardsticks can run them too.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use futures::StreamExt;
use futures::executor::block_on;
use futures::stream::FuturesUnordered;
use tokio::task::yield_now;

use crate::runner::Threads::{One, TwoWorkers};
use crate::runner::race;
use crate::section::{Counter, add_slowly, work_outside};
use crate::subjects::Subject;

const SECTIONS: u64 = 400_000;

pub fn back_to_back<C: Counter>(tasks: u64) -> Option<f64> {
    race(TwoWorkers, tasks, SECTIONS, async |counter: Arc<C>, each| {
        for _ in 0..each {
            counter.add().await;
            work_outside();
        }
        each
    })
}

pub fn four_between_yields<C: Counter>() -> Option<f64> {
    race(TwoWorkers, 256, SECTIONS, async |counter: Arc<C>, each| {
        for section in 1..=each {
            counter.add().await;
            work_outside();
            if section % 4 == 0 {
                yield_now().await;
            }
        }
        each
    })
}

/// One section in 64 yields while it holds the lock, which no yardstick can do.
pub fn one_in_64_awaits<S: Subject>() -> Option<f64> {
    race(TwoWorkers, 64, SECTIONS, async |mutex: Arc<S>, each| {
        for section in 1..=each {
            if section % 64 == 0 {
                add_slowly(&mut *mutex.lock().await).await;
            } else {
                mutex.add().await;
            }
            work_outside();
        }
        each
    })
}

/// [`back_to_back`] with 64 tasks, while 16 others keep trying another mutex that stays held.
pub fn beside_a_held_one<S: Subject>() -> Option<f64> {
    let (held, neighbours) = (Arc::new(S::new()), AtomicU64::new(0));
    let _guard = block_on(held.lock());
    race(TwoWorkers, 64, SECTIONS, |mutex: Arc<S>, each| {
        if neighbours.fetch_add(1, Relaxed) < 16 {
            let held = Arc::clone(&held);
            tokio::spawn(async move {
                loop {
                    tokio::select! {
                        biased;
                        _ = held.lock() => unreachable!("the lock is held"),
                        () = yield_now() => {}
                    }
                }
            });
        }
        async move {
            for _ in 0..each {
                mutex.add().await;
                work_outside();
            }
            each
        }
    })
}

/// The longest single wait and section, in microseconds, during [`back_to_back`] with 64 tasks.
pub fn longest_wait<S: Subject>() -> Option<f64> {
    longest_wait_of::<S>(64, SECTIONS, Duration::ZERO)
}

/// The same for eight tasks whose sections compute for 100 µs. A waiter that has been woken waits
/// for one of those each time that it is overtaken.
pub fn longest_wait_behind_work<S: Subject>() -> Option<f64> {
    longest_wait_of::<S>(8, 1_600, Duration::from_micros(100))
}

fn longest_wait_of<S: Subject>(tasks: u64, sections: u64, work: Duration) -> Option<f64> {
    let longest = Arc::new(AtomicU64::new(0));
    race(TwoWorkers, tasks, sections, |mutex: Arc<S>, each| {
        let longest = Arc::clone(&longest);
        async move {
            let mut worst = Duration::ZERO;
            for _ in 0..each {
                let asked = Instant::now();
                if work.is_zero() {
                    mutex.add().await;
                } else {
                    let (mut count, start) = (mutex.lock().await, Instant::now());
                    while start.elapsed() < work {}
                    *count += 1;
                }
                worst = worst.max(asked.elapsed());
                work_outside();
            }
            longest.fetch_max(worst.as_micros() as u64, Relaxed);
            each
        }
    })?;
    Some(longest.load(Relaxed) as f64)
}

/// Nanoseconds for each of 20,000 jobs that lock once, all in one `FuturesUnordered`.
pub fn fan_out<S: Subject>() -> Option<f64> {
    const JOBS: u64 = 20_000;
    race(One, 1, 10 * JOBS, async |mutex: Arc<S>, each| {
        for _ in 0..each / JOBS {
            let mut jobs: FuturesUnordered<_> = (0..JOBS).map(|_| mutex.add()).collect();
            while jobs.next().await.is_some() {}
        }
        each
    })
}
