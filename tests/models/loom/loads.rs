//! Shows loom the races between a load and a later write that it would miss.
//!
//! Loom compares a write only with the last access to its word. If the writer has read the word
//! first, that read hides every other thread's, and the write is never tried ahead of them. So here
//! each load first touches an object of its own, and a write touches those of the hidden loads.
//! That orders no memory.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use loom::sync::Notify;
use loom::thread::{self, ThreadId};

use crate::race::{model, race};
use crate::sys::AtomicUsize;
use crate::tally::{note, reaching};

thread_local! {
    /// Whether to do this, which multiplies the executions.
    pub static SHOWS_HIDDEN_LOADS: Cell<bool> = const { Cell::new(false) };
}

/// Each thread's latest load of one word since the last write, oldest first.
#[derive(Default)]
pub struct Loads(RefCell<Vec<(ThreadId, Notify)>>);

impl Loads {
    pub fn load<R>(&self, load: impl FnOnce() -> R) -> R {
        if !SHOWS_HIDDEN_LOADS.get() {
            return load();
        }
        let (me, object) = (thread::current().id(), Notify::new());
        object.notify();
        let value = load();
        let mut loads = self.0.borrow_mut();
        loads.retain(|(thread, _)| *thread != me);
        loads.push((me, object));
        value
    }

    pub fn write<R>(&self, write: impl FnOnce() -> R) -> R {
        let mut hidden = self.0.take();
        hidden.pop();
        let others = hidden.iter().filter(|(thread, _)| *thread != thread::current().id());
        others.for_each(|(_, object)| object.notify());
        let value = write();
        self.0.take();
        value
    }
}

#[test]
fn a_load_sees_the_write_of_a_later_thread_that_reads_first() {
    SHOWS_HIDDEN_LOADS.set(true);
    reaching(&["seen"], 1, || {
        model((), None, |()| {
            let word = Rc::new(AtomicUsize::from(0));
            let theirs = Rc::clone(&word);
            let write = move || theirs.swap(theirs.load(Relaxed) + 1, Relaxed);
            race([write], || note(if word.load(Relaxed) == 1 { "seen" } else { "missed" }));
        });
    });
    SHOWS_HIDDEN_LOADS.set(false);
}
