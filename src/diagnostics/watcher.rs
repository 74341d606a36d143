//! The thread behind a watch of either kind.

use core::time::Duration;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::{self, JoinHandle};

use super::sync::lock;

/// The handle of [`watch`](super::watch()) and [`watch_congestion`](super::watch_congestion).
///
/// Dropping it stops the thread. That waits for a call of the callback that is under way, and
/// discards any reports that were to follow.
#[derive(Debug)]
#[must_use = "the watch stops as soon as its handle is dropped"]
pub struct Watch {
    stop: Arc<Stop>,
    thread: Option<JoinHandle<()>>,
}

impl Watch {
    pub(super) fn start(run: impl FnOnce(&Stop) + Send + 'static) -> Self {
        let stop = Arc::<Stop>::default();
        let stopped = Arc::clone(&stop);
        let thread = thread::Builder::new().name("mutex-watch".into()).spawn(move || run(&stopped));
        Self { stop, thread: Some(thread.expect("failed to start the thread that watches locks")) }
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.stop.send();
        // The callback itself may drop the handle.
        if let Some(thread) = self.thread.take_if(|it| it.thread().id() != thread::current().id()) {
            _ = thread.join();
        }
    }
}

/// How long a thread sleeps between looks, if it watches for what takes `time`.
pub(super) fn period_for(time: Duration) -> Duration {
    (time / 4).clamp(Duration::from_millis(10), Duration::from_secs(1))
}

/// The order to stop. A channel would allocate with an alignment above 16.
#[derive(Debug, Default)]
pub(super) struct Stop(Mutex<bool>, Condvar);

impl Stop {
    fn send(&self) {
        *lock(&self.0) = true;
        self.1.notify_one();
    }

    pub(super) fn has_come(&self) -> bool {
        *lock(&self.0)
    }

    pub(super) fn comes_within(&self, time: Duration) -> bool {
        let is_sent = lock(&self.0);
        let waited = self.1.wait_timeout_while(is_sent, time, |is_sent| !*is_sent);
        *waited.unwrap_or_else(PoisonError::into_inner).0
    }
}
