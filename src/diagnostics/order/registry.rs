//! The recorders of the process, and what the environment variable does with a report.

use alloc::collections::BTreeMap;
use alloc::format;
use alloc::vec::Vec;
use core::fmt::Display;
use core::mem;
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;
use std::io::{self, Write};
use std::sync::{LazyLock, Mutex, MutexGuard};
use std::{process, thread};

use super::ids::CallId;
use super::recorder::Recorder;
use super::reporter::Reporter;
use super::search;
use super::settings::{Ignored, Mode};
use crate::diagnostics::sync;

/// The status that ThreadSanitizer exits with too.
const EXIT_STATUS: i32 = 66;

/// How long a cycle of waits has to last before it is taken for a deadlock.
const DEADLOCK_AFTER: Duration = Duration::from_secs(1);

/// Whether there is a recorder. It starts as `true`, so that the first lock call reads the
/// environment. It guards no memory, as the registry has a lock.
static MAY_BE_RECORDING: AtomicBool = AtomicBool::new(true);

static REGISTRY: LazyLock<Mutex<Registry>> = LazyLock::new(|| Mutex::new(Registry::from_env()));

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum RecorderId {
    Environment,
    Handle(u64),
}

struct Registry {
    recorders: BTreeMap<RecorderId, Recorder>,
    handles_made: u64,
    ignored: Vec<Ignored>,
    /// Whether the next report ends the process.
    exits: bool,
}

impl Registry {
    fn from_env() -> Self {
        let mut ignored = Vec::new();
        for entry in Ignored::from_env() {
            match entry {
                Ok(entry) => ignored.push(entry),
                Err(message) => write_to_stderr(format_args!("lock order: {message}")),
            }
        }
        // To go on would let a test pass that was meant to be checked.
        let mode = Mode::from_env().unwrap_or_else(|message| {
            write_to_stderr(format_args!("lock order: {message}"));
            process::exit(EXIT_STATUS)
        });
        let mut recorders = BTreeMap::new();
        if mode != Mode::Off {
            let recorder = Recorder::new(ignored.clone(), Some(Reporter::default()));
            recorders.insert(RecorderId::Environment, recorder);
            let watcher = thread::Builder::new().name("lock-order".into());
            if let Err(error) = watcher.spawn(watch_for_deadlocks) {
                write_to_stderr(format_args!("lock order: cannot watch for deadlocks: {error}"));
            }
        }
        MAY_BE_RECORDING.store(mode != Mode::Off, Relaxed);
        Self { recorders, handles_made: 0, ignored, exits: mode == Mode::Exit }
    }
}

#[inline(always)]
pub(super) fn is_recording() -> bool {
    MAY_BE_RECORDING.load(Relaxed) && is_really_recording()
}

#[cold]
fn is_really_recording() -> bool {
    LazyLock::force(&REGISTRY);
    MAY_BE_RECORDING.load(Relaxed)
}

pub(super) fn start() -> RecorderId {
    let mut registry = registry();
    registry.handles_made += 1;
    let id = RecorderId::Handle(registry.handles_made);
    let recorder = Recorder::new(registry.ignored.clone(), None);
    registry.recorders.insert(id, recorder);
    MAY_BE_RECORDING.store(true, Relaxed);
    id
}

pub(super) fn stop(id: RecorderId) {
    let mut registry = registry();
    let recorder = registry.recorders.remove(&id);
    if registry.recorders.is_empty() {
        // An empty map keeps its last node until it is cleared.
        registry.recorders.clear();
        MAY_BE_RECORDING.store(false, Relaxed);
    }
    // A large record takes a while to free.
    drop(registry);
    drop(recorder);
}

/// Calls `action` on a recorder that has not been stopped. Every lock call waits meanwhile.
pub(super) fn with<R>(id: RecorderId, action: impl FnOnce(&mut Recorder) -> R) -> R {
    action(registry().recorders.get_mut(&id).expect("a recorder lives until it is stopped"))
}

/// Tells each recorder of an event, and writes the reports that this leads to.
pub(super) fn record(mut event: impl FnMut(&mut Recorder)) {
    let mut registry = registry();
    let mut reports = Vec::new();
    for recorder in registry.recorders.values_mut() {
        event(recorder);
        if let Some(reporter) = &mut recorder.reporter {
            reports = reporter.take_reports();
        }
    }
    if reports.is_empty() {
        return;
    }
    // An exit runs destructors, which may lead to another report, and must not exit again.
    let exits = mem::take(&mut registry.exits);
    drop(registry);
    for report in reports {
        write_to_stderr(report);
    }
    if exits {
        process::exit(EXIT_STATUS);
    }
}

/// An edge is confirmed when its guard is dropped, which in a deadlock never happens. So this
/// confirms the edges of each cycle of waits that lasts.
fn watch_for_deadlocks() {
    loop {
        let start = CallId::next();
        thread::sleep(DEADLOCK_AFTER);
        let waits = with(RecorderId::Environment, |recorder| recorder.waiting_edges(start));
        let deadlocked = search::cycles(&waits).concat();
        // The other recorders have no edges with these ids.
        record(|recorder| deadlocked.iter().for_each(|edge| recorder.confirm(edge.id)));
    }
}

/// The test harness captures what `eprintln!` writes, and would lose it. It does not capture this.
fn write_to_stderr(text: impl Display) {
    _ = io::stderr().write_all(format!("{text}\n").as_bytes());
}

fn registry() -> MutexGuard<'static, Registry> {
    sync::lock(&REGISTRY)
}
