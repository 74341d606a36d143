//! Tasks share one TCP connection. Each writes a request and reads its reply under the lock, and
//! some are cancelled in between, which leaves a reply on the wire for the next task to read.
//!
//! `cargo run --example connection`

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use abortable_mutex::{InspectGuard, Mutex, OwnedMutexGuard, RobustGuard, RobustMutex};
use futures::future::join_all;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

const TASKS: u64 = 4;
const REQUESTS_PER_TASK: u64 = 50;

/// Sends `request`, and returns what the server echoes.
async fn exchange(connection: &mut TcpStream, request: u64) -> io::Result<u64> {
    connection.write_u64(request).await?;
    connection.read_u64().await
}

async fn connect(address: SocketAddr) -> io::Result<TcpStream> {
    let connection = TcpStream::connect(address).await?;
    connection.set_nodelay(true)?;
    Ok(connection)
}

/// Runs the tasks, each giving up on a request after a random time. Returns how many replies
/// belonged to another request.
async fn load(name: &str, ask: impl AsyncFn(u64) -> io::Result<u64>) -> io::Result<usize> {
    let task = async |task: u64| {
        let (mut random, mut outcomes) = (fastrand::Rng::with_seed(task), Vec::new());
        for request in (task * REQUESTS_PER_TASK..).take(REQUESTS_PER_TASK as usize) {
            let patience = Duration::from_millis(random.u64(1..16));
            let reply = timeout(patience, ask(request)).await.ok().transpose()?;
            outcomes.push(reply.map(|reply| reply == request));
        }
        io::Result::Ok(outcomes)
    };
    let outcomes = join_all((0..TASKS).map(task)).await;
    let outcomes = outcomes.into_iter().collect::<io::Result<Vec<_>>>()?.concat();
    let [right, wrong, cancelled] = [Some(true), Some(false), None]
        .map(|kind| outcomes.iter().filter(|&&outcome| outcome == kind).count());
    println!("{name:<18} {right:>3} right, {wrong:>3} another's reply, {cancelled:>3} cancelled");
    Ok(wrong)
}

/// Echoes each request after a millisecond. On `shutdown` it stops accepting, lets each
/// connection finish the request in hand, and returns.
async fn serve(listener: TcpListener, shutdown: CancellationToken) -> io::Result<()> {
    let mut connections = JoinSet::new();
    while let Some(accepted) = shutdown.run_until_cancelled(listener.accept()).await {
        let (mut socket, shutdown) = (accepted?.0, shutdown.clone());
        socket.set_nodelay(true)?;
        connections.spawn(async move {
            while let Some(Ok(request)) = shutdown.run_until_cancelled(socket.read_u64()).await {
                sleep(Duration::from_millis(1)).await;
                if socket.write_u64(request).await.is_err() {
                    break;
                }
            }
        });
    }
    connections.join_all().await;
    Ok(())
}

#[tokio::main]
async fn main() -> io::Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let (address, shutdown) = (listener.local_addr()?, CancellationToken::new());
    let server = tokio::spawn(serve(listener, shutdown.clone()));

    let plain = Mutex::new(connect(address).await?);
    load("plain guard", async |request| exchange(&mut *plain.lock().await, request).await).await?;

    let robust = RobustMutex::new(connect(address).await?);
    let wrong = load("RobustMutex", async |request| {
        let connection = robust.lock_for_repair().await;
        let is_broken = InspectGuard::interruption(&connection).is_some();
        let mut connection = InspectGuard::begin(connection);
        if is_broken {
            *connection = connect(address).await?;
        }
        let reply = exchange(&mut connection, request).await?;
        RobustGuard::finish(connection);
        Ok(reply)
    });
    assert_eq!(wrong.await?, 0);

    let shared = Arc::new(Mutex::new(connect(address).await?));
    let wrong = load("run_to_completion", async |request| {
        let section = async move |mut connection: OwnedMutexGuard<TcpStream>| {
            exchange(&mut connection, request).await
        };
        Arc::clone(&shared).run_to_completion(section).await.map_err(io::Error::other)?
    });
    assert_eq!(wrong.await?, 0);

    // A section may outlive its caller. Taking the lock once more waits for the last of them.
    drop(shared.lock().await);
    shutdown.cancel();
    server.await??;
    println!("the server has shut down");
    Ok(())
}
