//! The core's seam for diagnostics, with nobody watching, whatever the features.

#![allow(dead_code, reason = "it mirrors the whole seam")]

pub struct Caller;
pub struct Observer;
pub struct Waiter;
#[derive(Default)]
pub struct Share {}
pub struct Joiner<'a>(std::marker::PhantomData<&'a ()>);

pub enum Access {
    Lock,
    Read,
    Write,
}

impl Caller {
    #[cfg(feature = "std")]
    pub fn blocking(self) -> Self {
        self
    }
}

pub enum LockKind {
    Mutex,
    RwLock,
}

impl Observer {
    pub const fn new(_: LockKind) -> Self {
        Self
    }

    pub fn release(&self, _: &impl Sized, unlock: impl FnOnce()) {
        unlock();
    }

    pub fn release_shared(&self, _: &mut Share, unlock: impl FnOnce()) {
        unlock();
    }

    pub fn downgrade(&self, _: &mut Share, downgrade: impl FnOnce()) {
        downgrade();
    }
}

impl Waiter {
    pub fn new(_: Caller, _: Access) -> Self {
        Self
    }

    pub fn called_by(&mut self, _: Caller) {}

    pub fn joiner(&mut self, _: &Observer) -> Joiner<'_> {
        Joiner(std::marker::PhantomData)
    }

    pub fn asks(&mut self, _: &Observer, _: &std::task::Waker) {}

    pub fn owning(&mut self, _: bool) -> &mut Self {
        self
    }

    pub fn pending(&mut self, _: &Observer, _: Access, _: bool) {}

    pub fn acquired(&mut self, _: &Observer) {}

    pub fn acquired_shared(&mut self, _: &Observer, _: &mut Share) {}

    pub fn leave(&mut self, _: &Observer) -> impl Sized + use<> {}
}

impl Joiner<'_> {
    pub fn join<R>(self, line_2: impl FnOnce() -> R) -> R {
        line_2()
    }
}
