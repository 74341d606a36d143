//! The two ways to take the lock, as the waits and guards above know them.

use core::marker::PhantomData;
use core::mem;
use core::task::{Context, Poll, ready};

use super::approach::Approach;
use super::request::{Leaving, Request};
use super::row::Row;
use super::state::{Claim, RawRwLock};
use crate::observe::{Access, Joiner, Share};
use crate::raw::handle::{Acquisition, Attempt, Handle, Held, Sole, Stake, Yielded};
use crate::raw::queue::Listener;
use crate::raw::word::{Flag, Node, Order};

pub(crate) type Read = Entry<Reader>;
pub(crate) type Write = Entry<Writer>;

/// A wait to read or to write.
pub(crate) struct Entry<K>(Stage, PhantomData<K>);

enum Stage {
    Outside(Yielded),
    Requested(Request, Listener),
    Approaching(Approach),
    /// Has the lock, but has not handed it to its caller yet. Only a writer needs the node.
    Holding(Node),
}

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
        Self(Stage::Outside(yielded), PhantomData)
    }

    #[inline(always)]
    unsafe fn poll(&mut self, lock: &RawRwLock, cx: &mut Context, by: Joiner) -> Poll<K> {
        if matches!(self.0, Stage::Outside(yielded) if walk_in(lock, K::CLAIM, yielded)) {
            return Poll::Ready(K::new(Node::SENTINEL));
        }
        // SAFETY: the caller's promise.
        unsafe { self.0.wait(lock, K::CLAIM, cx, by) }.map(K::new)
    }

    #[inline]
    unsafe fn keep(&mut self, key: K) -> bool {
        matches!(mem::replace(&mut self.0, Stage::Holding(key.holder())), Stage::Holding(_))
    }

    #[inline]
    fn has_begun(&self) -> bool {
        !matches!(self.0, Stage::Outside(_))
    }

    #[cfg(feature = "std")]
    #[inline]
    fn is_blocked(&self) -> bool {
        match &self.0 {
            Stage::Outside(_) | Stage::Holding(_) => false,
            Stage::Requested(..) => true,
            Stage::Approaching(approach) => approach.is_blocked(),
        }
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
        unsafe { release(lock, K::CLAIM, key.holder()) }
    }

    #[inline]
    fn order(lock: &RawRwLock, _: K) -> Order {
        lock.order()
    }
}

/// Takes the lock by its state alone, if that passes nobody. A barging reader that has to yield for
/// its budget does so at the gate.
#[inline(always)]
fn walk_in(lock: &RawRwLock, claim: Claim, yielded: Yielded) -> bool {
    match claim {
        Claim::Read => {
            (yielded.limit() != 0 || lock.order() == Order::Fifo)
                && !lock.is_awaited()
                && lock.add_reader()
        }
        Claim::Write => lock.add_outsider(),
    }
}

/// # Safety
/// `holder` has the lock under `claim`, and is not used again.
#[inline(always)]
unsafe fn release(lock: &RawRwLock, claim: Claim, holder: Node) {
    match claim {
        Claim::Read => lock.release_read(),
        // SAFETY: the caller's promise.
        Claim::Write => unsafe { lock.release_write(holder, 0) },
    }
}

/// Every method here asks that the stage is used with one lock and one claim.
impl Stage {
    /// On `Ready`, the caller overwrites the stage.
    #[inline(never)]
    unsafe fn wait(
        &mut self,
        lock: &RawRwLock,
        claim: Claim,
        cx: &mut Context<'_>,
        by: Joiner<'_>,
    ) -> Poll<Node> {
        // SAFETY: the caller's promise, and each order has stages of its own.
        unsafe {
            match self {
                Self::Outside(_) if lock.order() == Order::Fifo => self.join(lock, claim, cx, by),
                Self::Requested(request, listener) => request.poll(listener, cx.waker()),
                Self::Outside(_) | Self::Approaching(_) => self.approach(lock, claim, cx, by),
                Self::Holding(holder) => Poll::Ready(*holder),
            }
        }
    }

    /// Line 2 for a FIFO lock, and the new request's first run.
    unsafe fn join(
        &mut self,
        lock: &RawRwLock,
        claim: Claim,
        cx: &mut Context<'_>,
        by: Joiner<'_>,
    ) -> Poll<Node> {
        let (mut listener, slot) = Listener::with_slot(cx.waker().clone());
        let place = match by.join(|| lock.queue.join(Order::Fifo)) {
            Ok(place) if claim == Claim::Read => place,
            Ok(place) => {
                lock.start_waiting();
                place
            }
            Err(holder) => lock.come_to_door(claim, holder),
        };
        let request = Request::new(claim, place, slot);
        *self = Self::Requested(request, listener);
        // SAFETY: Request. We are the owner, and the runner of a new request.
        unsafe {
            let mut row = Row::new(lock, None, request);
            let own = row.run(request, false).map(Flag::into_waker);
            row.finish();
            // Whoever else grants it wakes us.
            if own.map(drop).is_some() {
                request.poll(&mut listener, cx.waker())
            } else {
                Poll::Pending
            }
        }
    }

    unsafe fn approach(
        &mut self,
        lock: &RawRwLock,
        claim: Claim,
        cx: &mut Context<'_>,
        by: Joiner<'_>,
    ) -> Poll<Node> {
        if let Self::Outside(yielded) = *self {
            let attempt = Attempt::new(yielded);
            *self = Self::Approaching(Approach::Queueing { attempt, is_counted: false });
        }
        let Self::Approaching(approach) = self else { unreachable!() };
        // SAFETY: the caller's promise.
        let poll = unsafe { approach.poll(lock, claim, cx, by) };
        if let Approach::Queueing { attempt: Attempt::Outside(yielded), .. } = *approach {
            *self = Self::Outside(yielded);
        }
        let holder = ready!(poll);
        if claim == Claim::Read {
            // Whole: the exit may wake somebody.
            *self = Self::Holding(holder);
            // SAFETY: Token. We hold the gate, which a reader has no more use for.
            unsafe { lock.exit(holder) };
        }
        Poll::Ready(holder)
    }

    #[inline(never)]
    unsafe fn cancel(&mut self, lock: &RawRwLock, claim: Claim) {
        // SAFETY: the caller's promise. The stage no longer says what it had.
        unsafe {
            match mem::replace(self, Self::Outside(Yielded::No)) {
                Self::Outside(_) => {}
                Self::Holding(holder) => release(lock, claim, holder),
                Self::Approaching(approach) => approach.cancel(lock, claim),
                Self::Requested(request, _) => match request.leave() {
                    Leaving::Granted(holder) => release(lock, claim, holder),
                    Leaving::Waiting(own, job) => {
                        let _dropped_last = own.map(Flag::into_waker);
                        Row::new(lock, job, request).finish();
                    }
                },
            }
        }
    }
}

impl<H: Handle<RawRwLock>> Held<H, Write> {
    /// Goes on as a reader, with no writer in between.
    pub(crate) fn downgrade(self) -> Held<H, Read> {
        // SAFETY: Claim. One write to the state turns our claim into a reader.
        unsafe { self.share(Reader, |lock, writer| lock.release_write(writer.0, 1)) }
    }
}
