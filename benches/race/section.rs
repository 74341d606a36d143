//! The critical sections that the workloads run, and the yardsticks that can run the short ones.

use std::hint::black_box;
use std::sync;

use tokio::task::yield_now;

use crate::subjects::{Shared, Subject};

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

/// A counter that many can look at.
pub trait Gauge: Counter {
    /// One short section, which only reads.
    fn look(&self) -> impl Future<Output = ()> + Send;
}

impl<S: Shared> Gauge for S {
    #[inline(always)]
    async fn look(&self) {
        let guard = self.read().await;
        work_inside();
        black_box(*guard);
    }
}

pub struct StdRw(sync::RwLock<u64>);

impl Counter for StdRw {
    fn new() -> Self {
        Self(sync::RwLock::new(0))
    }

    async fn add(&self) {
        let mut guard = self.0.write().expect("no panic");
        work_inside();
        *guard += 1;
    }

    async fn check(&self, added: u64) {
        assert_eq!(*self.0.read().expect("no panic"), added);
    }
}

impl Gauge for StdRw {
    async fn look(&self) {
        let guard = self.0.read().expect("no panic");
        work_inside();
        black_box(*guard);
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

/// Adds one across an await, so that a broken lock would lose the update.
pub async fn add_slowly(data: &mut u64) {
    let before = *data;
    yield_now().await;
    *data = before + 1;
}
