//! Serves the locks' metrics to Prometheus at `/metrics`, and a table of who holds what at
//! `/locks`, on loopback.
//!
//! `cargo run --example prometheus --features diagnostics`
//!
//! It puts a cache under load, fetches both pages once, and prints them beside the profile's own
//! table. A real service would keep the server running.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::{Arc, LazyLock};
use std::time::Duration;
use std::{fmt, io};

use abortable_mutex::diagnostics::{self, Call, LockSnapshot, Profile, ProfileLine};
use abortable_mutex::{LockMap, Mutex};
use axum::http::header::{CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use axum::{Router, routing::get};
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, text};
use prometheus_client::metrics::{MetricType, counter::ConstCounter, gauge::ConstGauge};
use prometheus_client::registry::Registry;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::sleep;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// A metric's name, its help, and its value for one line.
type Metric = (&'static str, &'static str, fn(&ProfileLine) -> f64);

const COUNTERS: [Metric; 5] = [
    ("mutex_caused_seconds", "Waiting that the line caused.", |it| it.caused().as_secs_f64()),
    ("mutex_held_seconds", "Time it held while others waited.", |it| it.held().as_secs_f64()),
    ("mutex_waited_seconds", "Time it waited.", |it| it.total_wait().as_secs_f64()),
    ("mutex_waits_served", "Waits that got the lock.", |it| it.served() as f64),
    ("mutex_waits_given_up", "Waits that timed out or were dropped.", |it| it.given_up() as f64),
];

/// These cover the whole time since the profile started.
const GAUGES: [Metric; 3] = [
    ("mutex_median_wait_seconds", "Its median wait.", |it| it.median_wait().as_secs_f64()),
    ("mutex_p99_wait_seconds", "Its 99th percentile.", |it| it.p99_wait().as_secs_f64()),
    ("mutex_longest_wait_seconds", "Its longest wait.", |it| it.longest_wait().as_secs_f64()),
];

/// A gauge's name, its help, and the calls of one lock that it counts.
type Count = (&'static str, &'static str, fn(&LockSnapshot) -> &[Call]);

const COUNTS: [Count; 2] = [
    ("mutex_holders", "Calls that hold the lock now.", LockSnapshot::holders),
    ("mutex_waiters", "Calls that wait for the lock now.", LockSnapshot::waiters),
];

/// Asks the profile for a report at each scrape.
#[derive(Debug)]
struct Contention(Arc<Profile>);

impl Collector for Contention {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let report = self.0.report();
        let counters = COUNTERS.map(|metric| (metric, MetricType::Counter));
        let gauges = GAUGES.map(|metric| (metric, MetricType::Gauge));
        for ((name, help, value), kind) in counters.into_iter().chain(gauges) {
            let mut family = encoder.encode_descriptor(name, help, None, kind)?;
            for line in report.lines() {
                let labels = [("line", line.location().to_string())];
                let sample = family.encode_family(&labels)?;
                match kind {
                    MetricType::Counter => ConstCounter::new(value(line)).encode(sample)?,
                    _ => ConstGauge::new(value(line)).encode(sample)?,
                }
            }
        }
        Ok(())
    }
}

/// Takes a snapshot at each scrape.
#[derive(Debug)]
struct LocksInUse;

impl Collector for LocksInUse {
    fn encode(&self, mut encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let snapshot = diagnostics::snapshot();
        for (metric, help, calls) in COUNTS {
            // Locks with one name are added up, and one with no name goes by the line that made it.
            // Each name is a time series, so do not put a user's id in the name of a key.
            let mut by_name = BTreeMap::<String, u64>::new();
            for lock in snapshot.locks() {
                let name = lock.name().map_or_else(|| lock.made_at().to_string(), String::from);
                *by_name.entry(name).or_default() += calls(lock).len() as u64;
            }
            let mut family = encoder.encode_descriptor(metric, help, None, MetricType::Gauge)?;
            for (name, count) in by_name {
                let labels = [("name", name)];
                ConstGauge::new(count).encode(family.encode_family(&labels)?)?;
            }
        }
        Ok(())
    }
}

fn routes(profile: Arc<Profile>) -> Router {
    let mut registry = Registry::default();
    registry.register_collector(Box::new(Contention(profile)));
    registry.register_collector(Box::new(LocksInUse));
    let registry = Arc::new(registry);
    let scrape = move || async move {
        let mut body = String::new();
        text::encode(&mut body, &registry).expect("a string takes any text");
        ([(CONTENT_TYPE, OPEN_METRICS)], body)
    };
    // This is plain text, and the header keeps a browser from taking a lock's name for markup.
    let locks =
        async || ([(X_CONTENT_TYPE_OPTIONS, "nosniff")], diagnostics::snapshot().to_string());
    Router::new().route("/metrics", get(scrape)).route("/locks", get(locks))
}

static CACHE: LazyLock<Mutex<u64>> = LazyLock::new(|| Mutex::new(0).named("cache"));

/// Locks seldom, but holds the guard over a slow call.
async fn refresh() {
    for _ in 0..5 {
        sleep(Duration::from_millis(30)).await;
        let mut cache = CACHE.lock().await;
        sleep(Duration::from_millis(20)).await;
        *cache += 1;
    }
}

/// Locks often and briefly, and gives up after a while if it is `in_a_hurry`.
async fn look_up(in_a_hurry: bool) {
    for _ in 0..100 {
        match in_a_hurry {
            true => drop(CACHE.lock_timeout(Duration::from_millis(5)).await),
            false => drop(CACHE.lock().await),
        }
        sleep(Duration::from_millis(1)).await;
    }
}

async fn fetch(address: SocketAddr, path: &str) -> io::Result<String> {
    let (mut stream, mut response) = (TcpStream::connect(address).await?, String::new());
    stream.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes()).await?;
    stream.read_to_string(&mut response).await?;
    Ok(response)
}

#[tokio::main]
async fn main() -> io::Result<()> {
    let profile = Arc::new(diagnostics::profile());
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    tokio::spawn(axum::serve(listener, routes(Arc::clone(&profile))).into_future());

    // These guards are never dropped, and nobody waits for them.
    let uploads = LockMap::with_key_names(|_: &u32| r#"bucket "photos""#.to_owned());
    let _uploads = uploads.lock_all([1, 2, 3]).await;

    let mut load: JoinSet<()> = (0..16).map(|client| look_up(client < 4)).collect();
    load.spawn(refresh());
    load.join_all().await;

    let _guard = CACHE.lock().await;
    let mut waits = [CACHE.lock(), CACHE.lock()];
    for wait in &mut waits {
        assert!(futures::poll!(wait).is_pending());
    }
    let (metrics, locks) = (fetch(address, "/metrics").await?, fetch(address, "/locks").await?);
    println!("{metrics}\n{locks}\n\n{}", profile.report());
    assert!(metrics.contains("\nmutex_caused_seconds_total{line=\"examples"));
    assert!(metrics.contains(r#"mutex_holders{name="bucket \"photos\""} 3"#));
    assert!(metrics.contains(r#"mutex_waiters{name="cache"} 2"#));
    assert!(locks.contains("content-type: text/plain") && locks.contains(r#""cache""#));
    Ok(())
}
