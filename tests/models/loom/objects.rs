//! The lifetime of every atomic and every slot.
//!
//! Each of them names an [`Object`], which outlives it. Its end counts as a write, so loom reports
//! a use that does not happen before it. A use or an end after it finds the object dead.
//!
//! Loom sees the objects only while threads are [`racing`]. What one thread does alone, before and
//! after that, has one outcome, and runs far faster on plain values.

use std::cell::{Cell, RefCell};

use loom::sync::atomic::AtomicU64;

use crate::loads::Loads;

const MAX_OBJECTS: usize = 256;

#[derive(Default)]
pub struct Object {
    is_alive: Cell<bool>,
    /// Whether it is an atomic that is not part of a lock.
    pub is_in_cell: Cell<bool>,
    /// An atomic's value while loom does not have it, and `None` for a [`UnsafeCell`].
    pub bits: Cell<Option<u64>>,
    /// Each thread that is inside an operation has a borrow.
    shadow: RefCell<Option<Shadow>>,
}

/// What loom sees of an object.
pub enum Shadow {
    Atomic(AtomicU64, Loads),
    Plain(loom::cell::UnsafeCell<()>),
}

// Loom runs all the threads of a model on one real thread.
thread_local! {
    static OBJECTS: Cell<&'static [Object]> = const { Cell::new(&[]) };
    static MADE: Cell<usize> = const { Cell::new(0) };
    static IS_RACING: Cell<bool> = const { Cell::new(false) };
}

pub fn is_racing() -> bool {
    IS_RACING.get()
}

/// How many objects are alive.
pub fn cells() -> usize {
    live_objects().count()
}

fn live_objects() -> impl Iterator<Item = &'static Object> {
    OBJECTS.get()[..MADE.get()].iter().filter(|object| object.is_alive.get())
}

/// Runs one execution of a model, and checks that it ends every object that it makes.
pub fn without_leaks(execution: impl FnOnce()) {
    // The last execution's objects are used again, unless it has failed.
    if OBJECTS.get().is_empty() || MADE.replace(0) > 0 {
        OBJECTS.set(Vec::leak((0..MAX_OBJECTS).map(|_| Object::default()).collect()));
    }
    IS_RACING.set(false);
    execution();
    assert_eq!(cells(), 0, "cells leaked");
    MADE.set(0);
}

/// Runs `race`, which starts threads and waits for them. No thread may be started elsewhere.
pub fn racing<R>(race: impl FnOnce() -> R) -> R {
    IS_RACING.set(true);
    live_objects().for_each(Object::show_to_loom);
    let result = race();
    live_objects().for_each(Object::take_from_loom);
    IS_RACING.set(false);
    result
}

impl Object {
    pub fn new(bits: Option<u64>) -> &'static Self {
        let object = &OBJECTS.get()[MADE.replace(MADE.get() + 1)];
        object.is_alive.set(true);
        object.is_in_cell.set(false);
        object.bits.set(bits);
        if IS_RACING.get() {
            object.show_to_loom();
        }
        object
    }

    pub fn with<R>(&self, access: impl FnOnce(Option<&Shadow>) -> R) -> R {
        assert!(self.is_alive.get(), "use after free");
        access(self.shadow.borrow().as_ref())
    }

    fn show_to_loom(&self) {
        let atomic =
            self.bits.get().map(|bits| Shadow::Atomic(AtomicU64::new(bits), Loads::default()));
        self.shadow.replace(atomic.or_else(|| {
            let cell = loom::cell::UnsafeCell::new(());
            // Loom would take a cell's making to be as old as the thread's last operation.
            cell.with_mut(|_| ());
            Some(Shadow::Plain(cell))
        }));
    }

    /// Loom checks that every use so far happens before this.
    pub fn take_from_loom(&self) {
        match self.shadow.try_borrow_mut().expect("freed while in use").take() {
            Some(Shadow::Atomic(mut atomic, _)) => {
                self.bits.set(Some(atomic.with_mut(|bits| *bits)))
            }
            Some(Shadow::Plain(cell)) => cell.with_mut(|_| ()),
            None => {}
        }
    }

    pub fn end(&self) {
        if !std::thread::panicking() {
            assert!(self.is_alive.replace(false), "double free");
            self.take_from_loom();
        }
    }
}
