//! A stand-in for a task, for tests that poll by hand.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Poll, Wake, Waker};

#[derive(Default)]
struct Wakes(AtomicUsize);

impl Wake for Wakes {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, SeqCst);
    }
}

/// A waker that counts its wakes and its clones.
pub struct Task {
    wakes: Arc<Wakes>,
    waker: Waker,
}

impl Task {
    #[expect(clippy::new_without_default, reason = "no test needs it")]
    pub fn new() -> Self {
        let wakes = Arc::<Wakes>::default();
        Self { waker: Waker::from(Arc::clone(&wakes)), wakes }
    }

    pub fn cx(&self) -> Context<'_> {
        Context::from_waker(&self.waker)
    }

    pub fn poll<F: Future + Unpin>(&self, future: &mut F) -> Poll<F::Output> {
        Pin::new(future).poll(&mut self.cx())
    }

    /// Polls `future`, which must be ready.
    #[track_caller]
    pub fn finish<F: Future + Unpin>(&self, mut future: F) -> F::Output {
        let Poll::Ready(output) = self.poll(&mut future) else { panic!("the future is pending") };
        output
    }

    /// Polls `future`, which must be pending, and gives it back.
    #[track_caller]
    pub fn queue<F: Future + Unpin>(&self, mut future: F) -> F {
        assert!(self.poll(&mut future).is_pending(), "the future is ready");
        future
    }

    pub fn wakes(&self) -> usize {
        self.wakes.0.load(SeqCst)
    }

    /// Whether there was a wake since the last call.
    pub fn take_wake(&self) -> bool {
        self.wakes.0.swap(0, SeqCst) > 0
    }

    /// How many clones of the waker are alive.
    pub fn clones(&self) -> usize {
        Arc::strong_count(&self.wakes) - 2
    }
}
