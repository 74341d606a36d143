//! The two kinds of atomic word, a node and `TAIL`, and how their values are packed.

use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering;
use core::task::Waker;

use super::cell_ptr::CellPtr;
use crate::sys::{AtomicPtr, Plain};

/// The name of a node: a heap cell, or the sentinel inside the queue. The sentinel's name is not
/// its address, so a queue that nobody borrows may move.
#[derive(Clone, Copy)]
pub(super) struct Node(pub(super) Option<CellPtr<Word>>);

impl Node {
    pub(super) const SENTINEL: Self = Self(None);

    #[inline]
    pub(super) fn new() -> Self {
        Self(Some(CellPtr::new(Word::new(Value::Nil))))
    }

    #[inline]
    pub(super) fn is_sentinel(self) -> bool {
        self.0.is_none()
    }

    #[inline]
    fn pack(self) -> *mut () {
        self.0.map_or(ptr::null_mut(), |cell| cell.as_ptr().as_ptr())
    }

    #[inline]
    fn unpack(ptr: *mut ()) -> Self {
        Self(NonNull::new(ptr).map(CellPtr::from_ptr))
    }
}

/// A cell that holds a waker.
pub(super) type Slot = CellPtr<Plain<Waker>>;

/// The paper's `&go`: what to do when there is news for a successor. It stays packed, since most
/// code only passes it on.
#[derive(Clone, Copy)]
pub(super) struct Flag(NonNull<()>);

/// What a [`Flag`] stands for.
pub(super) enum Go {
    /// Wake this waker.
    Slot(Slot),
    /// Run the steps of this reserved seat. The pointer is one count of an `Arc<Reservation>`.
    Reserved(*mut ()),
}

impl Flag {
    #[inline]
    pub(super) fn slot(slot: Slot) -> Self {
        Self(slot.as_ptr())
    }

    pub(super) fn reserved(reservation: NonNull<()>) -> Self {
        Self(reservation.map_addr(|addr| addr | RESERVED))
    }

    #[inline]
    pub(super) fn go(self) -> Go {
        match self.0.addr().get() & RESERVED {
            0 => Go::Slot(CellPtr::from_ptr(self.0)),
            _ => Go::Reserved(self.0.as_ptr().map_addr(|addr| addr - RESERVED)),
        }
    }
}

/// What a node holds. The table in the [parent module](super) gives the meanings.
#[derive(Clone, Copy)]
pub(super) enum Value {
    Nil,
    Token,
    Flag(Flag),
    Gone(Node),
    Kept(Node),
}

// A value with neither of the two lowest bits set is a flag, or `Nil` if it is null.
const TAG_BITS: usize = 0b011;
const TOKEN: usize = 0b001;
const GONE: usize = 0b010;
const KEPT: usize = 0b011;
/// Tells the two kinds of flag apart.
const RESERVED: usize = 0b100;

impl Value {
    #[inline]
    pub(super) fn flag(self) -> Option<Flag> {
        match self {
            Self::Flag(flag) => Some(flag),
            _ => None,
        }
    }

    #[inline]
    fn pack(self) -> *mut () {
        match self {
            Self::Nil => ptr::null_mut(),
            Self::Token => ptr::without_provenance_mut(TOKEN),
            Self::Flag(flag) => flag.0.as_ptr(),
            Self::Gone(pred) => pred.pack().map_addr(|addr| addr + GONE),
            Self::Kept(pred) => pred.pack().map_addr(|addr| addr + KEPT),
        }
    }

    #[inline]
    fn unpack(packed: *mut ()) -> Self {
        let pred = || Node::unpack(packed.map_addr(|addr| addr & !TAG_BITS));
        match packed.addr() & TAG_BITS {
            TOKEN => Self::Token,
            GONE => Self::Gone(pred()),
            KEPT => Self::Kept(pred()),
            _ => NonNull::new(packed).map_or(Self::Nil, |flag| Self::Flag(Flag(flag))),
        }
    }
}

/// An atomic [`Value`].
pub(super) struct Word(AtomicPtr<()>);

impl Word {
    pub(super) const fn nil() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }

    #[inline]
    pub(super) fn new(value: Value) -> Self {
        Self(AtomicPtr::from(value.pack()))
    }

    #[inline]
    pub(super) fn load(&self, order: Ordering) -> Value {
        Value::unpack(self.0.load(order))
    }

    #[inline]
    pub(super) fn store(&self, new: Value, order: Ordering) {
        self.0.store(new.pack(), order);
    }

    #[inline]
    pub(super) fn swap(&self, new: Value, order: Ordering) -> Value {
        Value::unpack(self.0.swap(new.pack(), order))
    }

    /// One compare-and-swap. A failure orders nothing.
    #[inline]
    pub(super) fn replace(&self, old: Value, new: Value, order: Ordering) -> bool {
        self.0.compare_exchange(old.pack(), new.pack(), order, Ordering::Relaxed).is_ok()
    }
}

/// The paper's `TAIL`: the last node, or `None` while the lock is free and the queue empty.
pub(super) struct Tail(AtomicPtr<()>);

/// No cell has this address: cells are aligned.
const FREE: *mut () = ptr::without_provenance_mut(1);

impl Tail {
    pub(super) const fn free() -> Self {
        Self(AtomicPtr::new(FREE))
    }

    #[inline]
    pub(super) fn load(&self, order: Ordering) -> Option<Node> {
        Self::unpack(self.0.load(order))
    }

    #[inline]
    pub(super) fn swap(&self, new: Node, order: Ordering) -> Option<Node> {
        Self::unpack(self.0.swap(new.pack(), order))
    }

    /// One compare-and-swap. A failure orders nothing.
    #[inline]
    pub(super) fn replace(&self, old: Option<Node>, new: Option<Node>, order: Ordering) -> bool {
        let (old, new) = (old.map_or(FREE, Node::pack), new.map_or(FREE, Node::pack));
        self.0.compare_exchange(old, new, order, Ordering::Relaxed).is_ok()
    }

    #[inline]
    fn unpack(packed: *mut ()) -> Option<Node> {
        (packed != FREE).then(|| Node::unpack(packed))
    }
}
