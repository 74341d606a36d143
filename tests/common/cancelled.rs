//! A queue of nothing but dead nodes.

use abortable_mutex::Mutex;

use crate::task::Task;

/// Leaves the lock free, but behind `count` aborted nodes that nobody has spliced.
pub fn leave_cancelled_waits<T>(mutex: &Mutex<T>, count: usize) {
    let (task, _guard) = (Task::new(), mutex.try_lock().unwrap());
    let queued: Vec<_> = (1..count).map(|_| task.queue(mutex.lock())).collect();
    if count > 0 {
        // A plain wait that is last would take its node out.
        drop(task.queue(mutex.seat().lock()));
    }
    queued.into_iter().rev().for_each(drop);
}
