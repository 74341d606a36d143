//! Clients that often hang up before the reply comes.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use fastrand::Rng;
use futures::future::try_join_all;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

const CLIENTS: u64 = 8;
const REQUESTS_PER_CLIENT: usize = 25;

/// Sends a request such as `GET /balance/1`. Dropping the socket hangs up.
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

/// Sends the requests that `choose` makes up, and counts how they ended.
pub async fn crowd(
    address: SocketAddr,
    choose: fn(&mut Rng) -> String,
) -> io::Result<BTreeMap<String, usize>> {
    let client = async |seed: u64| {
        let (mut random, mut endings) = (Rng::with_seed(seed), Vec::new());
        for _ in 0..REQUESTS_PER_CLIENT {
            let reply = status(send(address, &choose(&mut random)).await?);
            let patience = if random.bool() { random.u64(0..12) } else { 10_000 };
            let ending = timeout(Duration::from_millis(patience), reply).await;
            endings.push(ending.unwrap_or_else(|_| Ok("hung up".into()))?);
        }
        io::Result::Ok(endings)
    };
    let mut counts = BTreeMap::new();
    for ending in try_join_all((0..CLIENTS).map(client)).await?.concat() {
        *counts.entry(ending).or_default() += 1;
    }
    Ok(counts)
}
