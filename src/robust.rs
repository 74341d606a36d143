//! A mutex that reports a holder that did not finish.

use core::fmt;
use core::future::poll_fn;
use core::panic::Location;
use core::pin::pin;
use core::task::Poll;

use crate::error::Interrupted;
use crate::mutex::Mutex;

/// A [`Mutex`] that remembers when a critical section was cancelled midway or panicked.
///
/// A plain guard is released silently in both cases, and the next task finds the data half
/// updated. Here the section is a closure, so the mutex knows whether it finished. If it did not,
/// the mutex is *marked*: [`run`](Self::run) fails until a [`repair`](Self::repair) finishes.
///
/// # Examples
///
/// ```
/// use abortable_mutex::RobustMutex;
/// use tokio::time::{Duration, sleep, timeout};
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
/// let accounts = RobustMutex::new([10, 0]);
/// let transfer = accounts.run(async |accounts| {
///     accounts[0] -= 3;
///     sleep(Duration::from_millis(20)).await;
///     accounts[1] += 3;
/// });
/// assert!(timeout(Duration::from_millis(5), transfer).await.is_err());
///
/// let error = accounts.run(async |accounts| accounts[1]).await.unwrap_err();
/// assert!(error.is_cancelled());
///
/// accounts.repair(async |accounts| accounts[1] = 10 - accounts[0]).await;
/// assert_eq!(accounts.run(async |accounts| accounts[1]).await, Ok(3));
/// # }
/// ```
pub struct RobustMutex<T: ?Sized> {
    mutex: Mutex<Marked<T>>,
}

struct Marked<T: ?Sized> {
    mark: Option<Interrupted>,
    data: T,
}

impl<T> RobustMutex<T> {
    /// Makes an unlocked, unmarked mutex.
    pub const fn new(data: T) -> Self {
        Self { mutex: Mutex::new(Marked { mark: None, data }) }
    }

    /// Like [`new`](Self::new), on a [barging](Mutex::barging) mutex.
    pub const fn barging(data: T) -> Self {
        Self { mutex: Mutex::barging(Marked { mark: None, data }) }
    }

    /// Consumes the mutex and returns the data, marked or not.
    pub fn into_inner(self) -> T {
        self.mutex.into_inner().data
    }
}

impl<T: ?Sized> RobustMutex<T> {
    /// Waits for the lock, then runs `section` on the data.
    ///
    /// A section that returns has finished, even if what it returns is an `Err`.
    ///
    /// # Errors
    ///
    /// If the mutex is marked. The section does not run.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future while it waits is as for [`Mutex::lock`], and marks nothing. Dropping
    /// it once the section has begun releases the lock and marks the mutex, as a panic does.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::RobustMutex;
    /// # #[tokio::main] async fn main() {
    /// let (names, name) = (RobustMutex::new(Vec::new()), String::from("ada"));
    /// let count = names.run(async |names| {
    ///     names.push(name.clone());
    ///     names.len()
    /// });
    /// assert_eq!(count.await, Ok(1));
    /// # }
    /// ```
    #[track_caller]
    pub fn run<F, R>(&self, section: F) -> impl Future<Output = Result<R, Interrupted>>
    where
        F: AsyncFnOnce(&mut T) -> R,
    {
        let location = Location::caller();
        async move {
            let mut guard = self.mutex.lock().await;
            match guard.mark {
                Some(mark) => Err(mark),
                None => Ok(guard.watch(location, section).await),
            }
        }
    }

    /// Waits for the lock, then runs `section` whether or not the mutex is marked. Finishing
    /// clears the mark, whatever the section returns.
    ///
    /// Several tasks may see one error and each call this, so a repair should be harmless on data
    /// that is already sound.
    ///
    /// # Cancel safety
    ///
    /// As for [`run`](Self::run). A repair that is interrupted leaves the mutex marked, with the
    /// repair's own location.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::RobustMutex;
    /// # #[tokio::main] async fn main() {
    /// let buffer = RobustMutex::new(Vec::new());
    /// while buffer.run(async |buffer| buffer.push(1)).await.is_err() {
    ///     buffer.repair(async |buffer| buffer.clear()).await;
    /// }
    /// # }
    /// ```
    #[track_caller]
    pub fn repair<F, R>(&self, section: F) -> impl Future<Output = R>
    where
        F: AsyncFnOnce(&mut T) -> R,
    {
        let location = Location::caller();
        async move { self.mutex.lock().await.watch(location, section).await }
    }

    /// Returns the data without locking, marked or not. The mark stays as it is.
    pub fn get_mut(&mut self) -> &mut T {
        &mut self.mutex.get_mut().data
    }
}

impl<T: ?Sized> Marked<T> {
    /// Runs `section`, keeping `mark` at what would be true if the section never went further.
    ///
    /// Asking `thread::panicking` in a destructor would instead blame a section that is dropped
    /// while some other code unwinds.
    async fn watch<R>(
        &mut self,
        location: &'static Location<'static>,
        section: impl AsyncFnOnce(&mut T) -> R,
    ) -> R {
        let Self { mark, data } = self;
        let mut section = pin!(async move { section(data).await });
        poll_fn(|cx| {
            *mark = Some(Interrupted::panicked(location));
            let poll = section.as_mut().poll(cx);
            *mark = match poll {
                Poll::Ready(_) => None,
                Poll::Pending => Some(Interrupted::cancelled(location)),
            };
            poll
        })
        .await
    }
}

impl<T> From<T> for RobustMutex<T> {
    fn from(data: T) -> Self {
        Self::new(data)
    }
}

impl<T: Default> Default for RobustMutex<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for RobustMutex<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = f.debug_struct("RobustMutex");
        match self.mutex.try_lock() {
            Ok(guard) => out.field("data", &&guard.data).field("mark", &guard.mark).finish(),
            Err(_) => out.field("data", &format_args!("<locked>")).finish_non_exhaustive(),
        }
    }
}
