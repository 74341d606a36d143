//! The two ways to take the lock, as the waits and guards above know them.

use core::marker::PhantomData;
use core::mem;
use core::task::{Context, Poll};

use super::stage::Stage;
use super::state::{Claim, RawRwLock};
use crate::observe::{Access, Joiner, Share};
use crate::raw::handle::{Acquisition, Handle, RawGuard, Sole, Stake, Yielded};
use crate::raw::word::{Node, Order};

pub(crate) type Read = Entry<Reader>;
pub(crate) type Write = Entry<Writer>;

/// A wait to read or to write.
pub(crate) struct Entry<K>(Stage, PhantomData<K>);

/// What a holder keeps, which also tells reading from writing.
pub(crate) trait Key: Copy + Unpin {
    const CLAIM: Claim;
    type Stake: Stake;

    fn new(holder: Node) -> Self;
    fn holder(self) -> Node;
}

#[derive(Clone, Copy)]
pub(crate) struct Reader;

#[derive(Clone, Copy)]
pub(crate) struct Writer(Node);

impl Key for Reader {
    const CLAIM: Claim = Claim::Read;
    type Stake = Share;

    #[inline]
    fn new(_: Node) -> Self {
        Self
    }

    #[inline]
    fn holder(self) -> Node {
        Node::SENTINEL
    }
}

impl Key for Writer {
    const CLAIM: Claim = Claim::Write;
    type Stake = Sole;

    #[inline]
    fn new(holder: Node) -> Self {
        Self(holder)
    }

    #[inline]
    fn holder(self) -> Node {
        self.0
    }
}

// SAFETY: Claim. A key is given only for a claim that is granted, or a state that had room.
unsafe impl<K: Key> Acquisition for Entry<K> {
    type Raw = RawRwLock;
    type Key = K;
    type Stake = K::Stake;
    const ACCESS: Access = match K::CLAIM {
        Claim::Read => Access::Read,
        Claim::Write => Access::Write,
    };

    #[inline]
    fn new(yielded: Yielded) -> Self {
        Self(Stage::new(yielded), PhantomData)
    }

    #[inline(always)]
    unsafe fn poll(&mut self, lock: &RawRwLock, cx: &mut Context, by: Joiner) -> Poll<K> {
        // SAFETY: the caller's promise.
        unsafe { self.0.poll(lock, K::CLAIM, cx, by) }.map(K::new)
    }

    #[inline]
    unsafe fn keep(&mut self, key: K) -> bool {
        matches!(mem::replace(&mut self.0, Stage::Holding(key.holder())), Stage::Holding(_))
    }

    #[inline]
    fn has_begun(&self) -> bool {
        !matches!(&self.0, Stage::Queueing(attempt) if !attempt.has_begun())
    }

    #[inline(always)]
    fn is_next(&self) -> bool {
        matches!(self.0, Stage::AtDoor(..))
    }

    #[cfg(feature = "std")]
    #[inline]
    fn is_blocked(&self) -> bool {
        match &self.0 {
            Stage::Queueing(attempt) => attempt.is_blocked(),
            Stage::AtDoor(..) | Stage::Requested(..) => true,
            Stage::Holding(_) => false,
        }
    }

    /// A queued read waits its turn, though the lock may have room for it.
    #[cfg(feature = "std")]
    fn try_at_deadline(lock: &RawRwLock) -> Option<K> {
        if K::CLAIM == Claim::Read { Self::try_take(lock) } else { None }
    }

    #[inline]
    unsafe fn cancel(&mut self, lock: &RawRwLock) {
        // SAFETY: the caller's promise.
        unsafe { self.0.cancel(lock, K::CLAIM) }
    }

    #[inline]
    fn try_take(lock: &RawRwLock) -> Option<K> {
        match K::CLAIM {
            Claim::Read => lock.try_read().then_some(Node::SENTINEL),
            Claim::Write => lock.try_write(),
        }
        .map(K::new)
    }

    #[inline]
    unsafe fn release(lock: &RawRwLock, key: K) {
        // SAFETY: the caller's promise.
        unsafe { lock.release(K::CLAIM, key.holder()) }
    }

    #[inline]
    fn order(lock: &RawRwLock, _: K) -> Order {
        lock.order()
    }
}

impl<H: Handle<RawRwLock>> RawGuard<H, Write> {
    /// Goes on as a reader, with no writer in between.
    pub(crate) fn downgrade(self) -> RawGuard<H, Read> {
        // SAFETY: Claim. One write to the state turns our claim into a reader.
        unsafe { self.share(Reader, |lock, writer| lock.release_write(writer.0, 1)) }
    }
}
