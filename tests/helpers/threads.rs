//! Running a test's body on a thread of its own.

use std::panic::resume_unwind;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

/// Only a hang takes this long.
pub const STUCK: Duration = Duration::from_secs(if cfg!(miri) { 3_600 } else { 120 });

/// Runs `body`, and fails if it hangs.
pub fn finishes(body: impl FnOnce() + Send + 'static) {
    let (running, ended) = mpsc::channel::<()>();
    let thread = thread::spawn(move || {
        let _running = running;
        body();
    });
    assert_eq!(ended.recv_timeout(STUCK), Err(RecvTimeoutError::Disconnected), "it hangs");
    thread.join().unwrap_or_else(|panic| resume_unwind(panic));
}

/// Runs `body` on a stack that would overflow if it made a nested call for each of many waiters.
pub fn on_a_small_stack(body: impl FnOnce() + Send + 'static) {
    let thread = thread::Builder::new().stack_size(64 * 1024).spawn(body).unwrap();
    thread.join().unwrap_or_else(|panic| resume_unwind(panic));
}
