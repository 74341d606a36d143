//! A section in the form of a closure, which has finished when it returns.

use core::future::poll_fn;
use core::panic::Location;
use core::pin::{Pin, pin};
use core::task::Poll;

use super::mark::{Marked, unmarked};
use super::mutex::RobustMutex;
use crate::api::section::{Ending, Interrupted, call};

impl<T: ?Sized> RobustMutex<T> {
    /// Waits for the lock, and calls `section` on the data.
    ///
    /// The closure cannot await, so it cannot be cancelled partway through. It returns nothing, so
    /// a `?` cannot cut it short either. It marks the mutex only if it panics. For a change that
    /// may be refused or may fail, start with [`inspect`](Self::inspect).
    ///
    /// # Examples
    ///
    /// To get a value out, assign it to a variable.
    ///
    /// ```
    /// # use abortable_mutex::{Interrupted, RobustMutex};
    /// # #[tokio::main] async fn main() -> Result<(), Interrupted> {
    /// let tickets = RobustMutex::new(vec![7]);
    /// let mut ticket = None;
    /// tickets.update(|tickets| ticket = tickets.pop()).await?;
    /// assert_eq!(ticket, Some(7));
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
    pub fn update<F>(&self, section: F) -> impl Future<Output = Result<(), Interrupted>>
    where
        F: FnOnce(&mut T),
    {
        let location = Location::caller();
        let lock = self.mutex.lock();
        async move {
            let mut guard = unmarked(lock.await)?;
            guard.set_mark(Ending::Panicked, location);
            section(&mut guard.data);
            guard.mark = None;
            Ok(())
        }
    }

    /// Waits for the lock, and runs the async closure `section` on the data.
    ///
    /// The mutex is marked if the closure panics or is cancelled. So this suits a caller that is
    /// not expected to be cancelled, such as a background job. Under a deadline or in a request
    /// handler, use [`run_to_completion`](Self::run_to_completion).
    ///
    /// The closure returns nothing, so that a `?` in it cannot count as finishing. For a change
    /// that can fail, use [`run_fallible`](Self::run_fallible). Write the closure as
    /// `async |data| { ... }`, since `|data| async { ... }` cannot borrow the data.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::{Interrupted, RobustMutex};
    /// # async fn fetch_name() -> &'static str { "ada" }
    /// # #[tokio::main] async fn main() -> Result<(), Interrupted> {
    /// let names = RobustMutex::new(vec!["grace"]);
    /// let refresh = names.run(async |names| {
    ///     names.clear();
    ///     names.push(fetch_name().await);
    /// });
    /// refresh.await?;
    /// assert_eq!(*names.inspect().await?, ["ada"]);
    /// # Ok(()) }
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
    #[track_caller]
    pub fn run<'a, F, Fut>(&'a self, section: F) -> impl Future<Output = Result<(), Interrupted>>
    where
        F: AsyncFnOnce(&mut T) + FnOnce(&'a mut T) -> Fut,
        Fut: Future<Output = ()>,
    {
        let location = Location::caller();
        let lock = self.mutex.lock();
        async move {
            let mut guard = lock.await;
            if let Some(mark) = guard.mark {
                return Err(mark);
            }
            let (tracker, data) = Tracker::begin(&mut guard, location);
            tracker.run(pin!(call(section, data)), |()| false).await;
            Ok(())
        }
    }

    /// Like [`run`](Self::run), but the closure returns a `Result`, and an `Err` marks the mutex.
    ///
    /// Use this when any error may leave the change half done. If the change can also be refused,
    /// as a sale is when nothing is left, start with [`inspect`](Self::inspect) or
    /// [`run_to_completion`](Self::run_to_completion), where a refusal marks nothing.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::RobustMutex;
    /// use std::io;
    ///
    /// # async fn tell_the_bank() -> io::Result<()> { Err(io::ErrorKind::BrokenPipe.into()) }
    /// # #[tokio::main] async fn main() {
    /// let accounts = RobustMutex::new([10, 0]);
    /// let transfer = accounts.run_fallible(async |accounts| {
    ///     accounts[0] -= 3;
    ///     tell_the_bank().await?; // This fails.
    ///     accounts[1] += 3;
    ///     Ok::<_, io::Error>(()) // This names the type of error that `?` converts to.
    /// });
    /// assert_eq!(transfer.await.unwrap_err().kind(), io::ErrorKind::BrokenPipe);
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
    /// The same as for [`run`](Self::run).
    #[track_caller]
    pub fn run_fallible<'a, F, Fut, R, E>(
        &'a self,
        section: F,
    ) -> impl Future<Output = Result<R, E>>
    where
        F: AsyncFnOnce(&mut T) -> Result<R, E> + FnOnce(&'a mut T) -> Fut,
        Fut: Future<Output = Result<R, E>>,
        E: From<Interrupted>,
    {
        let location = Location::caller();
        let lock = self.mutex.lock();
        async move {
            let mut guard = lock.await;
            if let Some(mark) = guard.mark {
                return Err(mark.into());
            }
            let (tracker, data) = Tracker::begin(&mut guard, location);
            tracker.run(pin!(call(section, data)), Result::is_err).await
        }
    }

    /// Waits for the lock. If the mutex is marked, runs the async closure `section` on the data and
    /// then clears the mark.
    ///
    /// Every task that sees the error can call this, and only the first repairs. The closure
    /// returns nothing, so that a `?` in it cannot clear the mark. For a repair that can fail, use
    /// [`lock_for_repair`](Self::lock_for_repair).
    ///
    /// A repair sees only the data, so a change should record there what the repair will need,
    /// before it first awaits.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::{InspectGuard, RobustMutex};
    /// async fn append(buffer: &RobustMutex<Vec<u8>>, byte: u8) {
    ///     while buffer.update(|buffer| buffer.push(byte)).await.is_err() {
    ///         buffer.repair(async |buffer| buffer.clear()).await;
    ///     }
    /// }
    /// # #[tokio::main] async fn main() {
    /// # let buffer = RobustMutex::new(vec![0]);
    /// # drop(buffer.inspect().await.map(InspectGuard::begin));
    /// # append(&buffer, 1).await;
    /// # assert_eq!(buffer.into_inner(), [1]);
    /// # }
    /// ```
    ///
    /// # Cancel safety
    ///
    /// Dropping the future while it waits for the lock changes nothing. If the closure is cancelled
    /// or panics, the mutex stays marked, and later errors point to this call.
    #[track_caller]
    pub fn repair<'a, F, Fut>(&'a self, section: F) -> impl Future<Output = ()>
    where
        F: AsyncFnOnce(&mut T) + FnOnce(&'a mut T) -> Fut,
        Fut: Future<Output = ()>,
    {
        let location = Location::caller();
        let lock = self.mutex.lock();
        async move {
            let mut guard = lock.await;
            if guard.mark.is_none() {
                return;
            }
            let (tracker, data) = Tracker::begin(&mut guard, location);
            tracker.run(pin!(call(section, data)), |()| false).await;
        }
    }
}

/// Keeps the mark at what would be true if an async closure never went further.
///
/// Asking `thread::panicking` in a destructor would instead blame a section that is dropped while
/// some other code unwinds.
struct Tracker<'a> {
    mark: &'a mut Option<Interrupted>,
    location: &'static Location<'static>,
}

impl<'a> Tracker<'a> {
    fn begin<T: ?Sized>(
        marked: &'a mut Marked<T>,
        location: &'static Location<'static>,
    ) -> (Self, &'a mut T) {
        // The closure may panic as soon as it is called.
        marked.set_mark(Ending::Panicked, location);
        (Self { mark: &mut marked.mark, location }, &mut marked.data)
    }

    /// Runs a section, which finishes unless `has_failed` says so of its output. The section is
    /// borrowed, because each `async` layer that owned it would store it once more.
    fn run<S: Future>(
        mut self,
        mut section: Pin<&mut S>,
        has_failed: impl Fn(&S::Output) -> bool,
    ) -> impl Future<Output = S::Output> {
        poll_fn(move |cx| {
            self.set_mark(Ending::Panicked);
            let poll = section.as_mut().poll(cx);
            match &poll {
                Poll::Pending => self.set_mark(Ending::Cancelled),
                Poll::Ready(output) if has_failed(output) => self.set_mark(Ending::Failed),
                Poll::Ready(_) => *self.mark = None,
            }
            poll
        })
    }

    fn set_mark(&mut self, ending: Ending) {
        *self.mark = Some(Interrupted::new(ending, self.location));
    }
}
