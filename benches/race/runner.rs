//! Runs a workload as tokio tasks, against a deadline.

use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use tokio::runtime::Builder;
use tokio::sync::oneshot;
use tokio::task::JoinSet;

use crate::section::Counter;

/// xutex 0.2.1 can strand its waiters, so every run has a deadline.
const DEADLINE: Duration = Duration::from_secs(3);

#[derive(Clone, Copy)]
pub enum Threads {
    One,
    TwoWorkers,
}

/// Runs `tasks` copies of `task` on one mutex. Each returns how many times it added one to the
/// data, which is checked. Gives the nanoseconds for each of `attempts`.
pub fn race<S: Counter, F>(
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
        mutex.check(added).await;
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
