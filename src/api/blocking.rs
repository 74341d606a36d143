//! Waiting on a plain thread, in the same queue as the tasks.

use alloc::sync::Arc;
use alloc::task::Wake;
use core::task::{Context, Poll, Waker};
use core::time::Duration;
use std::thread::{self, Thread};
use std::time::Instant;

use crate::api::error::LockTimeoutError;
use crate::api::guard::{MutexGuard, OwnedMutexGuard};
use crate::api::mutex::Mutex;
use crate::observe::Caller;
use crate::raw::{Acquisition, Handle, Held, Wait};
use crate::sys::executor::assert_may_block;

impl<T: ?Sized> Mutex<T> {
    /// Blocks the thread until it has the lock. Use it to share a mutex between tasks and plain
    /// threads, which wait in the same queue.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// let mutex = Mutex::new(0);
    /// std::thread::scope(|scope| {
    ///     scope.spawn(|| *mutex.blocking_lock() += 1);
    ///     scope.spawn(|| *mutex.blocking_lock() += 1);
    /// });
    /// assert_eq!(mutex.into_inner(), 2);
    /// ```
    ///
    /// After a call that had to wait, the thread's next [`park`](thread::park) may return at once.
    ///
    /// # Panics
    ///
    /// With the `tokio` feature, if called from async code that tokio is running. Call it inside
    /// `spawn_blocking` or `block_in_place` instead.
    #[track_caller]
    pub fn blocking_lock(&self) -> MutexGuard<'_, T> {
        MutexGuard(block(self))
    }

    /// Like [`blocking_lock`](Self::blocking_lock), but the guard owns an `Arc` and borrows
    /// nothing.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// # use std::sync::Arc;
    /// let guard = Arc::new(Mutex::new(7)).blocking_lock_owned();
    /// assert_eq!(std::thread::spawn(move || *guard).join().unwrap(), 7);
    /// ```
    #[track_caller]
    pub fn blocking_lock_owned(self: Arc<Self>) -> OwnedMutexGuard<T> {
        OwnedMutexGuard(block(self))
    }

    /// Like [`blocking_lock`](Self::blocking_lock), but gives up after `timeout` on the system's
    /// clock.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// # use std::time::Duration;
    /// let mutex = Mutex::new(());
    /// let _guard = mutex.blocking_lock_timeout(Duration::ZERO).unwrap();
    /// assert!(mutex.blocking_lock_timeout(Duration::from_millis(1)).is_err());
    /// ```
    ///
    /// # Errors
    ///
    /// If the time runs out first. A free lock is taken even with a zero timeout, and a timeout
    /// that is too long for the clock means no limit.
    #[track_caller]
    pub fn blocking_lock_timeout(
        &self,
        timeout: Duration,
    ) -> Result<MutexGuard<'_, T>, LockTimeoutError> {
        block_until(self, Instant::now().checked_add(timeout)).map(MutexGuard)
    }
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

#[track_caller]
pub(super) fn block<H: Handle<A::Raw>, A: Acquisition>(handle: H) -> Held<H, A> {
    block_until(handle, None).expect("there is no deadline")
}

#[track_caller]
fn block_until<H: Handle<A::Raw>, A: Acquisition>(
    handle: H,
    deadline: Option<Instant>,
) -> Result<Held<H, A>, LockTimeoutError> {
    assert_may_block();
    let mut wait = Wait::blocking(handle, Caller::here());
    let poll = |wait: &mut Wait<H, A>, waker: &Waker| wait.poll(&mut Context::from_waker(waker));
    // A real waker costs an allocation, which a free lock should not.
    if let Poll::Ready(held) = poll(&mut wait, Waker::noop()) {
        return Ok(held);
    }
    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    let result = loop {
        if let Poll::Ready(held) = poll(&mut wait, &waker) {
            break Ok(held);
        }
        if !wait.is_blocked() {
            continue;
        }
        match deadline.map(|deadline| deadline.saturating_duration_since(Instant::now())) {
            None => thread::park(),
            Some(Duration::ZERO) => break Err(LockTimeoutError::new(wait.observer())),
            Some(left) => thread::park_timeout(left),
        }
    };
    // Parking may have used up an unpark that was meant for the caller. One too many is allowed.
    thread::current().unpark();
    result
}
