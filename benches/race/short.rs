//! Workloads whose sections have no await, so that the yardsticks can run them too.

use std::hint::black_box;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{self, Arc};
use std::time::{Duration, Instant};

use tokio::task::yield_now;

use crate::subjects::Subject;
use crate::tasks::Threads::TwoWorkers;
use crate::tasks::{add_slowly, race};

/// A chain of dependent multiplications that the compiler cannot shorten.
fn work(steps: u32) {
    (0..steps).fold(1_u64, |x, _| black_box(x.wrapping_mul(0x9e37_79b9_7f4a_7c15)));
}

fn work_inside() {
    work(10);
}

pub fn work_outside() {
    work(50);
}

pub trait Counter: Send + Sync + 'static {
    fn new() -> Self;
    /// One short section, which adds one.
    fn add(&self) -> impl Future<Output = ()> + Send;
    /// Panics if an update was lost.
    fn check(&self, added: u64) -> impl Future<Output = ()>;
}

impl<S: Subject> Counter for S {
    fn new() -> Self {
        Subject::new()
    }

    #[inline(always)]
    async fn add(&self) {
        let mut guard = self.lock().await;
        work_inside();
        *guard += 1;
    }

    async fn check(&self, added: u64) {
        assert_eq!(*self.lock().await, added, "{} lost an update", S::NAME);
    }
}

pub struct Std(sync::Mutex<u64>);

impl Counter for Std {
    fn new() -> Self {
        Self(sync::Mutex::new(0))
    }

    async fn add(&self) {
        let mut guard = self.0.lock().expect("no panic");
        work_inside();
        *guard += 1;
    }

    async fn check(&self, added: u64) {
        assert_eq!(*self.0.lock().expect("no panic"), added);
    }
}

/// The same work on nothing shared.
pub struct NoLock;

impl Counter for NoLock {
    fn new() -> Self {
        Self
    }

    async fn add(&self) {
        work_inside();
    }

    async fn check(&self, _: u64) {}
}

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

/// The longest single wait and section, in microseconds, during [`back_to_back`] with 64 tasks.
pub fn longest_wait<S: Subject>() -> Option<f64> {
    let longest = Arc::new(AtomicU64::new(0));
    race(TwoWorkers, 64, SECTIONS, |mutex: Arc<S>, each| {
        let longest = Arc::clone(&longest);
        async move {
            let mut worst = Duration::ZERO;
            for _ in 0..each {
                let asked = Instant::now();
                mutex.add().await;
                worst = worst.max(asked.elapsed());
                work_outside();
            }
            longest.fetch_max(worst.as_micros() as u64, Relaxed);
            each
        }
    })?;
    Some(longest.load(Relaxed) as f64)
}
