//! A thread that looks for stalls.

use alloc::vec::Vec;
use core::time::Duration;
use std::collections::HashMap;
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread::{self, JoinHandle};

use super::look;
use super::stall::{Stall, Verdict};
use crate::diagnostics::books::{Episode, shard};

/// Starts a thread that reports each mutex that has been stuck for `older_than`, until the handle
/// is dropped.
///
/// The thread finds what [`stalls`](super::stalls) would, and gives each stall to `callback` once,
/// however long it lasts and however many callers come and go. A stall is reported once more if its
/// verdict changes to a new one, or if it becomes a [cause](Stall::is_cause).
///
/// Between looks, the thread sleeps for a quarter of `older_than`, kept within 10 ms and a second.
/// A panic in `callback` ends it.
///
/// # Examples
///
/// ```
/// use abortable_mutex::diagnostics;
/// use std::time::Duration;
///
/// let _watch = diagnostics::watch(Duration::from_secs(5), |stall| {
///     if stall.is_cause() {
///         eprintln!("{stall}");
///     }
/// });
/// ```
///
/// # Panics
///
/// Panics if the thread cannot be started.
pub fn watch(older_than: Duration, mut callback: impl FnMut(Stall) + Send + 'static) -> Watch {
    let quarter = older_than / 4;
    let period = quarter.clamp(Duration::from_millis(10), Duration::from_secs(1));
    let (stop, stopped) = channel();
    let run = move || {
        let mut reported = Reported::default();
        while stopped.recv_timeout(period) == Err(RecvTimeoutError::Timeout) {
            reported.forget_those_that_are_over();
            // The mutexes of one chain or cycle get stuck at slightly different times. Looking at
            // younger stalls too keeps the first of them from being reported as a cause of its own.
            let found = look(older_than - quarter, older_than, |stall| reported.was_chosen(stall));
            for stall in found {
                if stall.asked_for >= older_than && reported.is_news(&stall) {
                    callback(stall);
                }
            }
        }
    };
    let thread = thread::Builder::new().name("mutex-watch".into()).spawn(run);
    Watch { stop, thread: Some(thread.expect("failed to start the thread that watches mutexes")) }
}

/// For each stall, by its mutex and episode: the verdicts given, and whether each was as a cause.
#[derive(Default)]
struct Reported(HashMap<(u64, Episode), Vec<(Verdict, bool)>>);

impl Reported {
    fn is_news(&mut self, stall: &Stall) -> bool {
        let told = self.0.entry((stall.mutex, stall.episode)).or_default();
        let report = (stall.verdict, stall.is_cause());
        let is_news = !told.contains(&report) && !told.contains(&(stall.verdict, true));
        if is_news {
            told.push(report);
        }
        is_news
    }

    /// Whether it has been reported as the cause of a deadlock, which may have grown since.
    fn was_chosen(&self, stall: &Stall) -> bool {
        let told = self.0.get(&(stall.mutex, stall.episode));
        told.is_some_and(|told| told.contains(&(Verdict::Deadlock, true)))
    }

    /// A stall that drops out of sight between two callers is not over, so this asks its ledger.
    fn forget_those_that_are_over(&mut self) {
        self.0.retain(|&(mutex, episode), _| {
            shard(mutex).ledgers.get_mut(mutex).is_some_and(|ledger| ledger.is_in(episode))
        });
    }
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
