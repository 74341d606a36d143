//! The mark, which lives under the lock beside the data, and the two things that write it.

use core::future::poll_fn;
use core::ops::{Deref, DerefMut};
use core::panic::Location;
use core::pin::Pin;

use crate::api::error::{Ending, Interrupted};

pub(super) struct Marked<T: ?Sized> {
    record: Record,
    pub(super) data: T,
}

/// An `Option<Interrupted>`, taken apart so that a [`Section`] can keep notes in its padding.
struct Record {
    location: Option<&'static Location<'static>>,
    ending: Ending,
    /// The other half of [`Section::found_at`].
    found_ending: Ending,
    /// A panic that was unwinding before the [`Section`] began is not that section's.
    began_in_panic: bool,
}

impl Record {
    #[inline]
    fn set(&mut self, ending: Ending, location: &'static Location<'static>) {
        (self.ending, self.location) = (ending, Some(location));
    }
}

impl<T> Marked<T> {
    pub(super) const fn new(data: T) -> Self {
        let ending = Ending::Unfinished;
        let record = Record { location: None, ending, found_ending: ending, began_in_panic: false };
        Self { record, data }
    }
}

impl<T: ?Sized> Marked<T> {
    pub(super) fn mark(&self) -> Option<Interrupted> {
        self.record.location.map(|location| Interrupted::new(self.record.ending, location))
    }

    /// Starts a section that is a closure.
    pub(super) fn begin(&mut self, location: &'static Location<'static>) -> (Witness<'_>, &mut T) {
        // The closure may panic as soon as it is called.
        self.record.set(Ending::Panicked, location);
        (Witness { record: &mut self.record, location }, &mut self.data)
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
    record: &'a mut Record,
    location: &'static Location<'static>,
}

impl Witness<'_> {
    #[inline]
    pub(super) fn finish(self) {
        self.record.location = None;
    }

    /// The section is borrowed, as each `async` layer that owned it would store it once more.
    pub(super) fn until_done<S: Future>(
        self,
        mut section: Pin<&mut S>,
    ) -> impl Future<Output = S::Output> {
        poll_fn(move |cx| {
            self.record.set(Ending::Panicked, self.location);
            let poll = section.as_mut().poll(cx);
            self.record.ending = Ending::Cancelled;
            self.record.location = poll.is_pending().then_some(self.location);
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
        let record = &mut guard.record;
        let found_at = record.location;
        record.found_ending = record.ending;
        record.began_in_panic = is_panicking();
        record.set(Ending::Unfinished, location);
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
        self.found_at.map(|location| Interrupted::new(self.guard.record.found_ending, location))
    }

    pub(super) fn finish(mut self) {
        self.guard.record.location = None;
    }
}

impl<T: ?Sized, G: DerefMut<Target = Marked<T>>> Drop for Section<T, G> {
    fn drop(&mut self) {
        let record = &mut self.guard.record;
        if record.location.is_some() && is_panicking() && !record.began_in_panic {
            record.ending = Ending::Panicked;
        }
    }
}

#[cfg(feature = "std")]
use std::thread::panicking as is_panicking;

#[cfg(not(feature = "std"))]
fn is_panicking() -> bool {
    false
}
