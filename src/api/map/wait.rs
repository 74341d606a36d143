//! Waiting for one key, and for several. Fields are dropped in order, so tickets go last.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::iter::zip;
use core::pin::Pin;
use core::task::{Context, Poll, ready};
use core::{fmt, mem};

use futures_core::FusedFuture;

use super::guard::Hold;
use super::{KeyGuard, Ticket};
use crate::RwLock;
use crate::observe::Caller;
use crate::raw::{Acquisition, Held, RawRwLock, Wait, Write, polled_after_completion};

pub(super) struct KeyWait<K, A: Acquisition<Raw = RawRwLock>> {
    wait: Wait<Arc<RwLock<()>>, A>,
    /// `None` once the wait has finished.
    ticket: Option<Ticket<K>>,
}

impl<K, A: Acquisition<Raw = RawRwLock>> KeyWait<K, A> {
    #[inline]
    pub(super) fn new(ticket: Ticket<K>, caller: Caller) -> Self {
        Self { wait: Wait::new(Arc::clone(ticket.lock()), caller), ticket: Some(ticket) }
    }
}

impl<K, A: Acquisition<Raw = RawRwLock>> Future for KeyWait<K, A>
where
    Held<Arc<RwLock<()>>, A>: Into<Hold>,
{
    type Output = KeyGuard<K>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<KeyGuard<K>> {
        let held = ready!(self.wait.poll(cx));
        let Some(ticket) = self.ticket.take() else { unreachable!() };
        Poll::Ready(KeyGuard::new(held, ticket))
    }
}

/// The future of [`LockMap::lock_all`](crate::LockMap::lock_all).
// It has a name because an `impl Future` would count as borrowing whatever the iterator did.
#[must_use = "futures do nothing unless polled"]
pub struct LockAll<K> {
    /// For the first key that is not in `held`.
    wait: Option<Wait<Arc<RwLock<()>>, Write>>,
    held: Vec<Held<Arc<RwLock<()>>, Write>>,
    /// `None` once the wait has finished.
    tickets: Option<Vec<Ticket<K>>>,
    caller: Caller,
}

impl<K> LockAll<K> {
    pub(super) fn new(tickets: Vec<Ticket<K>>, caller: Caller) -> Self {
        Self { wait: None, held: Vec::with_capacity(tickets.len()), tickets: Some(tickets), caller }
    }
}

impl<K> Future for LockAll<K> {
    type Output = Vec<KeyGuard<K>>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Vec<KeyGuard<K>>> {
        let Self { wait, held, tickets, caller } = self.get_mut();
        let Some(wanted) = tickets else { polled_after_completion() };
        while let Some(ticket) = wanted.get(held.len()) {
            let next = wait.get_or_insert_with(|| Wait::new(Arc::clone(ticket.lock()), *caller));
            held.push(ready!(next.poll(cx)));
            *wait = None;
        }
        let pairs = zip(mem::take(held), tickets.take().unwrap_or_default());
        Poll::Ready(pairs.map(|(held, ticket)| KeyGuard::new(held, ticket)).collect())
    }
}

impl<K> FusedFuture for LockAll<K> {
    fn is_terminated(&self) -> bool {
        self.tickets.is_none()
    }
}

impl<K> fmt::Debug for LockAll<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LockAll").finish_non_exhaustive()
    }
}
