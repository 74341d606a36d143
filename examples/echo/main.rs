//! An echo over a pretend network, with a deadlock that this run never meets. The program knows
//! nothing of diagnostics, and the environment alone has the deadlock reported:
//!
//! ```sh
//! ABORTABLE_MUTEX_LOCK_ORDER=print ABORTABLE_MUTEX_IGNORE=setup.rs \
//!     cargo run --example echo --features diagnostics
//! ```

mod network;
mod setup;

use std::sync::Arc;

/// Sends one packet round.
#[tokio::main]
pub async fn main() {
    let network = Arc::new(setup::connect().await);

    // Each step has a task of its own. Under load, all three would run at once.
    let [outside, router, host] = [(); 3].map(|()| Arc::clone(&network));
    tokio::spawn(async move { outside.arrive("hello").await }).await.unwrap();
    tokio::spawn(async move { router.deliver().await }).await.unwrap();
    tokio::spawn(async move { host.reply().await }).await.unwrap();

    assert_eq!(network.router.lock().await.sent, ["hello"]);
    println!("the echo came back");
}
