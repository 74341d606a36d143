//! The paper's `TAIL`.

use core::ptr;
use core::sync::atomic::Ordering;

use super::{Fairness, Node};
use crate::sys::AtomicPtr;

/// No node has this tag.
const FREE: *mut () = ptr::without_provenance_mut(1);

/// The last node, or `None` while a FIFO lock is free and its queue empty.
pub(crate) struct Tail(AtomicPtr<()>);

impl Tail {
    pub(crate) const fn new(fairness: Fairness) -> Self {
        Self(AtomicPtr::new(match fairness {
            Fairness::Fifo => FREE,
            Fairness::Barging => Node::sentinel(fairness).0,
        }))
    }

    #[inline]
    pub(crate) fn load(&self, order: Ordering) -> Option<Node> {
        Self::unpack(self.0.load(order))
    }

    #[inline]
    pub(crate) fn swap(&self, new: Node, order: Ordering) -> Option<Node> {
        Self::unpack(self.0.swap(new.0, order))
    }

    /// One compare-and-swap. A failure orders nothing.
    #[inline]
    pub(crate) fn replace(&self, old: Option<Node>, new: Option<Node>, order: Ordering) -> bool {
        let pack = |node: Option<Node>| node.map_or(FREE, |node| node.0);
        self.0.compare_exchange(pack(old), pack(new), order, Ordering::Relaxed).is_ok()
    }

    fn unpack(packed: *mut ()) -> Option<Node> {
        (packed != FREE).then_some(Node(packed))
    }
}
