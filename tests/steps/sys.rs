//! `src/sys/mod.rs` with every shared-memory operation counted, and shown to an observer.

use std::cell::{Cell, RefCell, UnsafeCell};
use std::rc::Rc;
use std::sync::atomic::{self, Ordering};

pub(crate) use std::sync::Arc;

pub(crate) use crate::executor;
use crate::packing::{BARGING, FREE};
pub(crate) use crate::spin::{Spin, spin};

/// Totals for this thread.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Counts {
    pub loads: usize,
    /// Stores and read-modify-writes, failed ones included.
    pub writes: usize,
    /// Live words on the heap, and live [`Plain`]s.
    pub cells: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Access {
    Load,
    Store,
    Swap,
    /// A compare-and-swap.
    Replace,
}

/// A finished operation on a word. One that wrote nothing has `new == old`.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub access: Access,
    pub word: *const AtomicPtr<()>,
    pub old: usize,
    pub new: usize,
}

pub trait Observer {
    /// Comes before every operation. Other processes may run before it returns.
    fn before(&self);
    fn after(&self, step: Step);
    /// A node was made (`true`) or freed.
    fn node(&self, made: bool);
}

thread_local! {
    static COUNTS: Cell<Counts> = Cell::default();
    pub static OBSERVER: RefCell<Option<Rc<dyn Observer>>> = const { RefCell::new(None) };
}

pub fn counts() -> Counts {
    COUNTS.get()
}

fn count(change: impl FnOnce(&mut Counts)) {
    let mut counts = COUNTS.get();
    change(&mut counts);
    COUNTS.set(counts);
}

fn observe(call: impl FnOnce(&dyn Observer)) {
    if let Some(observer) = OBSERVER.with_borrow(Clone::clone) {
        call(&*observer);
    }
}

fn begin(access: Access) {
    observe(|observer| observer.before());
    count(|counts| match access {
        Access::Load => counts.loads += 1,
        _ => counts.writes += 1,
    });
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Purpose {
    Tail,
    Sentinel,
    Node,
    Mailbox,
}

pub(crate) struct AtomicPtr<T> {
    atomic: atomic::AtomicPtr<T>,
    pub purpose: Purpose,
}

impl AtomicPtr<()> {
    #[allow(ptr_to_integer_transmute_in_consts, reason = "it only runs at run time")]
    pub(crate) const fn new(value: *mut ()) -> Self {
        // SAFETY: a queue starts with plain numbers in its words.
        let purpose = match unsafe { std::mem::transmute::<*mut (), usize>(value) } {
            FREE | BARGING => Purpose::Tail,
            _ => Purpose::Sentinel,
        };
        Self { atomic: atomic::AtomicPtr::new(value), purpose }
    }

    /// The value, without taking a step.
    pub fn peek(&self) -> usize {
        self.atomic.load(Ordering::Relaxed).addr()
    }

    fn step<R>(&self, access: Access, operation: impl FnOnce() -> R) -> R {
        begin(access);
        let old = self.peek();
        let result = operation();
        observe(|observer| observer.after(Step { access, word: self, old, new: self.peek() }));
        result
    }

    pub(crate) fn into_inner(self) -> *mut () {
        self.atomic.load(Ordering::Relaxed)
    }

    pub(crate) fn load(&self, order: Ordering) -> *mut () {
        self.step(Access::Load, || self.atomic.load(order))
    }

    pub(crate) fn store(&self, new: *mut (), order: Ordering) {
        self.step(Access::Store, || self.atomic.store(new, order));
    }

    pub(crate) fn swap(&self, new: *mut (), order: Ordering) -> *mut () {
        self.step(Access::Swap, || self.atomic.swap(new, order))
    }

    pub(crate) fn compare_exchange(
        &self,
        old: *mut (),
        new: *mut (),
        success: Ordering,
        failure: Ordering,
    ) -> Result<*mut (), *mut ()> {
        self.step(Access::Replace, || self.atomic.compare_exchange(old, new, success, failure))
    }
}

impl From<*mut ()> for AtomicPtr<()> {
    /// A node starts as nil, and a mailbox with its owner's flag.
    fn from(value: *mut ()) -> Self {
        count(|counts| counts.cells += 1);
        let purpose = if value.is_null() { Purpose::Node } else { Purpose::Mailbox };
        if purpose == Purpose::Node {
            observe(|observer| observer.node(true));
        }
        Self { atomic: atomic::AtomicPtr::new(value), purpose }
    }
}

impl<T> Drop for AtomicPtr<T> {
    fn drop(&mut self) {
        if self.purpose == Purpose::Node {
            observe(|observer| observer.node(false));
        }
        if let Purpose::Node | Purpose::Mailbox = self.purpose {
            count(|counts| counts.cells -= 1);
        }
    }
}

pub(crate) struct AtomicUsize(atomic::AtomicUsize);

impl AtomicUsize {
    pub(crate) fn new(value: usize) -> Self {
        Self(value.into())
    }

    pub(crate) fn fetch_add(&self, amount: usize, order: Ordering) -> usize {
        begin(Access::Swap);
        self.0.fetch_add(amount, order)
    }

    pub(crate) fn fetch_and(&self, mask: usize, order: Ordering) -> usize {
        begin(Access::Swap);
        self.0.fetch_and(mask, order)
    }
}

pub(crate) struct AtomicU32(atomic::AtomicU32);

impl AtomicU32 {
    pub(crate) const fn new(value: u32) -> Self {
        Self(atomic::AtomicU32::new(value))
    }

    fn step<R>(&self, access: Access, operation: impl FnOnce() -> R) -> R {
        begin(access);
        operation()
    }

    pub(crate) fn load(&self, order: Ordering) -> u32 {
        self.step(Access::Load, || self.0.load(order))
    }

    pub(crate) fn store(&self, new: u32, order: Ordering) {
        self.step(Access::Store, || self.0.store(new, order));
    }

    pub(crate) fn fetch_add(&self, amount: u32, order: Ordering) -> u32 {
        self.step(Access::Swap, || self.0.fetch_add(amount, order))
    }

    pub(crate) fn fetch_sub(&self, amount: u32, order: Ordering) -> u32 {
        self.fetch_add(amount.wrapping_neg(), order)
    }

    pub(crate) fn compare_exchange(
        &self,
        old: u32,
        new: u32,
        success: Ordering,
        failure: Ordering,
    ) -> Result<u32, u32> {
        self.step(Access::Replace, || self.0.compare_exchange(old, new, success, failure))
    }

    pub(crate) fn fetch_update(
        &self,
        success: Ordering,
        failure: Ordering,
        mut change: impl FnMut(u32) -> Option<u32>,
    ) -> Result<u32, u32> {
        let mut seen = self.load(failure);
        loop {
            match self.compare_exchange(seen, change(seen).ok_or(seen)?, success, failure) {
                Err(newer) => seen = newer,
                done => return done,
            }
        }
    }
}

impl From<u32> for AtomicU32 {
    fn from(value: u32) -> Self {
        Self::new(value)
    }
}

pub(crate) struct Plain<T>(UnsafeCell<T>, Counted);

struct Counted;

impl Drop for Counted {
    fn drop(&mut self) {
        count(|counts| counts.cells -= 1);
    }
}

impl<T> Plain<T> {
    pub(crate) fn new(value: T) -> Self {
        count(|counts| counts.cells += 1);
        Self(UnsafeCell::new(value), Counted)
    }

    pub(crate) fn into_inner(self) -> T {
        self.0.into_inner()
    }

    pub(crate) fn with_mut<R>(&self, access: impl FnOnce(*mut T) -> R) -> R {
        access(self.0.get())
    }
}

/// A wake is the paper's write to a go flag, so it counts as one.
pub fn wake_step() {
    begin(Access::Store);
}
