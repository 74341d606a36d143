//! A section in the form of a closure, which has finished when it returns.

use core::panic::Location;
use core::pin::pin;

use super::RobustMutex;
use super::mark::unmarked;
use crate::Interrupted;

impl<T: ?Sized> RobustMutex<T> {
    /// Waits for the lock, calls `section` on the data, and returns what it returns.
    ///
    /// The closure cannot await, so it cannot be cancelled partway through. It marks the mutex
    /// only if it panics. Returning early is fine, even with an `Err`.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::{Interrupted, RobustMutex};
    /// # #[tokio::main] async fn main() -> Result<(), Interrupted> {
    /// let tickets = RobustMutex::new(vec![7]);
    /// assert_eq!(tickets.update(|tickets| tickets.pop()).await?, Some(7));
    /// assert_eq!(tickets.update(|tickets| tickets.pop()).await?, None);
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    ///
    /// Fails without calling the closure if the mutex is marked.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped before it completes, the closure has not run and the mutex is not
    /// marked. You lose your place in the queue, as with [`Mutex::lock`](crate::Mutex::lock).
    #[track_caller]
    pub fn update<F, R>(&self, section: F) -> impl Future<Output = Result<R, Interrupted>>
    where
        F: FnOnce(&mut T) -> R,
    {
        let (location, lock) = (Location::caller(), self.mutex.lock());
        async move {
            let mut guard = unmarked(lock.await)?;
            let (witness, data) = guard.begin(location);
            let output = section(data);
            witness.finish();
            Ok(output)
        }
    }

    /// Waits for the lock, runs the async closure `section` on the data, and returns its output.
    ///
    /// Use this when a change has to await while it holds the lock. The mutex is marked if the
    /// closure panics or is cancelled. A closure that returns has finished, even if it returns an
    /// `Err`. If an error can leave the change half done, use
    /// [`run_fallible`](Self::run_fallible), which marks the mutex for that too.
    ///
    /// Write the closure as `async |data| { ... }`. The older form, `|data| async { ... }`, cannot
    /// borrow the data. The compiler rejects it, and may only say "type annotations needed".
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::RobustMutex;
    /// # async fn fetch_name() -> String { String::from("ada") }
    /// # #[tokio::main] async fn main() {
    /// let names = RobustMutex::new(Vec::new());
    /// let count = names.run(async |names| {
    ///     names.push(fetch_name().await);
    ///     names.len()
    /// });
    /// assert_eq!(count.await, Ok(1));
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// Fails without calling the closure if the mutex is marked.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future while it waits for the lock marks nothing. You lose your place in the
    /// queue, as with [`Mutex::lock`](crate::Mutex::lock). Dropping it after the closure has
    /// started releases the lock and marks the mutex.
    ///
    /// # In a spawned task
    ///
    /// If the type of the data has a lifetime in it, the compiler cannot prove that a task which
    /// calls `run` is `Send`. That includes the `'static` in `Vec<&'static str>` and the hidden one
    /// in `Box<dyn Trait>`. The error says "implementation of `AsyncFnOnce` is not general enough".
    ///
    /// ```compile_fail,AsyncFnOnce
    /// # use abortable_mutex::RobustMutex;
    /// # use std::sync::Arc;
    /// fn add(names: Arc<RobustMutex<Vec<&'static str>>>) {
    ///     tokio::spawn(async move { names.run(async |names| names.push("ada")).await });
    /// }
    /// ```
    ///
    /// One way round it is to wrap the data in a struct, which hides the lifetime.
    ///
    /// ```
    /// # use abortable_mutex::RobustMutex;
    /// # use std::sync::Arc;
    /// struct Names(Vec<&'static str>);
    ///
    /// fn add(names: Arc<RobustMutex<Names>>) {
    ///     tokio::spawn(async move { names.run(async |names| names.0.push("ada")).await });
    /// }
    /// ```
    ///
    /// The other is to use [`update`](Self::update) or [`lock`](Self::lock), which do not have
    /// this problem.
    #[track_caller]
    pub fn run<F, R>(&self, section: F) -> impl Future<Output = Result<R, Interrupted>>
    where
        F: AsyncFnOnce(&mut T) -> R,
    {
        let (location, lock) = (Location::caller(), self.mutex.lock());
        async move {
            let mut guard = lock.await;
            if let Some(mark) = guard.mark() {
                return Err(mark);
            }
            let (witness, data) = guard.begin(location);
            Ok(witness.until_done(pin!(section(data)), |_| false).await)
        }
    }

    /// Like [`run`](Self::run), but an `Err` from the closure marks the mutex too.
    ///
    /// Use this when a `?` in the middle of a change could leave it half done. Only `Ok` finishes
    /// the section. So make any check that may refuse the change first, with
    /// [`inspect`](Self::inspect), or return its refusal inside the `Ok`.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::RobustMutex;
    /// use std::io;
    /// use tokio::time::{Duration, timeout};
    ///
    /// # async fn tell_the_bank() { std::future::pending().await }
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let accounts = RobustMutex::new([10, 0]);
    /// let transfer: io::Result<()> = accounts.run_fallible(async |accounts| {
    ///     accounts[0] -= 3;
    ///     timeout(Duration::from_secs(1), tell_the_bank()).await?; // This times out.
    ///     accounts[1] += 3;
    ///     Ok(())
    /// }).await;
    /// assert_eq!(transfer.unwrap_err().kind(), io::ErrorKind::TimedOut);
    /// assert!(accounts.inspect().await.is_err());
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// Returns the closure's error. If the mutex is already marked, it does not call the closure,
    /// and returns the [`Interrupted`], converted to `E`.
    ///
    /// # Cancel safety
    ///
    /// The same as for [`run`](Self::run), whose limit [in a spawned task](#in-a-spawned-task)
    /// applies too.
    #[track_caller]
    pub fn run_fallible<F, R, E>(&self, section: F) -> impl Future<Output = Result<R, E>>
    where
        F: AsyncFnOnce(&mut T) -> Result<R, E>,
        E: From<Interrupted>,
    {
        let (location, lock) = (Location::caller(), self.mutex.lock());
        async move {
            let mut guard = lock.await;
            if let Some(mark) = guard.mark() {
                return Err(mark.into());
            }
            let (witness, data) = guard.begin(location);
            witness.until_done(pin!(section(data)), Result::is_err).await
        }
    }

    /// Waits for the lock, runs the async closure `section` on the data, and clears the mark.
    ///
    /// The closure runs whether or not the mutex is marked, and the mark is cleared whatever it
    /// returns. So use this for a repair that cannot fail and does no harm to data that is already
    /// in order.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::RobustMutex;
    /// # #[tokio::main] async fn main() {
    /// let sorted = RobustMutex::new(vec![1, 3]);
    /// sorted.lock().await.unwrap().push(2); // The guard is dropped without `finish`.
    /// assert!(sorted.inspect().await.is_err());
    ///
    /// sorted.repair(async |numbers| numbers.sort()).await;
    /// assert_eq!(*sorted.inspect().await.unwrap(), [1, 2, 3]);
    /// # }
    /// ```
    ///
    /// Several tasks can see the same error, and each may set out to repair the mutex. By the time
    /// the last one has the lock, the others may have repaired it and written new data. A repair
    /// that throws data away must therefore ask whether it is still needed. Use
    /// [`lock_for_repair`](Self::lock_for_repair) for that.
    ///
    /// ```
    /// use abortable_mutex::{RobustGuard, RobustMutex};
    ///
    /// async fn append(buffer: &RobustMutex<Vec<u8>>, byte: u8) {
    ///     while buffer.update(|buffer| buffer.push(byte)).await.is_err() {
    ///         let mut guard = buffer.lock_for_repair().await;
    ///         if RobustGuard::interruption(&guard).is_some() {
    ///             guard.clear();
    ///         }
    ///         RobustGuard::finish(guard);
    ///     }
    /// }
    /// # #[tokio::main] async fn main() {
    /// # let buffer = RobustMutex::new(vec![0]);
    /// # drop(buffer.lock().await);
    /// # append(&buffer, 1).await;
    /// # assert_eq!(buffer.into_inner(), [1]);
    /// # }
    /// ```
    ///
    /// # Cancel safety
    ///
    /// Dropping the future while it waits for the lock changes nothing. If the closure is cancelled
    /// or panics, the mutex is marked, and later errors point to this call.
    ///
    /// # In a spawned task
    ///
    /// The compiler rejects the same types of data as it does [for `run`](#in-a-spawned-task). Wrap
    /// the data in a struct, or use [`lock_for_repair`](Self::lock_for_repair).
    #[track_caller]
    pub fn repair<F, R>(&self, section: F) -> impl Future<Output = R>
    where
        F: AsyncFnOnce(&mut T) -> R,
    {
        let (location, lock) = (Location::caller(), self.mutex.lock());
        async move {
            let mut guard = lock.await;
            let (witness, data) = guard.begin(location);
            witness.until_done(pin!(section(data)), |_| false).await
        }
    }
}
