//! The map with a lock for each key.

mod all;
mod entries;
mod foreign;
mod programs;
mod reference;
mod types;

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

/// Runs `body`, and fails if it deadlocks.
fn finishes(body: impl FnOnce() + Send + 'static) {
    let (running, ended) = mpsc::channel::<()>();
    let thread = thread::spawn(move || (body(), drop(running)));
    assert_eq!(ended.recv_timeout(Duration::from_secs(120)), Err(RecvTimeoutError::Disconnected));
    thread.join().unwrap();
}
