//! Serves the number of stuck mutexes in Prometheus' text format, and scrapes itself once.
//!
//! `cargo run --example prometheus --features diagnostics`

use std::io;
use std::time::Duration;

use abortable_mutex::diagnostics;
use axum::{Router, routing::get};
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

async fn metrics() -> String {
    let stuck = diagnostics::stalls(Duration::from_secs(5)).len() as i64;
    let (mut registry, mut text) = (Registry::default(), String::new());
    registry.register("mutex_stalls", "Mutexes that are stuck", ConstGauge::new(stuck));
    encode(&mut text, &registry).expect("a string takes any text");
    text
}

#[tokio::main]
async fn main() -> io::Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    tokio::spawn(
        axum::serve(listener, Router::new().route("/metrics", get(metrics))).into_future(),
    );

    let (mut stream, mut response) = (TcpStream::connect(address).await?, String::new());
    stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").await?;
    stream.read_to_string(&mut response).await?;
    println!("{response}");
    Ok(())
}
