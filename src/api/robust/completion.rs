//! A section of a `RobustMutex` that runs as a task of its own.

use alloc::sync::Arc;
use core::panic::Location;

use super::inspect::OwnedInspectGuard;
use super::mark::unmarked;
use super::mutex::RobustMutex;
use crate::Interrupted;
use crate::api::section::spawn_section;

impl<T: ?Sized + Send + 'static> RobustMutex<T> {
    /// Waits for the lock, then runs `section` to its end in a task of its own, even if the caller
    /// is dropped meanwhile.
    ///
    /// Use this in a request handler, where a deadline or a client that hangs up must not mark the
    /// mutex. The closure gets a guard that can only read, so it can refuse the request and nothing
    /// is marked. The change starts at [`OwnedInspectGuard::begin`] and ends at
    /// [`OwnedRobustGuard::finish`](crate::OwnedRobustGuard::finish). A `return`, a `?` or a panic
    /// between the two marks the mutex, whether or not the caller is still there.
    ///
    /// # Examples
    ///
    /// ```
    /// use abortable_mutex::{OwnedInspectGuard, OwnedRobustGuard, RobustMutex};
    /// use std::{io, sync::Arc};
    /// use tokio::time::{Duration, sleep, timeout};
    ///
    /// # async fn tell_the_bank() -> io::Result<()> { Ok(sleep(Duration::from_millis(20)).await) }
    /// async fn transfer(accounts: Arc<RobustMutex<[u32; 2]>>, amount: u32) -> io::Result<()> {
    ///     let section = accounts.run_to_completion(async move |accounts| {
    ///         if accounts[0] < amount {
    ///             return Err(io::Error::other("not enough money"));
    ///         }
    ///         let mut accounts = OwnedInspectGuard::begin(accounts);
    ///         accounts[0] -= amount;
    ///         tell_the_bank().await?; // A failure here marks the mutex.
    ///         accounts[1] += amount;
    ///         OwnedRobustGuard::finish(accounts);
    ///         Ok(())
    ///     });
    ///     section.await?
    /// }
    ///
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let accounts = Arc::new(RobustMutex::new([10, 0]));
    /// assert!(transfer(Arc::clone(&accounts), 11).await.is_err());
    /// let abandoned = timeout(Duration::from_millis(5), transfer(Arc::clone(&accounts), 3));
    /// assert!(abandoned.await.is_err());
    /// assert_eq!(*accounts.inspect().await.unwrap(), [7, 3]);
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// Fails without calling the closure if the mutex is marked. It also fails if the runtime shuts
    /// down during the section, which marks the mutex if the change had begun.
    /// [`Mutex::run_to_completion`](crate::Mutex::run_to_completion) says how to shut down cleanly.
    ///
    /// # Panics
    ///
    /// A panic in the section resumes in the caller, if that is still there. The future also panics
    /// if it gets the lock outside a tokio runtime.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped while it waits for the lock, the section never starts. Dropping it
    /// later only discards the section's result, so a caller that times out may still have made the
    /// change. Neither marks the mutex.
    #[track_caller]
    pub fn run_to_completion<F, Fut>(
        self: Arc<Self>,
        section: F,
    ) -> impl Future<Output = Result<Fut::Output, Interrupted>> + Send + 'static
    where
        F: FnOnce(OwnedInspectGuard<T>) -> Fut + Send + 'static,
        Fut: Future<Output: Send + 'static> + Send + 'static,
    {
        let location = Location::caller();
        let lock = self.into_mutex().lock_owned();
        async move {
            let guard = unmarked(lock.await)?;
            spawn_section(guard, |guard| section(OwnedInspectGuard(guard)), location).await
        }
    }
}
