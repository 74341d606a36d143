//! `TAIL`, which also says what kind of queue it ends.

use core::ptr;
use core::sync::atomic::Ordering;

use super::word::Node;
use crate::sys::AtomicPtr;

/// Who gets a lock that is released. It never changes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Order {
    /// The first waiter.
    Fifo,
    /// Whoever takes the [gate](super::gate).
    Barging,
}

/// A node and the [`Order`] of its queue, in one word. A holder keeps one, so that an unlock need
/// not look at `TAIL` first. A barging holder with no node of its own has the sentinel.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Place(Node);

// Cells are aligned, so neither bit is part of an address.
const FREE: *mut () = ptr::without_provenance_mut(1);
const BARGING: usize = 2;

impl Place {
    #[inline]
    pub(super) fn new(node: Node, order: Order) -> Self {
        let tag = if order == Order::Barging { BARGING } else { 0 };
        Self(Node::unpack(node.pack().map_addr(|addr| addr + tag)))
    }

    #[inline]
    pub(super) fn sentinel(order: Order) -> Self {
        Self::new(Node::SENTINEL, order)
    }

    #[inline]
    pub(super) fn node(self) -> Node {
        Node::unpack(self.0.pack().map_addr(|addr| addr & !BARGING))
    }

    #[inline]
    pub(super) fn order(self) -> Order {
        if self.0.pack().addr() & BARGING == 0 { Order::Fifo } else { Order::Barging }
    }
}

/// The paper's `TAIL`: the last node, or `None` while a FIFO lock is free and its queue empty.
pub(super) struct Tail(AtomicPtr<()>);

impl Tail {
    pub(super) const fn new(order: Order) -> Self {
        Self(AtomicPtr::new(match order {
            Order::Fifo => FREE,
            Order::Barging => ptr::without_provenance_mut(BARGING),
        }))
    }

    #[inline]
    pub(super) fn load(&self, ordering: Ordering) -> Option<Place> {
        Self::unpack(self.0.load(ordering))
    }

    #[inline]
    pub(super) fn swap(&self, new: Place, ordering: Ordering) -> Option<Place> {
        Self::unpack(self.0.swap(new.0.pack(), ordering))
    }

    /// One compare-and-swap. A failure orders nothing.
    #[inline]
    pub(super) fn replace(&self, old: Option<Place>, new: Option<Place>, order: Ordering) -> bool {
        let pack = |place: Option<Place>| place.map_or(FREE, |place| place.0.pack());
        self.0.compare_exchange(pack(old), pack(new), order, Ordering::Relaxed).is_ok()
    }

    #[inline]
    fn unpack(packed: *mut ()) -> Option<Place> {
        (packed != FREE).then(|| Place(Node::unpack(packed)))
    }
}
