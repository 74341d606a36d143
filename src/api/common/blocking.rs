//! Waiting on a plain thread, in the same queue as the tasks.

use alloc::sync::Arc;
use alloc::task::Wake;
use core::task::{Context, Poll, Waker};
use core::time::Duration;
use std::thread::{self, Thread};
use std::time::Instant;

use super::error::LockTimeoutError;
use crate::observe::Caller;
use crate::raw::{Acquisition, Handle, RawGuard, Wait};
use crate::sys::executor::assert_may_block;

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

#[track_caller]
pub(crate) fn block<H: Handle<A::Raw>, A: Acquisition>(handle: H) -> RawGuard<H, A> {
    block_until(handle, None).expect("there is no deadline")
}

#[track_caller]
pub(crate) fn block_until<H: Handle<A::Raw>, A: Acquisition>(
    handle: H,
    deadline: Option<Instant>,
) -> Result<RawGuard<H, A>, LockTimeoutError> {
    assert_may_block();
    let mut wait = Wait::blocking(handle, Caller::here());
    let poll = |wait: &mut Wait<H, A>, waker: &Waker| wait.poll(&mut Context::from_waker(waker));
    // A real waker costs an allocation, which a free lock should not.
    if let Poll::Ready(guard) = poll(&mut wait, Waker::noop()) {
        return Ok(guard);
    }
    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    let result = loop {
        if let Poll::Ready(guard) = poll(&mut wait, &waker) {
            break Ok(guard);
        }
        if !wait.is_blocked() {
            continue;
        }
        match deadline.map(|deadline| deadline.saturating_duration_since(Instant::now())) {
            None => thread::park(),
            Some(Duration::ZERO) => break wait.time_out().map_err(LockTimeoutError),
            Some(left) => thread::park_timeout(left),
        }
    };
    // Parking may have used up an unpark that was meant for the caller. One too many is allowed.
    thread::current().unpark();
    result
}
