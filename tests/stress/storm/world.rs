//! What the tasks and threads of a round share, whatever their lock.

use std::panic::resume_unwind;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Duration;

use fastrand::Rng;
use tokio::task::yield_now;

/// A count that a lock protects. It is on the heap, so that a sanitizer sees two holders as well as
/// a lost update does.
pub type Total = Box<usize>;

/// A lock, and all the ways to use it.
pub trait Subject: Send + Sync + Sized + 'static {
    const NAME: &str;

    /// Successive seeds give each kind of the lock.
    fn new(seed: u64) -> Self;
    /// Makes attempts for ever.
    fn task(world: Arc<World<Self>>, random: Rng) -> impl Future<Output = ()> + Send;
    /// Makes one attempt, on a plain thread.
    fn block(world: &World<Self>, random: &mut Rng);
    /// The sum of the totals, or `None` if the lock is not free.
    fn total(&self) -> Option<usize>;
}

pub struct World<S> {
    pub subject: S,
    pub updates: AtomicUsize,
    pub attempts: AtomicUsize,
    pub stop: AtomicBool,
}

impl<S> World<S> {
    pub fn new(subject: S) -> Arc<Self> {
        Arc::new(Self { subject, updates: 0.into(), attempts: 0.into(), stop: false.into() })
    }

    /// Counts an attempt, and picks its mood.
    pub fn attempt(&self, random: &mut Rng) -> Mood {
        self.attempts.fetch_add(1, Relaxed);
        let deadline = Duration::from_micros(random.u64(..1_500));
        Mood { patience: random.u8(..4), is_slow: random.bool(), deadline }
    }

    pub fn update(&self, total: &mut Total, read: usize) {
        drop(std::mem::replace(total, Box::new(read + 1)));
        self.updates.fetch_add(1, Relaxed);
    }

    pub async fn write(&self, total: &mut Total, mood: Mood) {
        let read = **total;
        yields(mood.is_slow.into()).await;
        self.update(total, read);
    }
}

/// How an attempt waits, and how it holds the lock.
#[derive(Clone, Copy)]
pub struct Mood {
    /// How many yields it waits for, if it counts them.
    patience: u8,
    /// Whether it yields while it holds the lock.
    is_slow: bool,
    pub deadline: Duration,
}

impl Mood {
    /// For a thread that runs no other task.
    pub const BRISK: Self = Self { patience: 0, is_slow: false, deadline: Duration::ZERO };

    pub async fn read(self, total: &Total) {
        let before = **total;
        yields(self.is_slow.into()).await;
        assert_eq!(**std::hint::black_box(total), before, "a writer got in beside a reader");
    }

    /// Drops `wait` when its patience runs out.
    pub async fn impatiently<G>(self, wait: impl Future<Output = G>) -> Option<G> {
        tokio::select! {
            guard = wait => Some(guard),
            () = yields(self.patience) => None,
        }
    }

    /// Runs a task that panics with the guard that `work` gives, unless it is aborted first.
    pub async fn doom(self, work: impl Future<Output: Send> + Send + 'static) {
        struct OnPurpose;

        let task = tokio::spawn(async move {
            let _guard = work.await;
            resume_unwind(Box::new(OnPurpose));
        });
        if self.patience < 3 {
            yields(self.patience).await;
            task.abort();
        }
        let panic = task.await.expect_err("it never returns").try_into_panic();
        assert!(panic.ok().is_none_or(|panic| panic.is::<OnPurpose>()));
    }
}

pub async fn yields(count: u8) {
    for _ in 0..count {
        yield_now().await;
    }
}
