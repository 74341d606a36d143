//! Starts and stops a contention profile.

mod report;

use std::sync::{Mutex, MutexGuard};

pub use self::report::{ProfileLine, ProfileReport};
use super::meter::{Meter, Recording, recordings, set_profiling};
use super::record::for_each_meter;
use super::sync::lock;

/// Starts to record how long each line of your code waits for a lock, and which lines it waits for.
///
/// The profile covers every lock of this crate in the process, until its handle is dropped. Like
/// Go's mutex profile, it charges each delay to the holder that caused it. A lock that nobody had
/// to wait for is not recorded.
///
/// Readers that keep a writer waiting share the charge equally. They are also charged for the
/// readers that are queued behind that writer.
///
/// # Examples
///
/// ```
/// use abortable_mutex::{Mutex, diagnostics};
/// use std::time::Duration;
///
/// let profile = diagnostics::profile();
///
/// let mutex = Mutex::new(());
/// let (guard, holds) = (mutex.blocking_lock(), line!());
/// assert!(mutex.blocking_lock_timeout(Duration::from_millis(20)).is_err());
/// drop(guard);
///
/// let report = profile.report();
/// println!("{report}");
/// assert_eq!(report.lines()[0].location().line(), holds);
/// assert_eq!(report.lines()[1].given_up(), 1);
/// ```
///
/// Several profiles may run at once, and each counts from its own start. A wait that began earlier
/// is timed from that start too.
pub fn profile() -> Profile {
    let mut last_id = switch();
    *last_id += 1;
    set_profiling(true);
    // What has happened so far belongs only to the profiles that were running already.
    for_each_meter(Meter::flush);
    recordings().push(Recording::start(*last_id));
    Profile { id: *last_id }
}

/// Taken to start or stop a profile, before any other lock. It holds the last id given.
fn switch() -> MutexGuard<'static, u64> {
    static SWITCH: Mutex<u64> = Mutex::new(0);
    lock(&SWITCH)
}

/// The handle of [`profile`]. Dropping it stops the recording and frees its memory.
#[derive(Debug)]
#[must_use = "the profile stops as soon as its handle is dropped"]
pub struct Profile {
    id: u64,
}

impl Profile {
    /// Reports everything since the profile started, and goes on recording. See
    /// [`profile`] for an example.
    ///
    /// A wait is counted once it ends. The waiting that a holder causes is counted up to this
    /// moment, so a guard that is still held shows too.
    pub fn report(&self) -> ProfileReport {
        for_each_meter(Meter::flush);
        let recordings = recordings();
        let own = recordings.iter().filter(|recording| recording.id == self.id);
        ProfileReport::new(own.flat_map(Recording::lines))
    }
}

impl Drop for Profile {
    fn drop(&mut self) {
        let _switch = switch();
        let mut recordings = recordings();
        recordings.retain(|recording| recording.id != self.id);
        recordings.shrink_to_fit();
        if recordings.is_empty() {
            drop(recordings);
            set_profiling(false);
            for_each_meter(Meter::flush);
        }
    }
}
