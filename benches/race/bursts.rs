//! Workloads that poll futures by hand, so that no scheduler is measured with the mutex.

use std::pin::{Pin, pin};
use std::sync::{Arc, Barrier};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;
use std::time::Instant;

use abortable_mutex::Seat;
use futures::executor::block_on;
use hdrhistogram::Histogram;

use crate::subjects::{Ours, Subject};

/// A waker that counts references as a task's does, on a cache line of its own.
#[repr(align(64))]
struct Task;

impl Wake for Task {
    fn wake(self: Arc<Self>) {}
}

fn task_waker() -> Waker {
    Waker::from(Arc::new(Task))
}

fn poll<F: Future>(future: Pin<&mut F>, waker: &Waker) -> Poll<F::Output> {
    future.poll(&mut Context::from_waker(waker))
}

/// Inlined for every subject alike, so that the future is made in place, as an `.await` makes it.
#[inline(always)]
fn queue_then_cancel(future: impl Future, waker: &Waker) {
    assert!(poll(pin!(future), waker).is_pending(), "the lock is held");
}

/// Runs `body` on `threads` threads at once while the lock is held, and checks that the lock can
/// be had afterwards.
fn under_held_lock<S: Subject, R: Send>(
    threads: usize,
    body: impl Fn(&S, &Waker) -> R + Sync,
) -> Vec<R> {
    let mutex = S::new();
    let guard = block_on(mutex.lock());
    let start = Barrier::new(threads);
    let results = thread::scope(|scope| {
        let run = || {
            let waker = task_waker();
            start.wait();
            body(&mutex, &waker)
        };
        let threads: Vec<_> = (0..threads).map(|_| scope.spawn(run)).collect();
        threads.into_iter().map(|thread| thread.join().expect("a worker")).collect()
    });
    drop(guard);
    assert_eq!(*block_on(mutex.lock()), 0);
    results
}

fn nanos_each(times: u32, mut step: impl FnMut()) -> f64 {
    let start = Instant::now();
    (0..times).for_each(|_| step());
    start.elapsed().as_nanos() as f64 / f64::from(times)
}

/// Nanoseconds of wall time for each cancelled wait, all threads counted.
pub fn cancel<S: Subject>(threads: usize) -> Option<f64> {
    let each = under_held_lock(threads, |mutex: &S, waker| {
        nanos_each(400_000, || queue_then_cancel(mutex.lock(), waker))
    });
    each.into_iter().reduce(f64::max).map(|slowest| slowest / threads as f64)
}

/// [`cancel`] on one thread, through a seat.
pub fn seated_cancel(seat: for<'a> fn(&'a Ours) -> Seat<'a, u64>) -> Option<f64> {
    let run = |mutex: &Ours, waker: &Waker| {
        let mut seat = seat(mutex);
        nanos_each(400_000, || queue_then_cancel(seat.lock(), waker))
    };
    under_held_lock(1, run).pop()
}

/// A percentile of one cancelled wait, in nanoseconds, with 8 threads at it.
pub fn cancel_tail<S: Subject>(percentile: f64) -> Option<f64> {
    let each = under_held_lock(8, |mutex: &S, waker| {
        let mut times = Histogram::<u64>::new_with_max(60_000_000_000, 2).expect("valid bounds");
        for _ in 0..100_000 {
            let start = Instant::now();
            queue_then_cancel(mutex.lock(), waker);
            times += start.elapsed().as_nanos() as u64;
        }
        times
    });
    each.into_iter().reduce(|a, b| a + b).map(|times| times.value_at_percentile(percentile) as f64)
}

/// A row of futures, each pinned where it lies until it is dropped.
struct Row<F>(Box<[Option<F>]>);

impl<F> Row<F> {
    fn new(length: usize) -> Self {
        Self((0..length).map(|_| None).collect())
    }

    fn at(&mut self, index: usize) -> Pin<&mut Option<F>> {
        // SAFETY: the slice never moves, and this is the only way to its elements.
        unsafe { Pin::new_unchecked(&mut self.0[index]) }
    }
}

impl<F: Future> Row<F> {
    fn poll(&mut self, index: usize, waker: &Waker) -> Poll<F::Output> {
        poll(self.at(index).as_pin_mut().expect("a queued future"), waker)
    }

    fn queue(&mut self, index: usize, future: F, waker: &Waker) {
        self.at(index).set(Some(future));
        assert!(self.poll(index, waker).is_pending(), "the lock is held");
    }
}

/// Nanoseconds for each of 20,000 waiters that queue and are then cancelled in a random order.
/// The time includes taking the lock afterwards, which is when this crate frees the last nodes.
pub fn scattered<S: Subject>() -> Option<f64> {
    const WAITERS: usize = 20_000;
    let mutex = S::new();
    let wakers: Vec<Waker> = (0..WAITERS).map(|_| task_waker()).collect();
    let mut order: Vec<usize> = (0..WAITERS).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut order);
    let mut row = Row::new(WAITERS);
    let burst = nanos_each(10, || {
        let guard = block_on(mutex.lock());
        for (index, waker) in wakers.iter().enumerate() {
            row.queue(index, mutex.lock(), waker);
        }
        order.iter().for_each(|&index| row.at(index).set(None));
        drop(guard);
        assert_eq!(*block_on(mutex.lock()), 0);
    });
    Some(burst / WAITERS as f64)
}

/// Runs `work` while the heap is full of small holes.
pub fn in_a_fragmented_heap<R>(work: impl FnOnce() -> R) -> R {
    let mut random = fastrand::Rng::with_seed(2);
    let mut litter: Vec<Vec<u8>> = (0..200_000).map(|_| vec![1; random.usize(8..128)]).collect();
    random.shuffle(&mut litter);
    litter.truncate(litter.len() / 2);
    work()
}

/// Nanoseconds for each hand-off with `waiters` in the queue: the head takes the lock, queues
/// again and releases. Only a FIFO mutex can do this.
pub fn at_length<S: Subject>(waiters: usize) -> Option<f64> {
    const HAND_OFFS: u32 = 1_000_000;
    if !S::FIFO {
        return None;
    }
    let (mutex, waker) = (S::new(), task_waker());
    let mut row = Row::new(waiters);
    let guard = block_on(mutex.lock());
    (0..waiters).for_each(|index| row.queue(index, mutex.lock(), &waker));
    drop(guard);
    let mut heads = (0..waiters).cycle();
    Some(nanos_each(HAND_OFFS, || {
        let head = heads.next().expect("a cycle");
        let Poll::Ready(_guard) = row.poll(head, &waker) else {
            panic!("{} did not serve the head of its queue", S::NAME)
        };
        row.queue(head, mutex.lock(), &waker);
    }))
}
