//! Gets locks into each kind of trouble, and prints what the diagnostics say of it.
//!
//! `cargo run --example stuck --features diagnostics`

use std::fmt::Display;
use std::sync::LazyLock;
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use abortable_mutex::diagnostics::{self, Verdict};
use abortable_mutex::{Mutex, RwLock};
use futures::{StreamExt, stream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

static CACHE: LazyLock<Mutex<u32>> = LazyLock::new(|| Mutex::new(0).named("cache"));
static STORE: LazyLock<Mutex<u32>> = LazyLock::new(|| Mutex::new(0).named("store"));
static ROUTES: RwLock<u32> = RwLock::new(0);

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

/// Reads, and then reads again. That hangs if a writer has queued meanwhile.
async fn route() {
    let routes = ROUTES.read().await;
    sleep(Duration::from_millis(10)).await;
    assert_eq!(*ROUTES.read().await, *routes);
}

async fn add_route() {
    *ROUTES.write().await += 1;
}

/// Starts a request every 5 ms. Each hangs under the lock until its deadline.
async fn serve() {
    let mut requests = JoinSet::new();
    loop {
        requests.spawn(timeout(Duration::from_millis(80), refresh()));
        sleep(Duration::from_millis(5)).await;
    }
}

/// A service would log each report, and keep the watch for as long as it runs.
async fn print_first<T: Display + Send + 'static>(reports: Receiver<T>, mut tasks: JoinSet<()>) {
    let report = tokio::task::spawn_blocking(move || reports.recv()).await.unwrap().unwrap();
    println!("{report}\n");
    tasks.shutdown().await;
}

async fn print_stall(verdict: Verdict, start: impl FnOnce(&mut JoinSet<()>)) {
    let (mut tasks, (send, reports)) = (JoinSet::new(), channel());
    let _watch = diagnostics::watch(Duration::from_millis(200), move |stall| {
        if stall.is_cause() && stall.verdict() == verdict {
            _ = send.send(stall);
        }
    });
    start(&mut tasks);
    print_first(reports, tasks).await;
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    print_stall(Verdict::SlowHolder, |tasks| _ = (tasks.spawn(refresh()), tasks.spawn(read())))
        .await;
    print_stall(Verdict::Futurelock, |tasks| _ = tasks.spawn(import())).await;
    print_stall(Verdict::Deadlock, |tasks| {
        tasks.spawn(transfer(&CACHE, &STORE));
        tasks.spawn(transfer(&STORE, &CACHE));
    })
    .await;
    print_stall(Verdict::Deadlock, |tasks| _ = (tasks.spawn(route()), tasks.spawn(add_route())))
        .await;

    // These two take turns, so nothing hangs.
    let order = diagnostics::lock_order();
    transfer(&CACHE, &STORE).await;
    transfer(&STORE, &CACHE).await;
    println!("{}\n", order.inversions()[0]);
    drop(order);

    let (profile, (send, reports)) = (diagnostics::profile(), channel());
    let (longer_than, lasting) = (Duration::from_millis(50), Duration::from_millis(200));
    let _watch = diagnostics::watch_congestion(longer_than, lasting, move |it| _ = send.send(it));
    print_first(reports, JoinSet::from_iter([serve()])).await;
    println!("{}", profile.report());
}
