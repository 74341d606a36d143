//! A change that is made to a clone, so that the data has all of it or none of it.

use core::mem;

use super::call::call;
use crate::Mutex;

impl<T: Clone> Mutex<T> {
    /// Waits for the lock, and runs the async closure `change` on a clone of the data. If the
    /// closure returns `Ok`, the clone replaces the data.
    ///
    /// An error, a panic or a cancel leaves the data as it was, and the next caller carries on. The
    /// lock is held while the closure runs, so no other change can come in between.
    ///
    /// # Examples
    ///
    /// ```
    /// use abortable_mutex::Mutex;
    /// use std::io;
    ///
    /// # async fn check_card() -> io::Result<()> { Err(io::Error::other("declined")) }
    /// # #[tokio::main] async fn main() {
    /// let accounts = Mutex::new([10, 0]);
    /// let transfer = accounts.transaction(async |accounts| {
    ///     accounts[0] -= 3;
    ///     check_card().await?; // This fails.
    ///     accounts[1] += 3;
    ///     Ok::<_, io::Error>(()) // This names the type of error that `?` converts to.
    /// });
    /// assert!(transfer.await.is_err());
    /// assert_eq!(*accounts.lock().await, [10, 0]);
    /// # }
    /// ```
    ///
    /// Write the closure as `async |data| { ... }`, since `|data| async { ... }` cannot borrow the
    /// data. The [cancellation guide](crate::guides::cancellation) shows where to check a deadline
    /// so that overload turns away only the late requests, and says what the clone costs.
    ///
    /// # What is undone
    ///
    /// Only the clone is thrown away. A write to a socket or a database stays, and so does a change
    /// to something that the clone shares with the data, such as the inside of an `Arc`. For those,
    /// use [`run_to_completion`](Self::run_to_completion).
    ///
    /// # Errors
    ///
    /// Returns the closure's error.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped before it completes, the data is unchanged. You lose your place in
    /// the queue, as with [`lock`](Self::lock).
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn transaction<'a, F, Fut, R, E>(&'a self, change: F) -> impl Future<Output = Result<R, E>>
    where
        F: AsyncFnOnce(&mut T) -> Result<R, E> + FnOnce(&'a mut T) -> Fut,
        Fut: Future<Output = Result<R, E>>,
    {
        // Diagnostics would not see the caller's line from inside the `async` block.
        let lock = self.lock();
        async move {
            let mut guard = lock.await;
            let mut clone = T::clone(&guard);
            let output = call(change, &mut clone).await?;
            let old = mem::replace(&mut *guard, clone);
            // The old value may be slow to drop, and the next caller need not wait for that.
            drop(guard);
            drop(old);
            Ok(output)
        }
    }
}
