//! Clients that keep coming however slow the server is, and some of whom hang up.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use fastrand::Rng;
use futures::future::try_join_all;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until, timeout};

pub const HUNG_UP: &str = "hung up";

/// Sends a request such as `GET /balance/1/within/50`. Dropping the socket hangs up.
pub async fn send(address: SocketAddr, request: &str) -> io::Result<TcpStream> {
    let mut socket = TcpStream::connect(address).await?;
    let head = format!("{request} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n");
    socket.write_all(head.as_bytes()).await?;
    Ok(socket)
}

/// Reads the status line of the reply, such as `200 OK`.
pub async fn status(mut socket: TcpStream) -> io::Result<String> {
    let mut reply = String::new();
    socket.read_to_string(&mut reply).await?;
    let status = reply.lines().next().and_then(|line| line.strip_prefix("HTTP/1.1 "));
    status.map(String::from).ok_or_else(|| io::Error::other("the reply is not HTTP"))
}

/// Sends the requests `gap` apart, and returns how each ended. One client in five hangs up if it
/// has no reply within a random time of up to 20 gaps.
pub async fn crowd(
    address: SocketAddr,
    requests: impl Iterator<Item = String>,
    gap: Duration,
) -> io::Result<Vec<String>> {
    let start = Instant::now();
    let client = async |(index, request): (u32, String)| {
        sleep_until(start + gap * index).await;
        let reply = status(send(address, &request).await?);
        if index % 5 != 0 {
            return reply.await;
        }
        let patience = gap * Rng::with_seed(index.into()).u32(..=20);
        timeout(patience, reply).await.unwrap_or_else(|_| Ok(HUNG_UP.into()))
    };
    try_join_all((0..).zip(requests).map(client)).await
}

/// How many requests ended in each way.
pub fn count(endings: &[String]) -> BTreeMap<&str, usize> {
    let mut counts = BTreeMap::new();
    for ending in endings {
        *counts.entry(ending.as_str()).or_default() += 1;
    }
    counts
}
