//! A waker that runs a test's code whenever it is cloned, woken or dropped.

use std::sync::Arc;
use std::task::{RawWaker, RawWakerVTable, Waker};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Event {
    Clone,
    Wake,
    Drop,
}

type Hook = Box<dyn Fn(Event) + Send + Sync>;

pub fn hooked_waker(hook: impl Fn(Event) + Send + Sync + 'static) -> Waker {
    let hook: Arc<Hook> = Arc::new(Box::new(hook));
    // SAFETY: each function of the table treats the pointer as one count of this `Arc`.
    unsafe { Waker::new(Arc::into_raw(hook).cast(), &TABLE) }
}

// SAFETY: `data` is one count of an `Arc<Hook>`, which `wake` and `drop` consume.
static TABLE: RawWakerVTable = unsafe {
    RawWakerVTable::new(
        |data| {
            (*data.cast::<Hook>())(Event::Clone);
            Arc::increment_strong_count(data.cast::<Hook>());
            RawWaker::new(data, &TABLE)
        },
        |data| Arc::from_raw(data.cast::<Hook>())(Event::Wake),
        |data| (*data.cast::<Hook>())(Event::Wake),
        |data| Arc::from_raw(data.cast::<Hook>())(Event::Drop),
    )
};
