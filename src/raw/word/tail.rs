//! The paper's `TAIL`.

use core::ptr;
use core::sync::atomic::Ordering;

use super::{Node, Order};
use crate::sys::AtomicPtr;

/// No node has this tag.
const FREE: *mut () = ptr::without_provenance_mut(1);

/// The last node, or `None` while a FIFO lock is free and its queue empty.
pub(crate) struct Tail(AtomicPtr<()>);

impl Tail {
    pub(crate) const fn new(order: Order) -> Self {
        Self(AtomicPtr::new(match order {
            Order::Fifo => FREE,
            Order::Barging => Node::sentinel(order).0,
        }))
    }

    #[inline]
    pub(crate) fn load(&self, ordering: Ordering) -> Option<Node> {
        Self::unpack(self.0.load(ordering))
    }

    #[inline]
    pub(crate) fn swap(&self, new: Node, ordering: Ordering) -> Option<Node> {
        Self::unpack(self.0.swap(new.0, ordering))
    }

    /// One compare-and-swap. A failure orders nothing.
    #[inline]
    pub(crate) fn replace(&self, old: Option<Node>, new: Option<Node>, order: Ordering) -> bool {
        let pack = |node: Option<Node>| node.map_or(FREE, |node| node.0);
        self.0.compare_exchange(pack(old), pack(new), order, Ordering::Relaxed).is_ok()
    }

    #[inline]
    fn unpack(packed: *mut ()) -> Option<Node> {
        (packed != FREE).then_some(Node(packed))
    }
}
