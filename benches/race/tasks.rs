//! Workloads that run as tokio tasks. Each returns `None` if the mutex stranded its waiters.

use std::hint::black_box;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use abortable_mutex::OwnedSeat;
use tokio::runtime::Builder;
use tokio::sync::oneshot;
use tokio::task::{JoinSet, yield_now};

use crate::subjects::{Ours, Subject};

/// xutex 0.2.1 can strand its waiters, so every run has a deadline.
const DEADLINE: Duration = Duration::from_secs(3);

#[derive(Clone, Copy)]
pub enum Threads {
    One,
    TwoWorkers,
}

/// Runs `tasks` copies of `task` on one mutex. Each returns how many times it added one to the
/// data, which is checked. Gives the nanoseconds for each of `attempts`.
fn race<S: Subject, F>(
    threads: Threads,
    tasks: u64,
    attempts: u64,
    task: impl Fn(Arc<S>, u64) -> F,
) -> Option<f64>
where
    F: Future<Output = u64> + Send + 'static,
{
    let runtime = match threads {
        Threads::One => Builder::new_current_thread().build(),
        Threads::TwoWorkers => Builder::new_multi_thread().worker_threads(2).build(),
    };
    let (finished, watched) = mpsc::channel::<()>();
    let (expire, expired) = oneshot::channel::<()>();
    let watchdog = thread::spawn(move || {
        _ = watched.recv_timeout(DEADLINE);
        drop(expire);
    });
    let mutex = Arc::new(S::new());
    let each = attempts / tasks;
    let work = async {
        let start = Instant::now();
        let set: JoinSet<u64> = (0..tasks).map(|_| task(Arc::clone(&mutex), each)).collect();
        let added: u64 = set.join_all().await.into_iter().sum();
        let elapsed = start.elapsed();
        assert_eq!(*mutex.lock().await, added, "{} lost an update", S::NAME);
        elapsed.as_nanos() as f64 / (each * tasks) as f64
    };
    let result = runtime.expect("a runtime").block_on(async {
        tokio::select! {
            nanos = work => Some(nanos),
            _ = expired => None,
        }
    });
    drop(finished);
    watchdog.join().expect("the watchdog");
    result
}

pub fn uncontended<S: Subject>() -> Option<f64> {
    race(Threads::One, 1, 2_000_000, async |mutex: Arc<S>, each| {
        for _ in 0..each {
            *mutex.lock().await += 1;
        }
        each
    })
}

/// The least that any lock can cost: one compare-and-swap in, and one out.
pub fn two_compare_and_swaps() -> Option<f64> {
    const PAIRS: u32 = 2_000_000;
    let word = AtomicUsize::new(0);
    let word = black_box(&word);
    let start = Instant::now();
    for _ in 0..PAIRS {
        assert!(word.compare_exchange(0, 1, Acquire, Relaxed).is_ok());
        assert!(word.compare_exchange(1, 0, Release, Relaxed).is_ok());
    }
    Some(start.elapsed().as_nanos() as f64 / f64::from(PAIRS))
}

/// Adds one across an await, so that a broken lock would lose the update.
async fn add_slowly(data: &mut u64) {
    let before = *data;
    yield_now().await;
    *data = before + 1;
}

pub fn hand_off<S: Subject>(threads: Threads, tasks: u64) -> Option<f64> {
    race(threads, tasks, 200_000, async |mutex: Arc<S>, each| {
        for _ in 0..each {
            add_slowly(&mut *mutex.lock().await).await;
        }
        each
    })
}

/// [`hand_off`] on one thread, with each task waiting through a seat.
pub fn seated_hand_off(seat: fn(Arc<Ours>) -> OwnedSeat<u64>) -> Option<f64> {
    race(Threads::One, 64, 200_000, move |mutex: Arc<Ours>, each| async move {
        let mut seat = seat(mutex);
        for _ in 0..each {
            add_slowly(&mut *seat.lock().await).await;
        }
        each
    })
}

/// A chain of dependent multiplications that the compiler cannot shorten.
fn work(steps: u32) {
    (0..steps).fold(1_u64, |x, _| black_box(x.wrapping_mul(0x9e37_79b9_7f4a_7c15)));
}

const STEPS_INSIDE: u32 = 10;
const STEPS_OUTSIDE: u32 = 50;

pub fn short_section<S: Subject>(tasks: u64) -> Option<f64> {
    race(Threads::TwoWorkers, tasks, 400_000, async |mutex: Arc<S>, each| {
        for _ in 0..each {
            let mut guard = mutex.lock().await;
            work(STEPS_INSIDE);
            *guard += 1;
            drop(guard);
            work(STEPS_OUTSIDE);
        }
        each
    })
}

/// The longest single wait, in microseconds, during [`hand_off`] with 64 tasks on two workers.
pub fn longest_wait<S: Subject>() -> Option<f64> {
    let longest = Arc::new(AtomicUsize::new(0));
    race(Threads::TwoWorkers, 64, 200_000, |mutex: Arc<S>, each| {
        let longest = Arc::clone(&longest);
        async move {
            let mut worst = Duration::ZERO;
            for _ in 0..each {
                let asked = Instant::now();
                let mut guard = mutex.lock().await;
                worst = worst.max(asked.elapsed());
                add_slowly(&mut guard).await;
            }
            longest.fetch_max(worst.as_micros() as usize, Relaxed);
            each
        }
    })?;
    Some(longest.load(Relaxed) as f64)
}

/// Every second attempt of each task gives up unless it gets the lock within one yield.
pub fn half_given_up<S: Subject>() -> Option<f64> {
    race(Threads::TwoWorkers, 64, 200_000, async |mutex: Arc<S>, each| {
        let mut added = 0;
        for attempt in 0..each {
            tokio::select! {
                biased;
                mut guard = mutex.lock() => {
                    add_slowly(&mut guard).await;
                    added += 1;
                }
                () = yield_now(), if attempt % 2 == 1 => {}
            }
        }
        added
    })
}
