//! A critical section that runs as a task of its own, so that its caller cannot cancel it.

use alloc::sync::Arc;
use core::panic::Location;
use std::panic::resume_unwind;

use tokio::task::coop::unconstrained;

use super::interrupted::{Ending, Interrupted};
use crate::{Mutex, OwnedMutexGuard};

impl<T: ?Sized + Send + 'static> Mutex<T> {
    /// Waits for the lock, then runs `section` to its end in a task of its own, even if the
    /// caller is dropped meanwhile.
    ///
    /// Use this for a change that cannot be undone, such as a write to a socket. If an error or a
    /// panic could still leave it half done, use
    /// [`RobustMutex::run_to_completion`](crate::RobustMutex::run_to_completion), which tells the
    /// next caller.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::Mutex;
    /// # use std::sync::Arc;
    /// use tokio::time::{Duration, sleep, timeout};
    ///
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let accounts = Arc::new(Mutex::new([10, 0]));
    /// let transfer = Arc::clone(&accounts).run_to_completion(async |mut accounts| {
    ///     accounts[0] -= 3;
    ///     sleep(Duration::from_millis(20)).await;
    ///     accounts[1] += 3;
    /// });
    /// assert!(timeout(Duration::from_millis(5), transfer).await.is_err());
    /// assert_eq!(*accounts.lock().await, [7, 3]);
    /// # }
    /// ```
    ///
    /// The closure is called with the guard in the caller's task, so it can capture the current
    /// span or a task-local. The future that it returns is spawned, and holds the lock until it
    /// drops the guard. Change the data in that future: it may never start if the runtime is
    /// shutting down.
    ///
    /// # Errors
    ///
    /// A runtime that shuts down drops its tasks at their next await, and this one is no
    /// exception: the section stops, the lock is released, and a caller that is still being
    /// polled gets [`Interrupted`]. A current-thread runtime stops running the section as soon as
    /// `block_on` returns. So to shut down cleanly, stop starting sections and then
    /// `lock().await` once more, inside `block_on` or `main`.
    ///
    /// # Panics
    ///
    /// A panic in the section releases the lock and resumes in the caller, if that is still
    /// there. The future also panics if it gets the lock outside a tokio runtime.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future while it waits is as for [`lock`](Self::lock), and the section never
    /// starts. Dropping it later only discards the section's result, so a caller that times out may
    /// still have made the change.
    #[track_caller]
    pub fn run_to_completion<F, Fut>(
        self: Arc<Self>,
        section: F,
    ) -> impl Future<Output = Result<Fut::Output, Interrupted>> + Send + 'static
    where
        F: FnOnce(OwnedMutexGuard<T>) -> Fut + Send + 'static,
        Fut: Future<Output: Send + 'static> + Send + 'static,
    {
        let location = Location::caller();
        let lock = self.lock_owned();
        async move {
            let guard = lock.await;
            spawn_section(guard, section, location).await
        }
    }
}

/// Spawns the future that `section` makes of `guard`, and returns a future of its output.
pub(crate) fn spawn_section<T, F, Fut>(
    guard: OwnedMutexGuard<T>,
    section: F,
    location: &'static Location<'static>,
) -> impl Future<Output = Result<Fut::Output, Interrupted>> + Send
where
    T: ?Sized,
    F: FnOnce(OwnedMutexGuard<T>) -> Fut,
    Fut: Future<Output: Send + 'static> + Send + 'static,
{
    let mutex = Arc::clone(OwnedMutexGuard::mutex(&guard));
    let task = mutex.lock.observer.spawn(section(guard), location);
    async move {
        // The lock has spent the budget, and a second wait for it might never end.
        let error = match unconstrained(task).await {
            Ok(output) => return Ok(output),
            Err(error) => error,
        };
        match error.try_into_panic() {
            Ok(panic) => resume_unwind(panic),
            Err(_) => Err(Interrupted::new(Ending::Cancelled, location)),
        }
    }
}
