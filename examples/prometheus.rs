//! Serves a contention profile in Prometheus' text format, on loopback.
//!
//! `cargo run --example prometheus --features diagnostics`
//!
//! It puts a cache under load, scrapes itself once, and prints the result beside the profile's own
//! table. A real service would keep the server running.

use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use abortable_mutex::Mutex;
use abortable_mutex::diagnostics::{self, Profile, ProfileLine};
use axum::http::header::CONTENT_TYPE;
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

/// Takes a snapshot for each scrape.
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
                // A backslash, as in a Windows path, would start an escape in a label.
                let labels = [("line", line.location().to_string().replace('\\', "/"))];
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

fn metrics(profile: Arc<Profile>) -> Router {
    let mut registry = Registry::default();
    registry.register_collector(Box::new(Contention(profile)));
    let registry = Arc::new(registry);
    let scrape = move || async move {
        let mut body = String::new();
        text::encode(&mut body, &registry).expect("a string takes any text");
        ([(CONTENT_TYPE, OPEN_METRICS)], body)
    };
    Router::new().route("/metrics", get(scrape))
}

static CACHE: Mutex<u64> = Mutex::new(0);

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

#[tokio::main]
async fn main() -> io::Result<()> {
    let profile = Arc::new(diagnostics::profile());
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    tokio::spawn(axum::serve(listener, metrics(Arc::clone(&profile))).into_future());

    let mut load: JoinSet<()> = (0..16).map(|client| look_up(client < 4)).collect();
    load.spawn(refresh());
    load.join_all().await;

    let (mut stream, mut response) = (TcpStream::connect(address).await?, String::new());
    stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").await?;
    stream.read_to_string(&mut response).await?;
    println!("{response}\n{}", profile.report());
    assert!(response.contains("\nmutex_caused_seconds_total{line=\"examples/prometheus.rs:"));
    Ok(())
}
