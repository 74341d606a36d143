//! Steady work on futures that are polled by hand, so that no scheduler is measured with the mutex.
//!
//! Each workload repeats one step `times` times, and gives the nanoseconds for each.

use std::pin::{Pin, pin};
use std::sync::{Arc, Barrier};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;
use std::time::Instant;

use futures::executor::block_on;

use crate::subjects::{Shared, Subject};

/// A waker that counts references as a task's does, on a cache line of its own.
#[repr(align(64))]
struct Task;

impl Wake for Task {
    fn wake(self: Arc<Self>) {}
}

pub fn task_waker() -> Waker {
    Waker::from(Arc::new(Task))
}

fn poll<F: Future>(future: Pin<&mut F>, waker: &Waker) -> Poll<F::Output> {
    future.poll(&mut Context::from_waker(waker))
}

/// Inlined for every subject alike, so that the future is made in place, as an `.await` makes it.
#[inline(always)]
pub fn queue_then_cancel(future: impl Future, waker: &Waker) {
    assert!(poll(pin!(future), waker).is_pending(), "the lock is held");
}

/// Runs `body` on `threads` threads at once while the lock is held, and checks that the lock can
/// be had afterwards.
pub fn under_held_lock<S: Subject, R: Send>(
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

pub fn nanos_each(times: u32, mut step: impl FnMut()) -> f64 {
    let start = Instant::now();
    (0..times).for_each(|_| step());
    start.elapsed().as_nanos() as f64 / f64::from(times)
}

/// Nanoseconds of wall time for each cancelled wait, all threads counted.
pub fn cancel<S: Subject>(threads: usize, times: u32) -> Option<f64> {
    let each = under_held_lock(threads, |mutex: &S, waker| {
        nanos_each(times, || queue_then_cancel(mutex.lock(), waker))
    });
    each.into_iter().reduce(f64::max).map(|slowest| slowest / threads as f64)
}

/// The same for a read, on one thread.
pub fn cancel_read<S: Shared>(times: u32) -> Option<f64> {
    under_held_lock(1, |lock: &S, waker| {
        nanos_each(times, || queue_then_cancel(lock.read(), waker))
    })
    .pop()
}

/// Nanoseconds to take a free lock and release it.
pub fn alone<S: Subject>(times: u32) -> Option<f64> {
    let (mutex, waker) = (S::new(), task_waker());
    Some(nanos_each(times, || assert!(poll(pin!(mutex.lock()), &waker).is_ready())))
}

/// The same for a read.
pub fn read_alone<S: Shared>(times: u32) -> Option<f64> {
    let (lock, waker) = (S::new(), task_waker());
    Some(nanos_each(times, || assert!(poll(pin!(lock.read()), &waker).is_ready())))
}

/// A row of futures, each pinned where it lies until it is dropped.
pub struct Row<F>(Box<[Option<F>]>);

impl<F> Row<F> {
    pub fn new(length: usize) -> Self {
        Self((0..length).map(|_| None).collect())
    }

    pub fn at(&mut self, index: usize) -> Pin<&mut Option<F>> {
        // SAFETY: the slice never moves, and this is the only way to its elements.
        unsafe { Pin::new_unchecked(&mut self.0[index]) }
    }
}

impl<F: Future> Row<F> {
    fn poll(&mut self, index: usize, waker: &Waker) -> Poll<F::Output> {
        poll(self.at(index).as_pin_mut().expect("a queued future"), waker)
    }

    pub fn queue(&mut self, index: usize, future: F, waker: &Waker) {
        self.at(index).set(Some(future));
        assert!(self.poll(index, waker).is_pending(), "the lock is held");
    }
}

/// Nanoseconds for each hand-off with `waiters` in the queue: the head takes the lock, queues
/// again and releases. Only a FIFO mutex can do this.
pub fn at_length<S: Subject>(waiters: usize, times: u32) -> Option<f64> {
    if !S::FIFO {
        return None;
    }
    let (mutex, waker) = (S::new(), task_waker());
    let mut row = Row::new(waiters);
    let guard = block_on(mutex.lock());
    (0..waiters).for_each(|index| row.queue(index, mutex.lock(), &waker));
    drop(guard);
    let mut heads = (0..waiters).cycle();
    Some(nanos_each(times, || {
        let head = heads.next().expect("a cycle");
        let Poll::Ready(_guard) = row.poll(head, &waker) else {
            panic!("{} did not serve the head of its queue", S::NAME)
        };
        row.queue(head, mutex.lock(), &waker);
    }))
}

/// Nanoseconds for the oldest of 64 waiters to give up and another to join, as timeouts have them
/// do.
pub fn oldest_gives_up<S: Subject>(times: u32) -> Option<f64> {
    const WAITERS: usize = 64;
    let run = |mutex: &S, waker: &Waker| {
        let mut row = Row::new(WAITERS);
        (0..WAITERS).for_each(|index| row.queue(index, mutex.lock(), waker));
        let mut oldest = (0..WAITERS).cycle();
        nanos_each(times, || row.queue(oldest.next().expect("a cycle"), mutex.lock(), waker))
    };
    under_held_lock(1, run).pop()
}
