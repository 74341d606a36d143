//! `src/sys/mod.rs` with every shared-memory operation counted, and shown to an observer.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::atomic::{self, Ordering};

pub(crate) use std::sync::Arc;

pub(crate) use crate::access::{Access, LockKind};
pub(crate) use crate::executor;
pub(crate) use crate::limits::{MAX_OVERTAKES, READS_PER_OVERTAKE};
use crate::packing::{BARGING, FREE};
pub(crate) use crate::spin::{Spin, spin};

/// Totals for this thread.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Counts {
    pub loads: usize,
    /// Stores and read-modify-writes, failed ones included.
    pub writes: usize,
    /// Live words on the heap, and live [`UnsafeCell`]s.
    pub cells: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operation {
    Load,
    Store,
    Swap,
    /// A compare-and-swap.
    Replace,
}

/// A finished operation on a word. One that wrote nothing has `new == old`.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub access: Operation,
    pub word: *const AtomicPtr<()>,
    pub old: usize,
    pub new: usize,
}

/// What can happen to a waiter, apart from a [`Step`] on its mailbox.
#[derive(Clone, Copy, Debug)]
pub enum Touch {
    Made,
    Signalled { old: u32, change: u32 },
    PlaceUsed,
    Freed,
}

pub trait Observer {
    /// Comes before every operation. Other processes may run before it returns.
    fn before(&self);
    fn after(&self, step: Step);
    /// A node was made (`true`) or freed.
    fn node(&self, made: bool);
    /// An operation on a number that lies in a lock has finished.
    fn number(&self, _number: *const AtomicU32, _old: u32, _new: u32) {}
    /// Something has happened to the process whose mailbox was made `nth`.
    fn waiter(&self, _nth: u32, _event: Touch) {}
}

thread_local! {
    static COUNTS: Cell<Counts> = Cell::default();
    /// How many mailboxes have been made. The rest of a waiter is made just after its own.
    static MAILBOXES: Cell<u32> = const { Cell::new(0) };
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

fn begin(access: Operation) {
    observe(|observer| observer.before());
    count(|counts| match access {
        Operation::Load => counts.loads += 1,
        _ => counts.writes += 1,
    });
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Purpose {
    Tail,
    /// Any other word in a lock, so `next_in` too.
    Sentinel,
    Node,
    Mailbox,
}

pub(crate) struct AtomicPtr<T> {
    atomic: atomic::AtomicPtr<T>,
    pub purpose: Purpose,
    /// For a mailbox, which one it is.
    pub nth: u32,
}

impl AtomicPtr<()> {
    #[allow(ptr_to_integer_transmute_in_consts, reason = "it only runs at run time")]
    pub(crate) const fn new(value: *mut ()) -> Self {
        // SAFETY: a queue starts with plain numbers in its words.
        let purpose = match unsafe { std::mem::transmute::<*mut (), usize>(value) } {
            FREE | BARGING => Purpose::Tail,
            _ => Purpose::Sentinel,
        };
        Self { atomic: atomic::AtomicPtr::new(value), purpose, nth: 0 }
    }

    /// The value, without taking a step.
    pub fn peek(&self) -> usize {
        self.atomic.load(Ordering::Relaxed).addr()
    }

    fn step<R>(&self, access: Operation, operation: impl FnOnce() -> R) -> R {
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
        self.step(Operation::Load, || self.atomic.load(order))
    }

    pub(crate) fn store(&self, new: *mut (), order: Ordering) {
        self.step(Operation::Store, || self.atomic.store(new, order));
    }

    pub(crate) fn swap(&self, new: *mut (), order: Ordering) -> *mut () {
        self.step(Operation::Swap, || self.atomic.swap(new, order))
    }

    pub(crate) fn compare_exchange(
        &self,
        old: *mut (),
        new: *mut (),
        success: Ordering,
        failure: Ordering,
    ) -> Result<*mut (), *mut ()> {
        self.step(Operation::Replace, || self.atomic.compare_exchange(old, new, success, failure))
    }
}

impl From<*mut ()> for AtomicPtr<()> {
    /// A node starts as nil, and a mailbox with its owner's flag.
    fn from(value: *mut ()) -> Self {
        count(|counts| counts.cells += 1);
        let purpose = if value.is_null() { Purpose::Node } else { Purpose::Mailbox };
        if purpose == Purpose::Node {
            observe(|observer| observer.node(true));
        } else {
            MAILBOXES.set(MAILBOXES.get() + 1);
            observe(|observer| observer.waiter(MAILBOXES.get(), Touch::Made));
        }
        Self { atomic: atomic::AtomicPtr::new(value), purpose, nth: MAILBOXES.get() }
    }
}

impl<T> Drop for AtomicPtr<T> {
    fn drop(&mut self) {
        match self.purpose {
            Purpose::Node => observe(|observer| observer.node(false)),
            Purpose::Mailbox => observe(|observer| observer.waiter(self.nth, Touch::Freed)),
            Purpose::Tail | Purpose::Sentinel => return,
        }
        count(|counts| counts.cells -= 1);
    }
}

pub(crate) struct AtomicUsize(atomic::AtomicUsize);

impl AtomicUsize {
    pub(crate) fn new(value: usize) -> Self {
        Self(value.into())
    }

    pub(crate) fn fetch_add(&self, amount: usize, order: Ordering) -> usize {
        begin(Operation::Swap);
        self.0.fetch_add(amount, order)
    }

    pub(crate) fn fetch_and(&self, mask: usize, order: Ordering) -> usize {
        begin(Operation::Swap);
        self.0.fetch_and(mask, order)
    }
}

/// A number, and the waiter whose signals it is, if it is not part of a lock.
pub(crate) struct AtomicU32(atomic::AtomicU32, Option<u32>);

impl AtomicU32 {
    pub(crate) const fn new(value: u32) -> Self {
        Self(atomic::AtomicU32::new(value), None)
    }

    fn peek(&self) -> u32 {
        self.0.load(Ordering::Relaxed)
    }

    fn step<R>(&self, access: Operation, operation: impl FnOnce() -> R) -> R {
        begin(access);
        let (old, result, new) = (self.peek(), operation(), self.peek());
        let change = new.wrapping_sub(old);
        observe(|observer| match self.1 {
            Some(nth) => observer.waiter(nth, Touch::Signalled { old, change }),
            None => observer.number(self, old, new),
        });
        result
    }

    pub(crate) fn load(&self, order: Ordering) -> u32 {
        self.step(Operation::Load, || self.0.load(order))
    }

    pub(crate) fn store(&self, new: u32, order: Ordering) {
        self.step(Operation::Store, || self.0.store(new, order));
    }

    pub(crate) fn fetch_add(&self, amount: u32, order: Ordering) -> u32 {
        self.step(Operation::Swap, || self.0.fetch_add(amount, order))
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
        self.step(Operation::Replace, || self.0.compare_exchange(old, new, success, failure))
    }
}

impl From<u32> for AtomicU32 {
    fn from(value: u32) -> Self {
        Self(value.into(), Some(MAILBOXES.get()))
    }
}

pub(crate) struct UnsafeCell<T>(std::cell::UnsafeCell<T>, Counted);

/// Knows the latest mailbox at the time that it was made.
struct Counted(u32);

impl Drop for Counted {
    fn drop(&mut self) {
        count(|counts| counts.cells -= 1);
    }
}

impl<T> UnsafeCell<T> {
    pub(crate) fn new(value: T) -> Self {
        count(|counts| counts.cells += 1);
        Self(std::cell::UnsafeCell::new(value), Counted(MAILBOXES.get()))
    }

    pub(crate) fn into_inner(self) -> T {
        self.0.into_inner()
    }

    pub(crate) fn with_mut<R>(&self, access: impl FnOnce(*mut T) -> R) -> R {
        observe(|observer| observer.waiter(self.1.0, Touch::PlaceUsed));
        access(self.0.get())
    }
}

/// A wake is the paper's write to a go flag, so it counts as one.
pub fn wake_step() {
    begin(Operation::Store);
}
