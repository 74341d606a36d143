//! The mark, which lives under the lock beside the data, and the two things that write it.

use core::future::poll_fn;
use core::ops::{Deref, DerefMut};
use core::panic::Location;
use core::pin::Pin;
use core::task::Poll;

use crate::api::section::{Ending, Interrupted};

pub(super) struct Marked<T: ?Sized> {
    mark: Mark,
    pub(super) data: T,
}

/// An `Option<Interrupted>`, taken apart so that a [`Section`] can keep notes in its padding.
struct Mark {
    location: Option<&'static Location<'static>>,
    ending: Ending,
    /// The other half of [`Section::found_at`].
    found_ending: Ending,
    /// A panic that was unwinding before the [`Section`] began is not that section's.
    began_in_panic: bool,
}

impl Mark {
    #[inline]
    fn set(&mut self, ending: Ending, location: &'static Location<'static>) {
        (self.ending, self.location) = (ending, Some(location));
    }
}

impl<T> Marked<T> {
    pub(super) const fn new(data: T) -> Self {
        let ending = Ending::Unfinished;
        let mark = Mark { location: None, ending, found_ending: ending, began_in_panic: false };
        Self { mark, data }
    }
}

impl<T: ?Sized> Marked<T> {
    pub(super) fn mark(&self) -> Option<Interrupted> {
        self.mark.location.map(|location| Interrupted::new(self.mark.ending, location))
    }

    /// Starts a section that is a closure.
    pub(super) fn begin(&mut self, location: &'static Location<'static>) -> (Witness<'_>, &mut T) {
        // The closure may panic as soon as it is called.
        self.mark.set(Ending::Panicked, location);
        (Witness { mark: &mut self.mark, location }, &mut self.data)
    }
}

/// Gives `guard` back, unless its mutex is marked.
pub(super) fn unmarked<T: ?Sized, G: Deref<Target = Marked<T>>>(
    guard: G,
) -> Result<G, Interrupted> {
    guard.mark().map_or(Ok(guard), Err)
}

/// Keeps the mark at what would be true if a closure's section never went further.
///
/// Asking `thread::panicking` in a destructor would instead blame a section that is dropped while
/// some other code unwinds.
pub(super) struct Witness<'a> {
    mark: &'a mut Mark,
    location: &'static Location<'static>,
}

impl Witness<'_> {
    #[inline]
    pub(super) fn finish(self) {
        self.mark.location = None;
    }

    /// Runs a section, which finishes unless `has_failed` says so of its output. It is borrowed, as
    /// each `async` layer that owned it would store it once more.
    pub(super) fn until_done<S: Future>(
        self,
        mut section: Pin<&mut S>,
        has_failed: impl Fn(&S::Output) -> bool,
    ) -> impl Future<Output = S::Output> {
        poll_fn(move |cx| {
            self.mark.set(Ending::Panicked, self.location);
            let poll = section.as_mut().poll(cx);
            match &poll {
                Poll::Pending => self.mark.ending = Ending::Cancelled,
                Poll::Ready(output) if has_failed(output) => self.mark.ending = Ending::Failed,
                Poll::Ready(_) => self.mark.location = None,
            }
            poll
        })
    }
}

/// A guard whose mutex is marked from the start, until it finishes.
pub(super) struct Section<T: ?Sized, G: DerefMut<Target = Marked<T>>> {
    pub(super) guard: G,
    /// The location of the mark that this section's own replaced.
    found_at: Option<&'static Location<'static>>,
}

impl<T: ?Sized, G: DerefMut<Target = Marked<T>>> Section<T, G> {
    pub(super) fn begin(mut guard: G, location: &'static Location<'static>) -> Self {
        let mark = &mut guard.mark;
        let found_at = mark.location;
        mark.found_ending = mark.ending;
        mark.began_in_panic = is_panicking();
        mark.set(Ending::Unfinished, location);
        Self { guard, found_at }
    }

    pub(super) fn unless_marked(
        guard: G,
        location: &'static Location<'static>,
    ) -> Result<Self, Interrupted> {
        unmarked(guard).map(|guard| Self::begin(guard, location))
    }

    /// The mark that the mutex had when this section began.
    pub(super) fn found(&self) -> Option<Interrupted> {
        self.found_at.map(|location| Interrupted::new(self.guard.mark.found_ending, location))
    }

    pub(super) fn finish(mut self) {
        self.guard.mark.location = None;
    }
}

impl<T: ?Sized, G: DerefMut<Target = Marked<T>>> Drop for Section<T, G> {
    fn drop(&mut self) {
        let mark = &mut self.guard.mark;
        if mark.location.is_some() && is_panicking() && !mark.began_in_panic {
            mark.ending = Ending::Panicked;
        }
    }
}

#[cfg(feature = "std")]
use std::thread::panicking as is_panicking;

#[cfg(not(feature = "std"))]
fn is_panicking() -> bool {
    false
}
