//! A condition variable, on tokio's `Notify`.
//!
//! `Notify` serves its waiters in order, and one that is dropped before it has seen a `notify_one`
//! passes that on. This adds what it lacks: a notification that nobody waits for is forgotten, and
//! one that has been seen is still passed on if its waiter is dropped while it relocks.

use alloc::sync::Arc;
use core::fmt;
use core::ops::DerefMut;
use core::pin::pin;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

use tokio::sync::Notify;
use tokio::task::coop::unconstrained;
use tokio::time::timeout_at;

use super::common::deadline::Deadline;
use super::mutex::{Lock, MutexGuard, OwnedLock, OwnedMutexGuard};
use crate::observe::Caller;
use crate::raw::Wait;

/// Lets a task wait until the data in a [`Mutex`](crate::Mutex) has changed.
///
/// It has the methods of `std::sync::Condvar`, without poisoning. A wait releases the lock, sleeps
/// until another task notifies it, and takes the lock again. A task that changes the data under the
/// lock and then notifies is sure to reach those that were waiting.
///
/// # Examples
///
/// A bounded queue, whose `push` gives up at a deadline:
///
/// ```
/// use abortable_mutex::{Condvar, Mutex};
/// use std::collections::VecDeque;
/// use std::time::Duration;
///
/// #[derive(Default)]
/// struct Queue {
///     items: Mutex<VecDeque<u32>>,
///     has_room: Condvar,
///     has_item: Condvar,
/// }
///
/// impl Queue {
///     async fn push(&self, item: u32, patience: Duration) -> Result<(), u32> {
///         let items = self.items.lock().await;
///         let is_full = |items: &mut VecDeque<u32>| items.len() == 2;
///         let (mut items, wait) = self.has_room.wait_timeout_while(items, patience, is_full).await;
///         if wait.timed_out() {
///             return Err(item);
///         }
///         items.push_back(item);
///         self.has_item.notify_one();
///         Ok(())
///     }
///
///     async fn pop(&self) -> u32 {
///         let items = self.items.lock().await;
///         let mut items = self.has_item.wait_while(items, |items| items.is_empty()).await;
///         self.has_room.notify_one();
///         items.pop_front().unwrap()
///     }
/// }
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
/// let (queue, patience) = (Queue::default(), Duration::from_millis(50));
/// assert_eq!(queue.push(1, patience).await, Ok(()));
/// assert_eq!(queue.push(2, patience).await, Ok(()));
/// assert_eq!(queue.push(3, patience).await, Err(3));
/// assert_eq!(tokio::join!(queue.push(4, patience), queue.pop()), (Ok(()), 1));
/// # }
/// ```
///
/// # Check the condition again
///
/// A wait can end without a notification that was meant for it. And a waiter that was notified has
/// no claim on the data: another task may get the lock first and use up what it was waiting for,
/// again and again. So wait in a loop, or use [`wait_while`](Self::wait_while), which does.
///
/// # Cancel safety
///
/// Dropping a wait at any point leaves the mutex unlocked. If [`notify_one`](Self::notify_one) had
/// chosen that wait, the notification is not lost, but passes to the next waiter.
///
/// Do not keep one wait across the turns of a `select!` loop whose other branch takes the same
/// lock. Once notified, the wait queues for the lock, and then
/// [blocks that branch](crate::guides::cancellation#futurelock). Make a new wait in each turn, as
/// in `async { changed.wait_while(mutex.lock().await, is_empty).await }`, which checks the data
/// first and so misses nothing.
///
/// The waiters are kept in a `tokio::sync::Notify`, which has an internal lock. Only the waits with
/// a timeout need a tokio runtime.
pub struct Condvar {
    waiters: Notify,
    /// Counts `notify_all`, since `Notify` does not tell a waiter which call woke it. Relaxed: a
    /// count is ordered before its wakes by the lock in `Notify`.
    broadcasts: AtomicUsize,
}

/// How a [`Condvar`]'s wait with a timeout ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WaitTimeoutResult(bool);

impl WaitTimeoutResult {
    /// Whether the time ran out. If so, the wait used up no notification as it ended. The page of
    /// [`Condvar`](Condvar#examples) has an example.
    pub fn timed_out(&self) -> bool {
        self.0
    }
}

impl Condvar {
    /// Makes a condition variable with no waiters. The [type's page](Self#examples) has an example.
    pub const fn new() -> Self {
        Self { waiters: Notify::const_new(), broadcasts: AtomicUsize::new(0) }
    }

    /// Wakes the longest waiter. If there is none, the notification is forgotten.
    /// [`wait`](Self::wait) has an example.
    pub fn notify_one(&self) {
        self.waiters.notify_one();
    }

    /// Like [`notify_one`](Self::notify_one), but wakes every waiter.
    pub fn notify_all(&self) {
        self.broadcasts.fetch_add(1, Relaxed);
        self.waiters.notify_waiters();
    }

    /// Unlocks, waits for a notification, and locks again.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::{Condvar, Mutex};
    /// # #[tokio::main] async fn main() {
    /// let (is_ready, changed) = (Mutex::new(false), Condvar::new());
    /// let wait = async {
    ///     let mut is_ready = is_ready.lock().await;
    ///     while !*is_ready {
    ///         is_ready = changed.wait(is_ready).await;
    ///     }
    /// };
    /// tokio::join!(wait, async {
    ///     *is_ready.lock().await = true;
    ///     changed.notify_one();
    /// });
    /// # }
    /// ```
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn wait<'a, T: ?Sized>(
        &self,
        guard: MutexGuard<'a, T>,
    ) -> impl Future<Output = MutexGuard<'a, T>> {
        let lock = relock(&guard, Caller::here())();
        async move { self.once(guard, lock, None).await.0 }
    }

    /// Waits for as long as `condition` is true, which may be not at all. The
    /// [type's page](Self#examples) has an example.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn wait_while<'a, T: ?Sized, F: FnMut(&mut T) -> bool>(
        &self,
        guard: MutexGuard<'a, T>,
        condition: F,
    ) -> impl Future<Output = MutexGuard<'a, T>> {
        let relock = relock(&guard, Caller::here());
        async move { self.repeat(guard, relock, None, condition).await.0 }
    }

    /// Like [`wait`](Self::wait), but for at most `timeout` from this call. A notification wins a
    /// tie. The guard comes back either way, and the wait for the lock has no limit.
    ///
    /// # Panics
    ///
    /// At its first poll, unless that is in a tokio runtime with the timer enabled.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn wait_timeout<'a, T: ?Sized>(
        &self,
        guard: MutexGuard<'a, T>,
        timeout: Duration,
    ) -> impl Future<Output = (MutexGuard<'a, T>, WaitTimeoutResult)> {
        let lock = relock(&guard, Caller::here())();
        self.once(guard, lock, Some(Deadline::after(timeout)))
    }

    /// Like [`wait_while`](Self::wait_while), but for at most `timeout` from this call. It has
    /// timed out only if `condition` is still true once it has the lock again.
    ///
    /// # Panics
    ///
    /// As for [`wait_timeout`](Self::wait_timeout).
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn wait_timeout_while<'a, T: ?Sized, F: FnMut(&mut T) -> bool>(
        &self,
        guard: MutexGuard<'a, T>,
        timeout: Duration,
        condition: F,
    ) -> impl Future<Output = (MutexGuard<'a, T>, WaitTimeoutResult)> {
        let relock = relock(&guard, Caller::here());
        self.repeat(guard, relock, Some(Deadline::after(timeout)), condition)
    }

    /// [`wait`](Self::wait), for an owned guard.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn wait_owned<T: ?Sized>(
        &self,
        guard: OwnedMutexGuard<T>,
    ) -> impl Future<Output = OwnedMutexGuard<T>> {
        let lock = relock_owned(&guard, Caller::here())();
        async move { self.once(guard, lock, None).await.0 }
    }

    /// [`wait_while`](Self::wait_while), for an owned guard.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn wait_while_owned<T: ?Sized, F: FnMut(&mut T) -> bool>(
        &self,
        guard: OwnedMutexGuard<T>,
        condition: F,
    ) -> impl Future<Output = OwnedMutexGuard<T>> {
        let relock = relock_owned(&guard, Caller::here());
        async move { self.repeat(guard, relock, None, condition).await.0 }
    }

    /// [`wait_timeout`](Self::wait_timeout), for an owned guard.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn wait_timeout_owned<T: ?Sized>(
        &self,
        guard: OwnedMutexGuard<T>,
        timeout: Duration,
    ) -> impl Future<Output = (OwnedMutexGuard<T>, WaitTimeoutResult)> {
        let lock = relock_owned(&guard, Caller::here())();
        self.once(guard, lock, Some(Deadline::after(timeout)))
    }

    /// [`wait_timeout_while`](Self::wait_timeout_while), for an owned guard.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn wait_timeout_while_owned<T: ?Sized, F: FnMut(&mut T) -> bool>(
        &self,
        guard: OwnedMutexGuard<T>,
        timeout: Duration,
        condition: F,
    ) -> impl Future<Output = (OwnedMutexGuard<T>, WaitTimeoutResult)> {
        let relock = relock_owned(&guard, Caller::here());
        self.repeat(guard, relock, Some(Deadline::after(timeout)), condition)
    }

    async fn once<G>(
        &self,
        guard: G,
        lock: impl Future<Output = G>,
        deadline: Option<Deadline>,
    ) -> (G, WaitTimeoutResult) {
        require_timer(deadline);
        let notification = self.unlock_until_notified(guard, deadline).await;
        let guard = lock.await;
        let has_timed_out = notification.is_none();
        if let Some(notification) = notification {
            notification.use_up();
        }
        (guard, WaitTimeoutResult(has_timed_out))
    }

    async fn repeat<T: ?Sized, G: DerefMut<Target = T>, L: Future<Output = G>>(
        &self,
        mut guard: G,
        relock: impl Fn() -> L,
        deadline: Option<Deadline>,
        mut condition: impl FnMut(&mut T) -> bool,
    ) -> (G, WaitTimeoutResult) {
        require_timer(deadline);
        let mut notification: Option<Notification<'_>> = None;
        loop {
            let goes_on = condition(&mut guard);
            if goes_on && deadline.is_some_and(Deadline::has_passed) {
                return (guard, WaitTimeoutResult(true));
            }
            if let Some(notification) = notification {
                notification.use_up();
            }
            if !goes_on {
                return (guard, WaitTimeoutResult(false));
            }
            notification = self.unlock_until_notified(guard, deadline).await;
            guard = relock().await;
        }
    }

    /// Gives `None` if the deadline comes first.
    async fn unlock_until_notified(
        &self,
        guard: impl Sized,
        deadline: Option<Deadline>,
    ) -> Option<Notification<'_>> {
        let mut notified = pin!(self.waiters.notified());
        // `Notify` keeps one notification that found no waiter. This throws it away.
        if notified.as_mut().enable() {
            notified.set(self.waiters.notified());
            notified.as_mut().enable();
        }
        // After joining, so that a broadcast which changes the count has also woken us.
        let broadcasts = self.broadcasts.load(Relaxed);
        drop(guard);
        // The relock spends the budget, and a timer that did so too might never end.
        match deadline {
            Some(Deadline::At(at)) => unconstrained(timeout_at(at, notified)).await.ok()?,
            Some(Deadline::TooFar) | None => notified.await,
        }
        let was_for_one = self.broadcasts.load(Relaxed) == broadcasts;
        Some(Notification { pass_to: was_for_one.then_some(self) })
    }
}

fn require_timer(deadline: Option<Deadline>) {
    if let Some(deadline) = deadline {
        drop(deadline.timer());
    }
}

fn relock<'a, T: ?Sized>(
    guard: &MutexGuard<'a, T>,
    caller: Caller,
) -> impl Fn() -> Lock<'a, T> + use<'a, T> {
    let mutex = MutexGuard::mutex(guard);
    move || Lock(Wait::new(mutex, caller))
}

fn relock_owned<T: ?Sized>(
    guard: &OwnedMutexGuard<T>,
    caller: Caller,
) -> impl Fn() -> OwnedLock<T> + use<T> {
    let mutex = Arc::clone(OwnedMutexGuard::mutex(guard));
    move || OwnedLock(Wait::new(Arc::clone(&mutex), caller))
}

/// A notification that a waiter has seen. Dropping it passes it on, unless everyone was woken.
struct Notification<'a> {
    pass_to: Option<&'a Condvar>,
}

impl Notification<'_> {
    fn use_up(mut self) {
        self.pass_to = None;
    }
}

impl Drop for Notification<'_> {
    fn drop(&mut self) {
        if let Some(condvar) = self.pass_to {
            condvar.notify_one();
        }
    }
}

impl Default for Condvar {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Condvar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Condvar").finish_non_exhaustive()
    }
}
