//! Gets a mutex stuck in each of three ways, and prints what the watcher says of it.
//!
//! `cargo run --example stuck --features diagnostics`

use std::sync::mpsc::channel;
use std::time::Duration;

use abortable_mutex::Mutex;
use abortable_mutex::diagnostics::{self, Verdict};
use futures::{StreamExt, stream};
use tokio::task::JoinSet;
use tokio::time::sleep;

static CACHE: Mutex<u32> = Mutex::new(0);
static STORE: Mutex<u32> = Mutex::new(0);

/// Holds the lock over a call that takes an hour.
async fn refresh() {
    let mut cache = CACHE.lock().await;
    sleep(Duration::from_secs(3_600)).await;
    *cache += 1;
}

/// Keeps trying, with a deadline for each try.
async fn read() {
    sleep(Duration::from_millis(10)).await;
    while CACHE.lock_timeout(Duration::from_millis(30)).await.is_err() {}
}

/// While the consumer waits, nobody polls the stream, whose next job has been passed the lock.
async fn import() {
    let job = async |_| {
        let _store = STORE.lock().await;
        sleep(Duration::from_millis(1)).await;
    };
    let mut jobs = stream::iter(0..4).map(job).buffer_unordered(4);
    while jobs.next().await.is_some() {
        *STORE.lock().await += 1;
    }
}

/// Two of these, in opposite directions, wait for each other.
async fn transfer(from: &Mutex<u32>, to: &Mutex<u32>) {
    let from = from.lock().await;
    sleep(Duration::from_millis(10)).await;
    *to.lock().await += *from;
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    for verdict in [Verdict::SlowHolder, Verdict::Futurelock, Verdict::Deadlock] {
        let mut tasks = JoinSet::new();
        match verdict {
            Verdict::SlowHolder => _ = (tasks.spawn(refresh()), tasks.spawn(read())),
            Verdict::Futurelock => _ = tasks.spawn(import()),
            _ => _ = (tasks.spawn(transfer(&CACHE, &STORE)), tasks.spawn(transfer(&STORE, &CACHE))),
        }

        // A service would log each cause, and keep the handle for as long as it runs.
        let (send, reports) = channel();
        let _watch = diagnostics::watch(Duration::from_millis(200), move |it| _ = send.send(it));
        let report = move || reports.iter().find(|it| it.is_cause() && it.verdict() == verdict);
        let stall = tokio::task::spawn_blocking(report).await.unwrap().unwrap();
        println!("{stall}\n");
        tasks.shutdown().await;
    }
}
