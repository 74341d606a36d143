//! More work on futures that are polled by hand: bursts of cancels, their tails, and seats.

use std::task::Waker;
use std::time::Instant;

use abortable_mutex::{Mutex, Seat};
use futures::executor::block_on;
use hdrhistogram::Histogram;

use crate::polled::{Row, nanos_each, queue_then_cancel, task_waker, under_held_lock};
use crate::subjects::{Ours, Subject};

/// A queue and a cancel on one thread, through a seat.
pub fn seated_cancel(seat: for<'a> fn(&'a Mutex<u64>) -> Seat<'a, u64>) -> Option<f64> {
    let run = |mutex: &Ours, waker: &Waker| {
        let mut seat = seat(&mutex.0);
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
