//! An axum service on loopback, whose handler takes the lock for 32 short sections.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Router;
use axum::extract::State;
use axum::routing::get;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Builder;
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::section::{Counter, work_outside};

const SECTIONS: u64 = 32;
const CONNECTIONS: u64 = 64;
const REQUESTS: u64 = 200;
const BODY: &str = "done";

async fn handler<C: Counter>(State(counter): State<Arc<C>>) -> &'static str {
    for _ in 0..SECTIONS {
        counter.add().await;
        work_outside();
    }
    BODY
}

async fn client(address: SocketAddr) -> io::Result<()> {
    let (mut socket, mut reply) = (TcpStream::connect(address).await?, Vec::with_capacity(256));
    for _ in 0..REQUESTS {
        socket.write_all(b"GET / HTTP/1.1\r\nhost: localhost\r\n\r\n").await?;
        reply.clear();
        while !reply.ends_with(BODY.as_bytes()) {
            if socket.read_buf(&mut reply).await? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
    }
    Ok(())
}

/// Nanoseconds for each request. The server has two workers, and the clients share one thread.
pub fn request<C: Counter>() -> Option<f64> {
    let server = Builder::new_multi_thread().worker_threads(2).enable_all().build();
    let server = server.expect("a runtime");
    let listener = server.block_on(TcpListener::bind("127.0.0.1:0")).expect("loopback works");
    let address = listener.local_addr().expect("a bound socket");
    let counter = Arc::new(C::new());
    let app = Router::new().route("/", get(handler::<C>)).with_state(Arc::clone(&counter));
    server.spawn(axum::serve(listener, app).into_future());

    let clients = Builder::new_current_thread().enable_all().build().expect("a runtime");
    clients.block_on(async {
        let start = Instant::now();
        let all: JoinSet<_> = (0..CONNECTIONS).map(|_| client(address)).collect();
        let results = timeout(Duration::from_secs(3), all.join_all()).await.ok()?;
        let elapsed = start.elapsed();
        results.into_iter().for_each(|result| result.expect("loopback works"));
        counter.check(CONNECTIONS * REQUESTS * SECTIONS).await;
        Some(elapsed.as_nanos() as f64 / (CONNECTIONS * REQUESTS) as f64)
    })
}
