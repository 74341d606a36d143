//! `src/sys/mod.rs` over loom, with a lifetime for every atomic and every slot.
//!
//! An object is an index into a registry that outlives it. Its end counts as a write, so loom
//! reports a use that does not happen before it. A use or an end after it finds it dead.

use std::cell::{Cell, RefCell, UnsafeCell};
use std::marker::PhantomData;
use std::rc::Rc;
use std::sync::atomic::Ordering;

pub(crate) use loom::sync::Arc;
pub(crate) use loom::sync::atomic::AtomicUsize;
pub(crate) use std::sync::atomic::AtomicU32;

pub(crate) use crate::executor;
pub(crate) use crate::spin::{Spin, spin};

struct Object {
    atomic: UnsafeCell<loom::sync::atomic::AtomicPtr<()>>,
    plain: loom::cell::UnsafeCell<()>,
    alive: Cell<bool>,
}

thread_local! {
    // Loom runs all the threads of a model on one real thread.
    static OBJECTS: RefCell<Vec<Rc<Object>>> = const { RefCell::new(Vec::new()) };
}

/// Runs one execution of a model, and checks that it ends every object that it makes.
pub fn without_leaks(execution: impl FnOnce()) {
    OBJECTS.take();
    execution();
    let leaked = OBJECTS.take().iter().filter(|object| object.alive.get()).count();
    assert_eq!(leaked, 0, "cells leaked");
}

struct Name {
    index: Cell<Option<usize>>,
}

impl Name {
    const fn unregistered() -> Self {
        Self { index: Cell::new(None) }
    }

    fn register(&self, value: *mut ()) {
        let object = Object {
            atomic: UnsafeCell::new(value.into()),
            plain: loom::cell::UnsafeCell::new(()),
            alive: Cell::new(true),
        };
        self.index.set(Some(OBJECTS.with_borrow(Vec::len)));
        OBJECTS.with_borrow_mut(|objects| objects.push(Rc::new(object)));
    }

    fn object(&self) -> Rc<Object> {
        let index = self.index.get().expect("a registered object");
        let object = OBJECTS.with_borrow(|objects| Rc::clone(&objects[index]));
        assert!(object.alive.get(), "use after free, or double free");
        object
    }

    /// Loom may switch threads inside `access`, so the object has to be alive after it too.
    fn with<R>(&self, access: impl FnOnce(&Object) -> R) -> R {
        let object = self.object();
        let result = access(&object);
        assert!(object.alive.get(), "freed while in use");
        result
    }
}

impl Drop for Name {
    fn drop(&mut self) {
        if self.index.get().is_none() || std::thread::panicking() {
            return;
        }
        let object = self.object();
        object.alive.set(false);
        object.plain.with_mut(|_| ());
        // SAFETY: another thread is inside an operation on it only if the protocol is wrong, and
        // then that thread fails the model as soon as it resumes.
        unsafe { &mut *object.atomic.get() }.with_mut(|_| ());
    }
}

pub(crate) struct AtomicPtr<T> {
    name: Name,
    initial: *mut (),
    pointee: PhantomData<T>,
}

// SAFETY: only one real thread ever sees it.
unsafe impl<T> Send for AtomicPtr<T> {}
// SAFETY: as above.
unsafe impl<T> Sync for AtomicPtr<T> {}

impl AtomicPtr<()> {
    /// Loom has no `const` atomics, so this one is made at its first use. A model sees to it
    /// that this comes before its threads start.
    pub(crate) const fn new(initial: *mut ()) -> Self {
        Self { name: Name::unregistered(), initial, pointee: PhantomData }
    }

    fn with<R>(&self, access: impl FnOnce(&loom::sync::atomic::AtomicPtr<()>) -> R) -> R {
        if self.name.index.get().is_none() {
            self.name.register(self.initial);
        }
        // SAFETY: as in `Name::drop`.
        self.name.with(|object| access(unsafe { &*object.atomic.get() }))
    }

    pub(crate) fn into_inner(self) -> *mut () {
        // SAFETY: loom checks that every write happens before this.
        self.with(|atomic| unsafe { atomic.unsync_load() })
    }

    pub(crate) fn load(&self, order: Ordering) -> *mut () {
        self.with(|atomic| atomic.load(order))
    }

    pub(crate) fn store(&self, new: *mut (), order: Ordering) {
        self.with(|atomic| atomic.store(new, order));
    }

    pub(crate) fn swap(&self, new: *mut (), order: Ordering) -> *mut () {
        self.with(|atomic| atomic.swap(new, order))
    }

    pub(crate) fn compare_exchange(
        &self,
        old: *mut (),
        new: *mut (),
        success: Ordering,
        failure: Ordering,
    ) -> Result<*mut (), *mut ()> {
        self.with(|atomic| atomic.compare_exchange(old, new, success, failure))
    }
}

impl From<*mut ()> for AtomicPtr<()> {
    fn from(initial: *mut ()) -> Self {
        let atomic = Self::new(initial);
        atomic.name.register(initial);
        atomic
    }
}

pub(crate) struct Plain<T> {
    name: Name,
    value: UnsafeCell<T>,
}

impl<T> Plain<T> {
    pub(crate) fn new(value: T) -> Self {
        let name = Name::unregistered();
        name.register(std::ptr::null_mut());
        // Loom would take a cell's making to be as old as the thread's last operation.
        name.with(|object| object.plain.with_mut(|_| ()));
        Self { name, value: UnsafeCell::new(value) }
    }

    pub(crate) fn into_inner(self) -> T {
        drop(self.name);
        self.value.into_inner()
    }

    pub(crate) fn with_mut<R>(&self, access: impl FnOnce(*mut T) -> R) -> R {
        self.name.with(|object| object.plain.with_mut(|_| access(self.value.get())))
    }
}
