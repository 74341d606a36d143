//! The reader-writer lock's rows, and the workloads that mix reads with writes.

use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use tokio::task::yield_now;

use crate::report::Against::{AllPeers, FifoPeers, Tokio};
use crate::report::Kind::{Barging, Fifo};
use crate::runner::Threads::{One, TwoWorkers};
use crate::runner::race;
use crate::section::{Gauge, add_slowly, work_outside};
use crate::subjects::Shared;
use crate::{CANCELS, Workload, polled, tasks};

const TURNS: u64 = 400_000;
const NEVER: u64 = u64::MAX;

macro_rules! row {
    ($($all:tt)*) => { workload!(for_each_shared, $($all)*) };
}

#[rustfmt::skip]
pub fn workloads() -> Vec<Workload> {
    let goals = |tokio: f64, best: f64, barging: f64| [(Fifo, Tokio, tokio), (Fifo, FifoPeers, best), (Barging, Tokio, barging)];
    let cancel = goals(1.1, 0.8, 1.0);
    vec![
        row!("a read, alone", goals(2.3, 1.1, 2.3), S => read_alone::<S>()),
        row!("a write, alone", goals(2.0, 0.9, 2.0), S => tasks::uncontended::<S>()),
        row!("64 tasks, only reads", goals(2.0, 1.05, 2.0), S => short::<S>(NEVER), StdRw "std"),
        row!("one turn in 1,000 writes", goals(1.8, 1.1, 2.0), S => short::<S>(1_000), StdRw "std"),
        row!("one turn in 100 writes", goals(1.3, 1.2, 3.0), S => short::<S>(100), StdRw "std"),
        row!("one turn in 10 writes", goals(1.05, 1.0, 3.0), S => short::<S>(10), StdRw "std"),
        row!("one in 100, and all await under the guard", goals(1.3, 1.3, 1.4), S => awaiting::<S>(64, 100, true)),
        row!("1,000 tasks; one in 500 writes and awaits", goals(1.6, 1.4, 2.5), S => awaiting::<S>(1_000, 500, false)),
        row!("only writes, which await", [&goals(1.1, 0.95, 1.1)[..], &[(Barging, AllPeers, 0.95)]].concat(), S => tasks::hand_off::<S>(TwoWorkers, 64)),
        row!("a read queues and is cancelled", cancel, S => polled::cancel_read::<S>(CANCELS)),
        row!("a write queues and is cancelled", cancel, S => polled::cancel::<S>(1, CANCELS)),
        row!("a writer's longest wait, one in 100 (µs)", [], S => longest_write::<S>(), StdRw "std"),
    ]
}

fn read_alone<S: Shared>() -> Option<f64> {
    race(One, 1, 2_000_000, async |lock: Arc<S>, each| {
        for _ in 0..each {
            black_box(*lock.read().await);
        }
        0
    })
}

/// Says which of a task's turns are writes: one in `period`, starting at a turn of its own.
struct Rota {
    period: u64,
    until_write: u64,
    writes: u64,
}

impl Rota {
    fn new(period: u64) -> Self {
        Self { period, until_write: fastrand::u64(1..=period), writes: 0 }
    }

    fn next_is_write(&mut self) -> bool {
        self.until_write -= 1;
        let is_write = self.until_write == 0;
        if is_write {
            (self.until_write, self.writes) = (self.period, self.writes + 1);
        }
        is_write
    }
}

/// 64 tasks take short sections back to back.
fn short<G: Gauge>(period: u64) -> Option<f64> {
    race(TwoWorkers, 64, TURNS, move |gauge: Arc<G>, each| async move {
        let mut rota = Rota::new(period);
        for _ in 0..each {
            if rota.next_is_write() {
                gauge.add().await
            } else {
                gauge.look().await
            }
            work_outside();
        }
        rota.writes
    })
}

/// The same, but writers yield under the guard, and so may readers.
fn awaiting<S: Shared>(tasks: u64, period: u64, do_readers_await: bool) -> Option<f64> {
    race(TwoWorkers, tasks, TURNS, move |lock: Arc<S>, each| async move {
        let mut rota = Rota::new(period);
        for _ in 0..each {
            if rota.next_is_write() {
                add_slowly(&mut *lock.lock().await).await;
            } else if do_readers_await {
                let guard = lock.read().await;
                let before = *guard;
                yield_now().await;
                assert_eq!(*guard, before, "{} let a writer in", S::NAME);
            } else {
                lock.look().await;
            }
            work_outside();
        }
        rota.writes
    })
}

/// The longest single wait and write, in microseconds, during [`short`].
fn longest_write<G: Gauge>() -> Option<f64> {
    let longest = Arc::new(AtomicU64::new(0));
    race(TwoWorkers, 64, TURNS, |gauge: Arc<G>, each| {
        let longest = Arc::clone(&longest);
        async move {
            let (mut rota, mut worst) = (Rota::new(100), Duration::ZERO);
            for _ in 0..each {
                if rota.next_is_write() {
                    let asked = Instant::now();
                    gauge.add().await;
                    worst = worst.max(asked.elapsed());
                } else {
                    gauge.look().await;
                }
                work_outside();
            }
            longest.fetch_max(worst.as_micros() as u64, Relaxed);
            rota.writes
        }
    })?;
    Some(longest.load(Relaxed) as f64)
}
