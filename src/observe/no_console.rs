//! Stands in for `console` while the `tracing` feature is off. Every type is empty.

use crate::sys::{Access, LockKind};

#[derive(Default)]
pub(crate) struct CountedRead {}

pub(crate) struct Resource;

impl Resource {
    pub(crate) const fn new(_: LockKind) -> Self {
        Self
    }

    #[cfg(feature = "std")]
    pub(crate) fn copy_origin(&mut self, _: &Self) {}

    pub(crate) fn release(&self) {}

    pub(crate) fn release_shared(&self, _: &CountedRead) {}

    pub(crate) fn downgrade(&self, _: &mut CountedRead) {}
}

#[derive(Default)]
pub(crate) struct Operation {}

impl Operation {
    pub(crate) fn pending(&mut self, _: &Resource, _: Access) {}

    pub(crate) fn acquired(&mut self, _: &Resource) {}

    pub(crate) fn acquired_shared(&mut self, _: &Resource, _: &mut CountedRead) {}

    pub(crate) fn leave(&mut self) -> impl Sized + use<> {}
}
