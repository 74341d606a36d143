//! A TCP service whose handlers share one ledger, under load from its own clients, with each of
//! three mutexes. Most sections are short, some await, and some waits are cancelled.
//!
//! `cargo run --release --example service`

use std::io;
use std::ops::DerefMut;
use std::time::Duration;

use abortable_mutex::Mutex;
use service::Ledger;

mod service;

impl Ledger for Mutex<u64> {
    fn lock(&self) -> impl Future<Output: DerefMut<Target = u64> + Send> + Send {
        self.lock()
    }
}

impl Ledger for tokio::sync::Mutex<u64> {
    fn lock(&self) -> impl Future<Output: DerefMut<Target = u64> + Send> + Send {
        self.lock()
    }
}

async fn row(name: &str, ledger: impl Ledger) -> io::Result<()> {
    let report = service::run(ledger, Duration::from_secs(2)).await?;
    let per_second = report.served as f64 / report.elapsed.as_secs_f64();
    let [median, p99, longest] = [50.0, 99.0, 100.0].map(|p| report.times.value_at_percentile(p));
    let (timed_out, hung_up) = (report.timed_out, report.hung_up);
    println!(
        "{name:<16}{per_second:>10.0}{timed_out:>11}{hung_up:>9}{median:>10}{p99:>7}{longest:>9}"
    );
    Ok(())
}

#[tokio::main]
async fn main() -> io::Result<()> {
    println!("{:>72}", "whole request, µs");
    println!("{:<16}  served/s  timed out  hung up    median    p99  longest", "");
    row("tokio", tokio::sync::Mutex::new(0)).await?;
    row("Mutex::new", Mutex::new(0)).await?;
    row("Mutex::barging", Mutex::barging(0)).await?;
    println!("No update was lost.");
    Ok(())
}
