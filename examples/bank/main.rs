//! An axum service that moves money between accounts under a `RobustMutex`. It gets more requests
//! than it can serve, its clients hang up, and its store sometimes fails. Start reading at
//! `bank.rs`.
//!
//! `cargo run --example bank`

mod bank;
mod clients;
mod server;
mod store;

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use abortable_mutex::RobustMutex;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use bank::Bank;
use store::{Id, Store};

const ACCOUNTS: Id = 10;

#[tokio::main]
async fn main() -> io::Result<()> {
    let store = Arc::new(Store::new((0..ACCOUNTS).map(|id| (id, 100))));
    let before = store.total();
    let bank = Arc::new(Bank::new(Arc::clone(&store), RobustMutex::new));

    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    let shutdown = CancellationToken::new();
    let server = tokio::spawn(server::serve(listener, Arc::clone(&bank), shutdown.clone()));

    let requests = (0..300).map(|_| {
        // The highest of these ids has no account.
        let (from, to) = (fastrand::u32(..=ACCOUNTS), fastrand::u32(..=ACCOUNTS));
        match fastrand::u8(..4) {
            0 => format!("GET /balance/{from}/within/50"),
            _ => format!("POST /transfer/{from}/{to}/{}/within/50", fastrand::u64(1..80)),
        }
    });
    store.fail_when(|| fastrand::u8(..25) == 0);
    let endings = clients::crowd(address, requests, Duration::from_millis(3)).await?;
    for (ending, count) in clients::count(&endings) {
        println!("{count:>4}  {ending}");
    }

    store.fail_when(|| false);
    shutdown.cancel();
    server.await??;
    println!("{} transfers were rolled back.", bank.rollbacks.load(Relaxed));
    println!("The bank began with {before} and ended with {}.", store.total());
    assert_eq!(store.total(), before);
    Ok(())
}
