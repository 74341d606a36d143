//! The atomic word that is a node, and how its values are packed.

use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering;
use core::task::Waker;

use super::cell_ptr::CellPtr;
use crate::sys::{AtomicPtr, Plain};

/// The name of a node: a heap cell, or the sentinel inside the queue. The sentinel's name is not
/// its address, so a queue that nobody borrows may move.
#[derive(Clone, Copy, PartialEq)]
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
    pub(super) fn pack(self) -> *mut () {
        self.0.map_or(ptr::null_mut(), |cell| cell.as_ptr().as_ptr())
    }

    #[inline]
    pub(super) fn unpack(ptr: *mut ()) -> Self {
        Self(NonNull::new(ptr).map(CellPtr::from_ptr))
    }
}

/// A cell that holds a waker.
pub(super) type Slot = CellPtr<Plain<Waker>>;

/// How often a slot may be forwarded. Each hop leaves one dead node ahead of its waiter.
pub(super) const MAX_HOPS: usize = 10;

// The four lowest bits of a value, read as a number. Up to `MAX_HOPS` they count a slot's hops.
const TAG_BITS: usize = 0b1111;
const STARVING: usize = 11;
const RESERVED: usize = 12;
const RESERVED_STARVING: usize = 13;
const GONE: usize = 14;
const KEPT: usize = 15;
// Values with no address.
const NIL: usize = 0;
const TOKEN: usize = 1;
const TRYING: usize = 2;
const OPEN: usize = 3;
const SAVED: usize = 4;

#[inline]
fn untagged(packed: *mut ()) -> *mut () {
    packed.map_addr(|addr| addr & !TAG_BITS)
}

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
        Self(reservation).with_tag(RESERVED)
    }

    #[inline]
    pub(super) fn go(self) -> Go {
        match self.tag() {
            ..RESERVED => Go::Slot(CellPtr::from_ptr(self.with_tag(0).0)),
            _ => Go::Reserved(untagged(self.0.as_ptr())),
        }
    }

    /// The address of the slot or the reservation, wherever the flag has been.
    #[inline]
    pub(super) fn id(self) -> usize {
        untagged(self.0.as_ptr()).addr()
    }

    /// Whether anyone but its own waiter put the flag where it is.
    #[inline]
    pub(super) fn has_moved(self) -> bool {
        matches!(self.tag(), 1..=MAX_HOPS)
    }

    /// The flag one node further ahead, if it is a slot with a hop to spare.
    #[inline]
    pub(super) fn forwarded(self) -> Option<Self> {
        (self.tag() < MAX_HOPS).then(|| self.with_tag(self.tag() + 1))
    }

    /// A slot that has moved, one node further back. It still counts as moved.
    pub(super) fn handed_back(self) -> Self {
        self.with_tag(self.tag().max(2) - 1)
    }

    /// The flag of a head for which the lock is to be saved. It stays at the gate.
    #[inline]
    pub(super) fn starving(self) -> Self {
        match self.go() {
            Go::Slot(_) => self.with_tag(STARVING),
            Go::Reserved(_) => self.with_tag(RESERVED_STARVING),
        }
    }

    #[inline]
    pub(super) fn is_starving(self) -> bool {
        matches!(self.tag(), STARVING | RESERVED_STARVING)
    }

    #[inline]
    fn tag(self) -> usize {
        self.0.addr().get() & TAG_BITS
    }

    #[inline]
    fn with_tag(self, tag: usize) -> Self {
        let packed = untagged(self.0.as_ptr()).map_addr(|addr| addr + tag);
        // SAFETY: a flag has an address, and tags leave it as it is.
        Self(unsafe { NonNull::new_unchecked(packed) })
    }
}

/// What a node holds. The table in the [parent module](super) gives the meanings.
#[derive(Clone, Copy)]
pub(super) enum Value {
    Nil,
    Token,
    Trying,
    Open,
    Saved,
    Flag(Flag),
    Gone(Node),
    Kept(Node),
}

impl Value {
    #[inline]
    pub(super) fn flag(self) -> Option<Flag> {
        match self {
            Self::Flag(flag) => Some(flag),
            _ => None,
        }
    }

    /// Whether the node's owner still holds or awaits the lock. The gate's owner is the holder.
    #[inline]
    pub(super) fn is_live(self) -> bool {
        matches!(self, Self::Nil | Self::Trying | Self::Flag(_))
    }

    #[inline]
    fn pack(self) -> *mut () {
        match self {
            Self::Nil => ptr::without_provenance_mut(NIL),
            Self::Token => ptr::without_provenance_mut(TOKEN),
            Self::Trying => ptr::without_provenance_mut(TRYING),
            Self::Open => ptr::without_provenance_mut(OPEN),
            Self::Saved => ptr::without_provenance_mut(SAVED),
            Self::Flag(flag) => flag.0.as_ptr(),
            Self::Gone(pred) => pred.pack().map_addr(|addr| addr + GONE),
            Self::Kept(pred) => pred.pack().map_addr(|addr| addr + KEPT),
        }
    }

    #[inline]
    fn unpack(packed: *mut ()) -> Self {
        let Some(some) = NonNull::new(packed) else { return Self::Nil };
        match packed.addr() {
            addr if addr & TAG_BITS == GONE => Self::Gone(Node::unpack(untagged(packed))),
            addr if addr & TAG_BITS == KEPT => Self::Kept(Node::unpack(untagged(packed))),
            addr if addr > TAG_BITS => Self::Flag(Flag(some)),
            TOKEN => Self::Token,
            TRYING => Self::Trying,
            OPEN => Self::Open,
            _ => Self::Saved,
        }
    }
}

/// An atomic [`Value`].
pub(super) struct Word(AtomicPtr<()>);

impl Word {
    pub(super) const fn nil() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }

    pub(super) const fn open() -> Self {
        Self(AtomicPtr::new(ptr::without_provenance_mut(OPEN)))
    }

    #[inline]
    pub(super) fn new(value: Value) -> Self {
        Self(AtomicPtr::from(value.pack()))
    }

    #[inline]
    pub(super) fn into_inner(self) -> Value {
        Value::unpack(self.0.into_inner())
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

    /// One compare-and-swap, which returns what the word held. A failure orders nothing.
    ///
    /// Follow the pointer that comes out, not the one in `old`: its address may have been reused.
    #[inline]
    pub(super) fn replace(&self, old: Value, new: Value, order: Ordering) -> Result<Value, Value> {
        let result = self.0.compare_exchange(old.pack(), new.pack(), order, Ordering::Relaxed);
        result.map(Value::unpack).map_err(Value::unpack)
    }
}
