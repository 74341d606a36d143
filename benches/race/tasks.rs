//! Workloads that run as tokio tasks. Each returns `None` if the mutex stranded its waiters.

use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::{Duration, Instant};

use abortable_mutex::{Mutex, Seat};
use tokio::sync::Notify;
use tokio::task::{JoinSet, yield_now};

use crate::runner::{Threads, race};
use crate::section::add_slowly;
use crate::subjects::{Ours, Subject};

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

pub fn hand_off<S: Subject>(threads: Threads, tasks: u64) -> Option<f64> {
    race(threads, tasks, 200_000, async |mutex: Arc<S>, each| {
        for _ in 0..each {
            add_slowly(&mut *mutex.lock().await).await;
        }
        each
    })
}

/// [`hand_off`] on one thread, with each task waiting through a seat.
pub fn seated_hand_off(seat: for<'a> fn(&'a Mutex<u64>) -> Seat<'a, u64>) -> Option<f64> {
    race(Threads::One, 64, 200_000, move |mutex: Arc<Ours>, each| async move {
        let mut seat = seat(&mutex.0);
        for _ in 0..each {
            add_slowly(&mut *seat.lock().await).await;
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

/// Every second attempt of each task gives up unless it gets the lock within one yield. Gives the
/// nanoseconds for each attempt, and for each that was served.
pub fn half_given_up<S: Subject>() -> Option<[f64; 2]> {
    const ATTEMPTS: u64 = 200_000;
    let served = Arc::new(AtomicUsize::new(0));
    let nanos = race(Threads::TwoWorkers, 64, ATTEMPTS, |mutex: Arc<S>, each| {
        let served = Arc::clone(&served);
        async move {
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
            served.fetch_add(added as usize, Relaxed);
            added
        }
    })?;
    Some([nanos, nanos * ATTEMPTS as f64 / served.load(Relaxed) as f64])
}

/// Nanoseconds for each try of 1,000 tasks that queue for one yield, give up, and stay away for
/// another, while the lock is held throughout.
pub fn retry<S: Subject>() -> Option<f64> {
    const TASKS: u64 = 1_000;
    race(Threads::One, 1, 200 * TASKS, async |mutex: Arc<S>, each| {
        let _guard = mutex.lock().await;
        let retry = |mutex: Arc<S>| async move {
            for _ in 0..each / TASKS {
                tokio::select! {
                    biased;
                    _ = mutex.lock() => unreachable!("the lock is held"),
                    () = yield_now() => {}
                }
                yield_now().await;
            }
        };
        (0..TASKS).map(|_| retry(Arc::clone(&mutex))).collect::<JoinSet<()>>().join_all().await;
        0
    })
}

/// Nanoseconds for each of 2,048 tasks to queue, and then to give up when it is told to. They are
/// told in a scattered order, by a task that holds the lock.
pub fn told_to_give_up<S: Subject>() -> Option<f64> {
    const TASKS: usize = 2_048;
    const BURSTS: u64 = 40;

    #[derive(Default)]
    struct Roll {
        answered: AtomicUsize,
        complete: Notify,
    }

    impl Roll {
        fn answer(&self) {
            if self.answered.fetch_add(1, Relaxed) % TASKS == TASKS - 1 {
                self.complete.notify_one();
            }
        }
    }

    async fn waiter<S: Subject>(mutex: Arc<S>, told: Arc<Notify>, roll: Arc<Roll>) {
        for _ in 0..BURSTS {
            told.notified().await;
            tokio::select! {
                biased;
                _ = mutex.lock() => unreachable!("the lock is held"),
                () = async { roll.answer(); told.notified().await } => {}
            }
            roll.answer();
        }
    }

    race(Threads::TwoWorkers, 1, TASKS as u64 * BURSTS, async |mutex: Arc<S>, _| {
        let in_turn: Vec<Arc<Notify>> = (0..TASKS).map(|_| Arc::default()).collect();
        let (mut scattered, roll) = (in_turn.clone(), Arc::<Roll>::default());
        fastrand::Rng::with_seed(1).shuffle(&mut scattered);
        for told in &in_turn {
            tokio::spawn(waiter(Arc::clone(&mutex), Arc::clone(told), Arc::clone(&roll)));
        }
        for _ in 0..BURSTS {
            let mut guard = mutex.lock().await;
            for order in [&in_turn, &scattered] {
                order.iter().for_each(|told| told.notify_one());
                roll.complete.notified().await;
            }
            *guard += 1;
        }
        BURSTS
    })
}
