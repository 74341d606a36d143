//! The recorders of the process, and what the environment variable does with a report.

use alloc::format;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;
use std::sync::{Mutex, Once};
use std::{process, thread};

use super::ids::CallId;
use super::recorder::Recorder;
use super::reporter::Reporter;
use super::search;
use super::settings::{Mode, complain, write_to_stderr};
use crate::diagnostics::sync::lock;

/// The status that ThreadSanitizer exits with too.
const EXIT_STATUS: i32 = 66;

/// How long a cycle of waits has to last before it is taken for a deadlock.
const DEADLOCK_AFTER: Duration = Duration::from_secs(1);

/// Whether there is a recorder. It starts as `true`, so that the first lock call reads the
/// environment. It guards no memory, as `RECORDERS` has a lock.
static MAY_BE_RECORDING: AtomicBool = AtomicBool::new(true);

/// Whether the next report ends the process. It guards no memory.
static EXITS: AtomicBool = AtomicBool::new(false);

/// This is locked before any recorder in it.
static RECORDERS: Mutex<Vec<Arc<Mutex<Recorder>>>> = Mutex::new(Vec::new());

#[inline(always)]
pub(super) fn is_recording() -> bool {
    MAY_BE_RECORDING.load(Relaxed) && is_really_recording()
}

#[cold]
fn is_really_recording() -> bool {
    read_environment();
    MAY_BE_RECORDING.load(Relaxed)
}

/// Starts the recorder of a handle.
pub(super) fn start() -> Arc<Mutex<Recorder>> {
    read_environment();
    add(Recorder::default())
}

pub(super) fn stop(recorder: &Arc<Mutex<Recorder>>) {
    let mut recorders = lock(&RECORDERS);
    recorders.retain(|other| !Arc::ptr_eq(other, recorder));
    recorders.shrink_to_fit();
    MAY_BE_RECORDING.store(!recorders.is_empty(), Relaxed);
}

/// Tells each recorder of an event, and writes the reports that this leads to.
pub(super) fn record(mut event: impl FnMut(&mut Recorder)) {
    let mut reports = Vec::new();
    for recorder in lock(&RECORDERS).iter() {
        let mut recorder = lock(recorder);
        event(&mut recorder);
        if let Some(reporter) = &mut recorder.nestings.reporter {
            reports = reporter.take_reports();
        }
    }
    if reports.is_empty() {
        return;
    }
    // An exit runs destructors, which may lead to another report, and must not exit again.
    let exits = EXITS.swap(false, Relaxed);
    for report in reports {
        write_to_stderr(report);
    }
    if exits {
        process::exit(EXIT_STATUS);
    }
}

fn add(recorder: Recorder) -> Arc<Mutex<Recorder>> {
    let recorder = Arc::new(Mutex::new(recorder));
    let mut recorders = lock(&RECORDERS);
    recorders.push(Arc::clone(&recorder));
    MAY_BE_RECORDING.store(true, Relaxed);
    recorder
}

fn read_environment() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| match Mode::from_env() {
        Some(Mode::Off) => MAY_BE_RECORDING.store(false, Relaxed),
        Some(mode) => start_reporting(mode),
        // To go on would let a test pass that was meant to be checked.
        None => {
            // An exit runs destructors, whose lock calls must not wait for this closure.
            MAY_BE_RECORDING.store(false, Relaxed);
            process::exit(EXIT_STATUS)
        }
    });
}

fn start_reporting(mode: Mode) {
    EXITS.store(mode == Mode::Exit, Relaxed);
    let recorder = add(Recorder::default());
    lock(&recorder).nestings.reporter = Some(Reporter::default());
    let watcher = thread::Builder::new().name("lock-order".into());
    if let Err(error) = watcher.spawn(move || watch_for_deadlocks(&recorder)) {
        complain(format!("cannot watch for deadlocks: {error}"));
    }
}

/// An edge is confirmed when its guard is dropped, which in a deadlock never happens. So this
/// confirms the edges of each cycle of waits that lasts.
fn watch_for_deadlocks(recorder: &Mutex<Recorder>) {
    loop {
        let start = CallId::next();
        thread::sleep(DEADLOCK_AFTER);
        let waits = lock(recorder).waiting_edges(start);
        let deadlocked = search::cycles(&waits).concat();
        record(|recorder| {
            // A handle looks for deadlocks when it is asked.
            if recorder.nestings.reporter.is_some() {
                deadlocked.iter().for_each(|&edge| recorder.nestings.confirm(edge.clone()));
            }
        });
    }
}
