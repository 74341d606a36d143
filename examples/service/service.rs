//! The server and its clients. A request is one byte: a deadline in milliseconds, or zero for none.

use std::io;
use std::net::SocketAddr;
use std::ops::DerefMut;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{mpsc, oneshot};
use tokio::task::{JoinSet, yield_now};
use tokio::time::sleep;

const CLIENTS: u64 = 100;
const MAX_REQUESTS_PER_CLIENT: u32 = 20_000;
/// A request makes this many entries in the ledger, and locks for each.
const ENTRIES: u64 = 32;
const SERVED: u8 = 1;
const TIMED_OUT: u8 = 0;

/// A count of entries behind a mutex.
pub trait Ledger: Send + Sync + 'static {
    fn lock(&self) -> impl Future<Output: DerefMut<Target = u64> + Send> + Send;
}

pub struct Report {
    pub served: u64,
    pub timed_out: u64,
    pub hung_up: u64,
    /// Microseconds that each served request took, from its arrival to its last entry.
    pub times: Histogram<u64>,
    pub elapsed: Duration,
}

enum Outcome {
    Served { took: Duration },
    TimedOut,
    HungUp,
}

/// Loads a server on a free loopback port for `duration`. Panics if an update was lost.
pub async fn run(ledger: impl Ledger, duration: Duration) -> io::Result<Report> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    let ledger = Arc::new(ledger);
    let (log, mut outcomes) = mpsc::unbounded_channel();
    let (stop, stopped) = oneshot::channel();
    let server = tokio::spawn(serve(listener, Arc::clone(&ledger), log, stopped));

    let start = Instant::now();
    let clients: JoinSet<_> =
        (0..CLIENTS).map(|seed| client(address, seed, start + duration)).collect();
    let confirmed = clients.join_all().await.into_iter().sum::<io::Result<u64>>()?;
    let elapsed = start.elapsed();
    drop::<oneshot::Sender<()>>(stop);
    server.await??;

    let times = Histogram::new(3).map_err(io::Error::other)?;
    let ledger = *ledger.lock().await;
    let mut report = Report { served: 0, timed_out: 0, hung_up: 0, times, elapsed };
    while let Some(outcome) = outcomes.recv().await {
        match outcome {
            Outcome::Served { took } => {
                report.served += 1;
                report.times += took.as_micros() as u64;
            }
            Outcome::TimedOut => report.timed_out += 1,
            Outcome::HungUp => report.hung_up += 1,
        }
    }
    assert_eq!(ledger, report.served * ENTRIES, "an update was lost");
    assert!(confirmed <= report.served, "a client was told of an update that the ledger lacks");
    Ok(report)
}

async fn serve(
    listener: TcpListener,
    ledger: Arc<impl Ledger>,
    log: mpsc::UnboundedSender<Outcome>,
    mut stopped: oneshot::Receiver<()>,
) -> io::Result<()> {
    let mut handlers = JoinSet::new();
    loop {
        tokio::select! {
            accepted = listener.accept() => {
                handlers.spawn(handle(accepted?.0, Arc::clone(&ledger), log.clone()));
            }
            _ = &mut stopped => break,
        }
    }
    handlers.join_all().await;
    Ok(())
}

/// Serves one connection until the client goes away.
async fn handle(
    mut socket: TcpStream,
    ledger: Arc<impl Ledger>,
    log: mpsc::UnboundedSender<Outcome>,
) {
    while let Ok(deadline) = socket.read_u8().await {
        let asked = Instant::now();
        // Either of the last two branches drops the lock future, which cancels the wait.
        let refusal = tokio::select! {
            biased;
            mut entries = ledger.lock() => {
                let before = *entries;
                if fastrand::u8(..16) == 0 {
                    yield_now().await; // Without the lock, another handler would get in here.
                }
                *entries = before + 1;
                None
            }
            () = sleep(Duration::from_millis(deadline.into())), if deadline > 0 => Some(Outcome::TimedOut),
            _ = socket.read_u8() => Some(Outcome::HungUp),
        };
        let reply = if refusal.is_none() { SERVED } else { TIMED_OUT };
        if reply == SERVED {
            for _ in 1..ENTRIES {
                *ledger.lock().await += 1;
            }
        }
        let outcome = refusal.unwrap_or_else(|| Outcome::Served { took: asked.elapsed() });
        if log.send(outcome).is_err() || socket.write_u8(reply).await.is_err() {
            return;
        }
    }
}

/// Sends requests until `end`, and returns how many it was told were served.
async fn client(address: SocketAddr, seed: u64, end: Instant) -> io::Result<u64> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut socket = TcpStream::connect(address).await?;
    let mut confirmed = 0;
    for _ in (0..MAX_REQUESTS_PER_CLIENT).take_while(|_| Instant::now() < end) {
        let kind = random.u8(0..100);
        let deadline = if kind < 25 { random.u8(1..=3) } else { 0 };
        socket.write_u8(deadline).await?;
        if kind >= 98 {
            drop(socket);
            socket = TcpStream::connect(address).await?;
        } else if socket.read_u8().await? == SERVED {
            confirmed += 1;
        }
    }
    Ok(confirmed)
}
