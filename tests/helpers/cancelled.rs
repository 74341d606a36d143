//! A queue of nothing but dead nodes.

use abortable_mutex::Mutex;

use crate::task::Task;

/// How many dead nodes a cancel clears away ahead of it.
const CLEARED: usize = 11;

/// Leaves the lock free, but behind `count` aborted nodes that nobody has spliced.
pub fn leave_cancelled_waits<T>(mutex: &Mutex<T>, count: usize) {
    let (task, _guard) = (Task::new(), mutex.try_lock().unwrap());
    let mut queued: Vec<_> = (0..count + CLEARED).map(|_| task.queue(mutex.lock())).collect();
    let _dropped_last = queued.pop();
    queued.into_iter().rev().for_each(drop);
}
