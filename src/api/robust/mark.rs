//! The mark, which is stored under the lock beside the data.
//!
//! A section sets the mark when it begins and clears it when it finishes. Nobody else can see the
//! mark in between, and a section that stops in any other way leaves it set.

use core::ops::Deref;
use core::panic::Location;

use crate::api::section::{Ending, Interrupted};

pub(super) struct Marked<T: ?Sized> {
    pub(super) mark: Option<Interrupted>,
    pub(super) data: T,
}

impl<T> Marked<T> {
    pub(super) const fn new(data: T) -> Self {
        Self { mark: None, data }
    }
}

impl<T: ?Sized> Marked<T> {
    pub(super) fn set_mark(&mut self, ending: Ending, location: &'static Location<'static>) {
        self.mark = Some(Interrupted::new(ending, location));
    }
}

/// Gives `guard` back, unless its mutex is marked.
pub(super) fn unmarked<T: ?Sized, G>(guard: G) -> Result<G, Interrupted>
where
    G: Deref<Target = Marked<T>>,
{
    match guard.mark {
        Some(mark) => Err(mark),
        None => Ok(guard),
    }
}
