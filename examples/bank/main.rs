//! An axum service that moves money between accounts, each under a `RobustMutex` of its own, while
//! its clients hang up at random. Start reading at `bank.rs`.
//!
//! `cargo run --example bank`

mod bank;
mod clients;
mod locks;
mod server;
mod store;

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use abortable_mutex::RobustMutex;
use tokio::net::TcpListener;

use bank::Bank;
use store::{Id, Store};

const ACCOUNTS: Id = 10;

#[tokio::main]
async fn main() -> io::Result<()> {
    let store = Store::new((0..ACCOUNTS).map(|id| (id, 100)));
    let before = store.total();
    let bank = Arc::new(Bank::new(store, RobustMutex::new, Duration::from_millis(20)));

    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    let server = tokio::spawn(server::serve(listener, Arc::clone(&bank)));

    let endings = clients::crowd(address, |random| {
        // The highest of these ids has no account.
        let (from, to) = (random.u32(..=ACCOUNTS), random.u32(..=ACCOUNTS));
        match random.u8(..4) {
            0 => format!("GET /balance/{from}"),
            _ => format!("POST /transfer/{from}/{to}/{}", random.u64(1..80)),
        }
    });
    for (ending, count) in endings.await? {
        println!("{count:>4}  {ending}");
    }
    bank.shutdown.cancel();
    server.await??;

    let (after, locks) = (bank.store.total(), bank.locks.ids().len());
    println!("Accounts were rolled back {} times.", bank.repairs.load(Relaxed));
    println!("The bank began with {before} and ended with {after}. {locks} locks are left.");
    assert_eq!(after, before);
    Ok(())
}
