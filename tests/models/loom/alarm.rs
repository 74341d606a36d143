//! A waker for the models, which loom does not see.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Waker};

use helpers::hook::{Event, hooked_waker};

/// It is "due" from a wake until that is taken, or until it registers again by being cloned.
pub struct Alarm {
    due: Arc<AtomicBool>,
    waker: Waker,
}

impl Alarm {
    pub fn new() -> Self {
        let due = Arc::new(AtomicBool::new(false));
        let shared = Arc::clone(&due);
        let waker = hooked_waker(move |event| {
            if event != Event::Drop {
                shared.store(event == Event::Wake, Relaxed);
            }
        });
        Self { due, waker }
    }

    pub fn cx(&self) -> Context<'_> {
        Context::from_waker(&self.waker)
    }

    pub fn is_due(&self) -> bool {
        self.due.load(Relaxed)
    }

    /// Whether it was due.
    pub fn take(&self) -> bool {
        self.due.swap(false, Relaxed)
    }
}
