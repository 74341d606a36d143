//! A thread that looks for stalls.

use alloc::vec::Vec;
use core::time::Duration;
use std::collections::HashMap;
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread::{self, JoinHandle};

use super::clock::Stamp;
use super::stall::{Stall, Verdict};
use super::verdict::stalls;

/// Runs [`stalls`] on a thread of its own, until the handle is dropped.
///
/// Each stall is given to `callback` once, and once more if its verdict changes to a new one. The
/// thread looks four times in `older_than`, but at most every 10 ms and at least every second. A
/// panic in `callback` ends it.
///
/// # Panics
///
/// If the thread cannot be started.
///
/// # Examples
///
/// ```
/// use abortable_mutex::diagnostics;
/// use std::time::Duration;
///
/// let _watch = diagnostics::watch(Duration::from_secs(5), |stall| eprintln!("{stall}"));
/// ```
pub fn watch(older_than: Duration, mut callback: impl FnMut(Stall) + Send + 'static) -> Watch {
    let period = (older_than / 4).clamp(Duration::from_millis(10), Duration::from_secs(1));
    let (stop, stopped) = channel();
    let look = move || {
        let mut reported = HashMap::<(u64, Stamp), Vec<Verdict>>::new();
        while stopped.recv_timeout(period) == Err(RecvTimeoutError::Timeout) {
            let mut before = core::mem::take(&mut reported);
            for stall in stalls(older_than) {
                let key = stall.identity;
                let verdicts =
                    reported.entry(key).or_insert(before.remove(&key).unwrap_or_default());
                if !verdicts.contains(&stall.verdict) {
                    verdicts.push(stall.verdict);
                    callback(stall);
                }
            }
        }
    };
    let thread = thread::Builder::new().name("mutex-watch".into()).spawn(look);
    Watch { stop, thread: Some(thread.expect("failed to start the thread that watches mutexes")) }
}

/// The handle of [`watch`]. Dropping it stops the thread, and waits for any reports under way.
#[derive(Debug)]
#[must_use = "the watch stops as soon as its handle is dropped"]
pub struct Watch {
    stop: Sender<()>,
    thread: Option<JoinHandle<()>>,
}

impl Drop for Watch {
    fn drop(&mut self) {
        _ = self.stop.send(());
        // The callback itself may drop the handle.
        if let Some(thread) = self.thread.take_if(|it| it.thread().id() != thread::current().id()) {
            _ = thread.join();
        }
    }
}
