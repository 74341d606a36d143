//! Barging: the queue decides who is woken, and the lock goes to whoever takes it first.
//!
//! The sentinel stays at the front of the queue for good, as a *gate*, and the lock never leaves
//! it. The *head* is the process whose `pred` is the gate.
//!
//! | The gate holds | The lock is                                                     |
//! |----------------|-----------------------------------------------------------------|
//! | `Open`         | free for anyone. The head, if there is one, has been woken.     |
//! | `Saved`        | free for the head alone, which starves, and is running or woken. |
//! | `Nil`          | held                                                            |
//! | `Flag`         | held, and the head listens                                      |
//!
//! A head that wins keeps its node until it unlocks, so that the next is not woken for nothing.
//! Anyone else who wins has no node, or aborts.

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::queue::{Process, Queue};
use super::tail::{Order, Place};
use super::word::{Flag, Node, Value};
use crate::sys::{Spin, spin};

/// Whether the lock is to be saved for a process. It also tells the queue's [`Order`].
#[derive(Clone, Copy, PartialEq)]
#[repr(usize)] // A future that is moved just after a write of one byte stalls the processor.
pub(super) enum Standing {
    /// In a FIFO queue, which has no races.
    Fifo,
    Patient,
    /// It is the head, and has lost a race.
    Starving,
}

/// How a waiter's try at the gate ended.
pub(super) enum Race {
    /// It holds the lock as the head, with its node.
    Won,
    /// It holds the lock, and has yet to abort from further back.
    Jumped,
    /// A live process is ahead, and its node held this.
    Behind(Value),
}

impl Process {
    #[inline]
    pub(super) fn new(mine: Place, pred: Node) -> Self {
        let standing = if mine.order() == Order::Fifo { Standing::Fifo } else { Standing::Patient };
        Self { mynode: mine.node(), pred, standing }
    }

    #[inline]
    pub(super) fn order(&self) -> Order {
        if self.standing == Standing::Fifo { Order::Fifo } else { Order::Barging }
    }

    #[inline]
    pub(super) fn place(&self) -> Place {
        Place::new(self.mynode, self.order())
    }

    /// Notes that the process had news, and will listen again. If it is the head, the news was an
    /// unlock, and it has lost a race.
    #[inline]
    pub(super) fn woken_in_vain(&mut self) {
        if self.standing == Standing::Patient && self.pred.is_sentinel() {
            self.standing = Standing::Starving;
        }
    }

    #[inline]
    pub(super) fn is_starving(&self) -> bool {
        self.standing == Standing::Starving
    }
}

impl Queue {
    /// The fast path: takes an open gate.
    #[inline]
    pub(super) fn barge(&self) -> bool {
        // Acquire: the last holder's writes, from the Release that opened the gate.
        self.sentinel.replace(Value::Open, Value::Nil, Acquire).is_ok()
    }

    /// [`barge`](Self::barge), but only a load if the gate is not open.
    pub(super) fn barge_if_open(&self) -> bool {
        matches!(self.sentinel.load(Relaxed), Value::Open) && self.barge()
    }

    /// Watches the gate for a moment, in case the holder is running and about to unlock.
    #[inline]
    pub(super) fn spin_at_gate(&self) -> bool {
        spin(|| match self.sentinel.load(Relaxed) {
            Value::Open if self.barge() => Spin::Won,
            Value::Saved => Spin::Hopeless,
            Value::Flag(flag) if flag.is_starving() => Spin::Hopeless,
            _ => Spin::Again,
        })
    }

    /// Has a waiter try the gate, after line 6 saw `seen`.
    pub(super) fn race(&self, me: &Process, seen: Value) -> Race {
        if !me.pred.is_sentinel() {
            return if self.barge_if_open() { Race::Jumped } else { Race::Behind(seen) };
        }
        if seen.is_live() {
            return Race::Behind(seen);
        }
        // Acquire: as in `barge`, for the gate may have closed and opened since line 6.
        match self.sentinel.replace(seen, Value::Nil, Acquire) {
            Ok(_) => Race::Won,
            Err(_) => Race::Behind(Value::Nil),
        }
    }

    /// Exit: releases the lock, and returns the flag for line 8.
    ///
    /// # Safety
    /// The caller holds this barging queue's lock, with `mynode`, which is not used again.
    #[inline]
    #[must_use]
    pub(super) unsafe fn open_gate(&self, mynode: Node) -> Option<Flag> {
        let gate = &self.sentinel;
        if mynode.is_sentinel() {
            return self.offer_to_head();
        }
        // We are the head, so no flag is there. Release: as in `unlock_if_alone`.
        gate.store(Value::Open, Release);
        // SAFETY: the caller's promise.
        let v = unsafe { self.unlink(Place::new(mynode, Order::Barging), Some(Node::SENTINEL)) };
        // Line 10, with its orderings.
        // SAFETY: Node. It is ours until this swap.
        v.unwrap_or_else(|| unsafe { self.word(mynode) }.swap(Value::Gone(Node::SENTINEL), AcqRel))
            .flag()
    }

    /// Releases a gate that was found to hold a flag.
    #[inline]
    fn offer_to_head(&self) -> Option<Flag> {
        let seen = self.sentinel.load(Relaxed);
        // Only a starving head's own flag gives way to `Saved`, so somebody is there to take it.
        if seen.flag().is_some_and(Flag::is_starving) {
            // Release: our writes, as in `open_gate`. Acquire: the flag, as in line 7.
            if let Ok(v) = self.sentinel.replace(seen, Value::Saved, AcqRel) {
                return v.flag();
            }
        }
        // Release and Acquire: the same.
        self.sentinel.swap(Value::Open, AcqRel).flag()
    }
}
