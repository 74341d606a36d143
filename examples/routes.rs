//! A gateway whose handlers read a routing table, while a reload writes it under a deadline.
//!
//! `cargo run --example routes`
//!
//! A writer that waits holds back every reader that comes after it. So one slow request and one
//! reload would stop the whole gateway, for as long as that request takes. With `write_timeout` the
//! reload gives up, and the requests behind it go on with the old table.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use abortable_mutex::RwLock;
use axum::Router;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::routing::{get, post};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Barrier;
use tokio::time::{sleep, timeout};

/// The longest that a reload may hold requests back.
const PATIENCE: Duration = Duration::from_millis(200);

/// The backend of each service.
type Table = HashMap<&'static str, String>;

struct Gateway {
    routes: RwLock<Table>,
    /// Stands for a slow backend. A report meets `main` here as it begins, and again to end.
    reports: Barrier,
}

fn load_table(version: u32) -> Table {
    ["shop", "report"].map(|service| (service, format!("{service}-v{version}"))).into()
}

/// Keeps the table for the whole request, so that a backend is not retired while it is in use.
async fn forward(
    State(gateway): State<Arc<Gateway>>,
    Path(service): Path<String>,
) -> Result<String, StatusCode> {
    let routes = gateway.routes.read().await;
    let backend = routes.get(service.as_str()).ok_or(StatusCode::NOT_FOUND)?;
    if service == "report" {
        gateway.reports.wait().await;
        gateway.reports.wait().await;
    }
    Ok(format!("served by {backend}"))
}

async fn reload(
    State(gateway): State<Arc<Gateway>>,
    Path(version): Path<u32>,
) -> (StatusCode, &'static str) {
    // The slow part comes before the lock.
    let table = load_table(version);
    let Ok(mut routes) = gateway.routes.write_timeout(PATIENCE).await else {
        return (StatusCode::SERVICE_UNAVAILABLE, "busy, try again");
    };
    *routes = table;
    (StatusCode::OK, "reloaded")
}

/// Sends a request such as `GET /shop`, prints the reply's status and body, and checks them.
async fn expect(address: SocketAddr, request: &str, expected: &str) -> io::Result<()> {
    let (start, mut socket) = (Instant::now(), TcpStream::connect(address).await?);
    let head = format!("{request} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n");
    socket.write_all(head.as_bytes()).await?;
    let mut reply = String::new();
    timeout(Duration::from_secs(60), socket.read_to_string(&mut reply)).await??;
    let status = reply.split(' ').nth(1).unwrap_or_default();
    let answer = format!("{status} {}", reply.lines().last().unwrap_or_default());
    println!("  {request:<16}{answer:<25}{:>4} ms", start.elapsed().as_millis());
    assert_eq!(answer, expected);
    Ok(())
}

#[tokio::main]
async fn main() -> io::Result<()> {
    let gateway =
        Arc::new(Gateway { routes: RwLock::new(load_table(1)), reports: Barrier::new(2) });
    let app = Router::new()
        .route("/{service}", get(forward))
        .route("/reload/{version}", post(reload))
        .with_state(Arc::clone(&gateway));
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    tokio::spawn(axum::serve(listener, app).into_future());

    println!("A reload between requests:");
    expect(address, "GET /shop", "200 served by shop-v1").await?;
    expect(address, "POST /reload/2", "200 reloaded").await?;
    expect(address, "GET /shop", "200 served by shop-v2").await?;

    println!("A reload behind a slow report, and a request that arrives while it waits:");
    let report = tokio::spawn(expect(address, "GET /report", "200 served by report-v2"));
    gateway.reports.wait().await;
    let reload = tokio::spawn(expect(address, "POST /reload/3", "503 busy, try again"));
    while gateway.routes.try_read().is_ok() && !reload.is_finished() {
        sleep(Duration::from_millis(1)).await;
    }
    expect(address, "GET /shop", "200 served by shop-v2").await?;
    reload.await??;

    println!("The reload has given up, so nothing waits for the report:");
    expect(address, "GET /shop", "200 served by shop-v2").await?;

    println!("The report ends, and the reload is tried again:");
    gateway.reports.wait().await;
    report.await??;
    expect(address, "POST /reload/3", "200 reloaded").await?;
    expect(address, "GET /shop", "200 served by shop-v3").await
}
