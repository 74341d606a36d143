//! Stands in for `diagnostics::hooks` while that feature is off. Every type is empty.

#![cfg_attr(not(feature = "std"), allow(dead_code, reason = "some hooks are only for `std`"))]

use core::fmt::{self, Display};
use core::marker::PhantomData;
use core::task::Waker;

use crate::sys::{Access, LockKind};

#[derive(Clone, Copy)]
pub(crate) struct Caller;

impl Caller {
    pub(crate) fn here() -> Self {
        Self
    }

    pub(crate) fn formatting() -> Self {
        Self
    }

    pub(crate) fn blocking(self) -> Self {
        Self
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Clue;

impl Display for Clue {
    fn fmt(&self, _: &mut fmt::Formatter<'_>) -> fmt::Result {
        Ok(())
    }
}

#[derive(Default)]
pub(crate) struct TrackedRead {}

pub(crate) struct TrackedCall;

impl TrackedCall {
    pub(crate) fn new(_: Caller, _: Access) -> Self {
        Self
    }

    pub(crate) fn called_by(&mut self, _: Caller) {}

    pub(crate) fn set_owned(&mut self, _: bool) {}
}

/// It has no reference, which would take a register even to an empty type.
pub(crate) struct Joiner<'a>(PhantomData<&'a mut TrackedCall>);

impl Joiner<'_> {
    #[inline(always)]
    pub(crate) fn join<R>(self, line_2: impl FnOnce() -> R) -> R {
        line_2()
    }
}

pub(crate) struct Tracker;

impl Tracker {
    pub(crate) const fn new(_: LockKind) -> Self {
        Self
    }

    pub(crate) fn copy_origin(&mut self, _: &Self) {}

    pub(crate) fn stand_for_key(&mut self, _: &Self, _: u64) {}

    pub(crate) fn set_name(&mut self, _: impl Display) {}

    pub(crate) fn clue(&self) -> Clue {
        Clue
    }

    pub(crate) fn asks(&self, _: &mut TrackedCall, _: &Waker) {}

    pub(crate) fn joiner<'a>(&'a self, _: &'a mut TrackedCall) -> Joiner<'a> {
        Joiner(PhantomData)
    }

    pub(crate) fn pending(&self, _: &mut TrackedCall, _: bool) {}

    pub(crate) fn leave(&self, _: &mut TrackedCall) {}

    pub(crate) fn acquired(&self, _: &mut TrackedCall) {}

    pub(crate) fn acquired_shared(&self, _: &mut TrackedCall, _: &mut TrackedRead) {}

    pub(crate) fn release(&self, _: usize) {}

    pub(crate) fn release_shared(&self, _: &TrackedRead, _: usize) {}

    pub(crate) fn downgrade(&self, _: &mut TrackedRead) {}

    #[cfg(feature = "tokio")]
    pub(crate) fn spawn<F>(
        &self,
        section: F,
        _: &'static core::panic::Location<'static>,
    ) -> tokio::task::JoinHandle<F::Output>
    where
        F: Future<Output: Send + 'static> + Send + 'static,
    {
        tokio::spawn(section)
    }
}
