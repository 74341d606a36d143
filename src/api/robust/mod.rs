//! A mutex that reports a holder that did not finish.

mod guard;

use core::fmt;
use core::future::poll_fn;
use core::panic::Location;
use core::pin::{Pin, pin};

pub use guard::{OwnedRobustGuard, RobustGuard};

use crate::api::error::{Ending, Interrupted};
use crate::api::mutex::Mutex;

/// A [`Mutex`] that remembers when a critical section was cancelled midway or panicked.
///
/// A plain guard is released silently in both cases, and the next task finds the data half
/// updated. Here the section is a closure, or a guard that has to be told to finish, so the mutex
/// knows whether it did. If not, the mutex is *marked*: [`run`](Self::run) and
/// [`lock`](Self::lock) fail until a repair finishes.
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
#[repr(transparent)]
pub struct RobustMutex<T: ?Sized> {
    mutex: Mutex<Marked<T>>,
}

struct Marked<T: ?Sized> {
    mark: Option<Interrupted>,
    data: T,
}

impl<T> RobustMutex<T> {
    /// Makes an unlocked, unmarked mutex.
    #[cfg_attr(feature = "tracing", track_caller)]
    pub const fn new(data: T) -> Self {
        Self { mutex: Mutex::new(Marked { mark: None, data }) }
    }

    /// Like [`new`](Self::new), on a [barging](Mutex::barging) mutex.
    #[cfg_attr(feature = "tracing", track_caller)]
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
    ///
    /// # In a spawned task
    ///
    /// If the type of the data has a lifetime in it, even the `'static` of `Box<dyn Trait>` or
    /// `Vec<&'static str>`, the compiler cannot prove the calling task `Send`. It says
    /// "implementation of `AsyncFnOnce` is not general enough":
    ///
    /// ```compile_fail
    /// # use abortable_mutex::RobustMutex;
    /// # fn spawn(names: std::sync::Arc<RobustMutex<Vec<&'static str>>>) {
    /// tokio::spawn(async move { names.run(async |names| names.push("ada")).await });
    /// # }
    /// ```
    ///
    /// Use [`lock`](Self::lock), which has no closure:
    ///
    /// ```
    /// # use abortable_mutex::{RobustGuard, RobustMutex};
    /// # fn spawn(names: std::sync::Arc<RobustMutex<Vec<&'static str>>>) {
    /// tokio::spawn(async move {
    ///     let mut names = names.lock().await?;
    ///     names.push("ada");
    ///     RobustGuard::finish(names);
    ///     Ok::<(), abortable_mutex::Interrupted>(())
    /// });
    /// # }
    /// ```
    #[track_caller]
    pub fn run<F, R>(&self, section: F) -> impl Future<Output = Result<R, Interrupted>>
    where
        F: AsyncFnOnce(&mut T) -> R,
    {
        let (location, lock) = (Location::caller(), self.mutex.lock());
        async move {
            let mut guard = lock.await;
            if let Some(mark) = guard.mark {
                return Err(mark);
            }
            let (witness, data) = guard.begin(location);
            Ok(witness.until_done(pin!(section(data))).await)
        }
    }

    /// Waits for the lock, then runs `section` whether or not the mutex is marked. Finishing
    /// clears the mark, whatever the section returns.
    ///
    /// Several tasks may see one error and each call this, so a repair should be harmless on data
    /// that is already sound. Where the compiler [rejects the closure](#in-a-spawned-task),
    /// use [`lock_for_repair`](Self::lock_for_repair).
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
        let (location, lock) = (Location::caller(), self.mutex.lock());
        async move {
            let mut guard = lock.await;
            let (witness, data) = guard.begin(location);
            witness.until_done(pin!(section(data))).await
        }
    }

    /// Returns the data without locking, marked or not. The mark stays as it is.
    pub fn get_mut(&mut self) -> &mut T {
        &mut self.mutex.get_mut().data
    }
}

impl<T: ?Sized> Marked<T> {
    fn begin(&mut self, location: &'static Location<'static>) -> (Witness<'_>, &mut T) {
        // The closure may panic before it has made a future.
        self.mark = Some(Interrupted::new(Ending::Panicked, location));
        (Witness { mark: &mut self.mark, location }, &mut self.data)
    }
}

/// Keeps the mark at what would be true if a section never went further.
///
/// Asking `thread::panicking` in a destructor would instead blame a section that is dropped while
/// some other code unwinds.
struct Witness<'a> {
    mark: &'a mut Option<Interrupted>,
    location: &'static Location<'static>,
}

impl Witness<'_> {
    /// The section is borrowed, as each `async` layer that owned it would store it once more.
    fn until_done<S: Future>(self, mut section: Pin<&mut S>) -> impl Future<Output = S::Output> {
        poll_fn(move |cx| {
            *self.mark = Some(Interrupted::new(Ending::Panicked, self.location));
            let poll = section.as_mut().poll(cx);
            *self.mark =
                poll.is_pending().then(|| Interrupted::new(Ending::Cancelled, self.location));
            poll
        })
    }
}

impl<T> From<T> for RobustMutex<T> {
    #[cfg_attr(feature = "tracing", track_caller)]
    fn from(data: T) -> Self {
        Self::new(data)
    }
}

impl<T: Default> Default for RobustMutex<T> {
    #[cfg_attr(feature = "tracing", track_caller)]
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
