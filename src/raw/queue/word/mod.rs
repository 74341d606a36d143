//! The atomic words, and how their values are packed.
//!
//! A cell is aligned to 16 bytes, so the four lowest bits of its address are free for a *tag*.
//!
//! | Tag    | With an address                           | Without one                   |
//! |--------|-------------------------------------------|-------------------------------|
//! | 0 to 9 | a slot that has made so many hops         | 0 nil, 1 owed, 2 trying       |
//! | 10     | a starving waiter's slot                  |                               |
//! | 11, 12 | a process to run for its owner; starving  |                               |
//! | 13     |                                           | the right to the lock         |
//! | 14, 15 | a tombstone, gone or kept                 | the same, naming the sentinel |
//!
//! Tag 13 uses the other bits for itself. With all of them set it is the token. Otherwise it is an
//! open gate, with one bit that says whether a turn is owed, and above that its count of overtakes.

mod flag;
mod node;
mod tail;

use core::ops::Deref;
use core::ptr::{self, NonNull};
use core::sync::atomic::Ordering;

pub(crate) use flag::{Flag, Go, MAX_HOPS, Priority};
pub(crate) use node::{Fairness, Node};
pub(crate) use tail::Tail;

use crate::sys::AtomicPtr;

const TAG_BITS: usize = 0b1111;
const FREE: usize = 13;
const GONE: usize = 14;
const KEPT: usize = 15;
/// Where an open gate keeps its two fields.
const OWED_SHIFT: u32 = 4;
const OVERTAKES_SHIFT: u32 = 5;

fn tag(packed: *mut ()) -> usize {
    packed.addr() & TAG_BITS
}

fn with_tag(packed: *mut (), tag: usize) -> *mut () {
    packed.map_addr(|addr| (addr & !TAG_BITS) + tag)
}

/// What a word holds; the table in [`crate::raw`] gives the meanings. It stays packed,
/// since most steps only compare it. A copy owns no flag, so none that shows one is ever written.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Value(*mut ());

impl Value {
    pub(crate) const NIL: Self = Self(ptr::null_mut());
    /// A gate that is held, and whose next head inherits a turn.
    pub(crate) const OWED: Self = Self(ptr::without_provenance_mut(1));
    pub(crate) const TOKEN: Self = Self(ptr::without_provenance_mut(!TAG_BITS + FREE));
    pub(crate) const TRYING: Self = Self(ptr::without_provenance_mut(2));
    /// An open gate that has counted no overtake, and owes no turn.
    pub(crate) const OPEN: Self = Self(ptr::without_provenance_mut(FREE));

    /// A number, for a word that no queue uses.
    pub(crate) const fn of_number(number: u32) -> Self {
        Self(ptr::without_provenance_mut(number as usize))
    }

    pub(crate) fn number(self) -> u32 {
        self.0.addr() as u32
    }

    /// What an aborter leaves in its node.
    pub(crate) fn tombstone(pred: Node, is_kept: bool) -> Self {
        Self(with_tag(pred.0, if is_kept { KEPT } else { GONE }))
    }

    /// The node that a tombstone names.
    pub(crate) fn onward(self) -> Option<Node> {
        (tag(self.0) >= GONE).then(|| Node(with_tag(self.0, 0)))
    }

    pub(crate) fn is_kept(self) -> bool {
        tag(self.0) == KEPT
    }

    pub(crate) fn is_open(self) -> bool {
        self.is_free() && self != Self::TOKEN
    }

    /// For an open gate.
    pub(crate) fn overtakes(self) -> usize {
        self.0.addr() >> OVERTAKES_SHIFT
    }

    /// This open gate with another count.
    pub(crate) fn with_overtakes(self, overtakes: usize) -> Self {
        let rest = self.0.addr() % (1 << OVERTAKES_SHIFT);
        Self(ptr::without_provenance_mut((overtakes << OVERTAKES_SHIFT) + rest))
    }

    /// This free gate, open and owing a turn.
    pub(crate) fn owing(self) -> Self {
        let open = if self.is_open() { self } else { Self::OPEN };
        Self(ptr::without_provenance_mut(open.0.addr() | 1 << OWED_SHIFT))
    }

    /// What an open gate holds once a barger has taken it: nil, or "owed" if it owed a turn.
    pub(crate) fn closed(self) -> Self {
        Self(ptr::without_provenance_mut((self.0.addr() >> OWED_SHIFT) & 1))
    }

    /// Whether this is a gate, held or open, whose next head inherits a turn.
    pub(crate) fn is_owed(self) -> bool {
        self == Self::OWED || (self.is_open() && self.closed() == Self::OWED)
    }

    /// Whether this is the right to the lock.
    pub(crate) fn is_free(self) -> bool {
        tag(self.0) == FREE
    }

    /// Whether the node's owner still holds or awaits the lock. The gate's owner is the holder.
    pub(crate) fn is_live(self) -> bool {
        tag(self.0) < FREE
    }

    pub(crate) fn is_flag(self) -> bool {
        self.is_live() && self.has_address()
    }

    /// For a live value, this is a cheaper [`is_flag`](Self::is_flag). It means nothing for tag 13,
    /// whose other bits are not an address.
    pub(crate) fn has_address(self) -> bool {
        self.0.addr() > TAG_BITS
    }
}

/// A value that a write took out of a word. The writer owns the flag, if it is one.
pub(crate) struct Old(Value);

impl Old {
    /// For a live value.
    pub(crate) fn into_flag(self) -> Option<Flag> {
        debug_assert!(self.is_live());
        if self.has_address() { NonNull::new(self.0.0).map(Flag) } else { None }
    }
}

impl Deref for Old {
    type Target = Value;

    fn deref(&self) -> &Value {
        &self.0
    }
}

/// An atomic [`Value`]: a node, the gate, a mailbox or `next_in`.
pub(crate) struct Word(AtomicPtr<()>);

impl Word {
    /// A word inside a lock.
    pub(crate) const fn in_lock(value: Value) -> Self {
        Self(AtomicPtr::new(value.0))
    }

    /// A word on the heap. The models tell the two apart by the atomic's constructor.
    pub(crate) fn new(value: impl Into<Value>) -> Self {
        Self(AtomicPtr::from(value.into().0))
    }

    #[inline]
    pub(crate) fn load(&self, order: Ordering) -> Value {
        Value(self.0.load(order))
    }

    /// For a word that is known to hold no flag.
    #[inline]
    pub(crate) fn store(&self, new: Value, order: Ordering) {
        self.0.store(new.0, order);
    }

    #[inline]
    pub(crate) fn swap(&self, new: impl Into<Value>, order: Ordering) -> Old {
        Old(Value(self.0.swap(new.into().0, order)))
    }

    /// Swaps nil in, for the one thread that may use the word just now.
    #[inline]
    pub(crate) fn take(&self) -> Old {
        let old = Old(self.load(Ordering::Relaxed));
        self.store(Value::NIL, Ordering::Relaxed);
        old
    }

    /// One compare-and-swap. A failure orders nothing.
    ///
    /// Follow the pointer that comes out, not the one in `seen`: its address may have been reused.
    #[inline]
    pub(crate) fn replace(&self, seen: Value, new: Value, order: Ordering) -> Option<Old> {
        let old = self.0.compare_exchange(seen.0, new.0, order, Ordering::Relaxed);
        // The addresses are equal. Saying so spares the caller the tests that it made of `seen`.
        old.ok().map(|old| Old(Value(old.with_addr(seen.0.addr()))))
    }

    /// [`replace`](Self::replace) with a flag, for a live value `seen`.
    #[inline]
    pub(crate) fn put(&self, seen: Value, new: Flag, order: Ordering) -> Put {
        match self.replace(seen, new.value(), order) {
            Some(old) if seen.has_address() => Put::Done(old.into_flag()),
            Some(_) => Put::Done(None),
            None => Put::Failed(new),
        }
    }
}

/// How a try at putting a flag in a word ended.
#[must_use]
pub(crate) enum Put {
    /// It is there, and this one came out.
    Done(Option<Flag>),
    /// The word had changed, so here it is back.
    Failed(Flag),
}
