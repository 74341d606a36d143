//! A TCP service whose handlers share one ledger across awaits, under load from its own clients.
//!
//! `cargo run --release --example service`

use std::io;
use std::time::Duration;

// The service compiles unchanged with `tokio::sync::Mutex` here. The benchmark runs it both ways.
use abortable_mutex::Mutex;

mod service;

#[tokio::main]
async fn main() -> io::Result<()> {
    let report = service::run(Duration::from_secs(3)).await?;
    let per_second = report.served as f64 / report.elapsed.as_secs_f64();
    println!("served     {:>8}  ({per_second:.0} a second)", report.served);
    println!("timed out  {:>8}", report.timed_out);
    println!("hung up    {:>8}", report.hung_up);
    println!("wait for the lock, of those served:");
    for percentile in [50.0, 90.0, 99.0, 99.9, 100.0] {
        println!("  p{percentile:<5} {:>8} µs", report.waits.value_at_percentile(percentile));
    }
    println!("no update was lost: the ledger counts {}", report.ledger);
    Ok(())
}
