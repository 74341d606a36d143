//! The core's seam for diagnostics, with nobody watching, whatever the features.

pub struct Caller;
pub struct Observer;
pub struct Waiter;
pub struct Joiner<'a>(std::marker::PhantomData<&'a ()>);

#[cfg(feature = "std")]
impl Caller {
    pub fn blocking(self) -> Self {
        self
    }
}

impl Observer {
    pub const fn new() -> Self {
        Self
    }

    pub fn release(&self, unlock: impl FnOnce()) {
        unlock();
    }
}

impl Waiter {
    pub fn new(_: Caller) -> Self {
        Self
    }

    pub fn called_by(&mut self, _: Caller) {}

    pub fn joiner(&mut self) -> Joiner<'_> {
        Joiner(std::marker::PhantomData)
    }

    pub fn pending(&mut self, _: &Observer) {}

    pub fn acquired(&mut self, _: &Observer) {}

    pub fn leave(&mut self, _: &Observer) -> impl Sized + use<> {}
}

impl Joiner<'_> {
    pub fn join<R>(self, _: &Observer, line_2: impl FnOnce() -> R) -> R {
        line_2()
    }
}
