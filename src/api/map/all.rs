//! Waiting for several keys.

use alloc::vec::Vec;
use core::pin::Pin;
use core::task::{Context, Poll, ready};
use core::{fmt, ptr};

use futures_core::FusedFuture;

use super::guard::{KeyGuard, KeyGuards, Ticket};
use crate::observe::Caller;
use crate::raw::{Wait, Write, polled_after_completion};

/// The future of [`LockMap::lock_all`](crate::LockMap::lock_all).
// It has a name because an `impl Future` would count as borrowing whatever the iterator did.
#[must_use = "futures do nothing unless polled"]
pub struct LockAll<K> {
    /// For the first key that it does not hold.
    wait: Option<Wait<Ticket<K>, Write>>,
    /// `None` once the future has finished.
    guards: Option<Vec<KeyGuard<K>>>,
    /// Fields are dropped in order, so a cancel releases every key before it runs the destructor of
    /// any, which may use the map.
    tickets: Vec<Ticket<K>>,
    caller: Caller,
}

impl<K: Ord> LockAll<K> {
    /// `Ord` may disagree with `Eq`, so this goes by the map's entries and not by the keys that the
    /// caller passed. All calls that want a key at one time see the same entry, with the same copy
    /// of the key, and so they agree on the order.
    pub(super) fn new(mut tickets: Vec<Ticket<K>>, caller: Caller) -> Self {
        let entry = |ticket: &Ticket<K>| ptr::from_ref(&**ticket);
        tickets.sort_unstable_by_key(entry);
        tickets.dedup_by_key(|ticket| entry(ticket));
        // This sort is stable, so the entry decides between keys that `Ord` calls equal.
        tickets.sort_by(|one, other| one.key().cmp(other.key()));
        let guards = Some(Vec::with_capacity(tickets.len()));
        Self { wait: None, guards, tickets, caller }
    }
}

impl<K> Future for LockAll<K> {
    type Output = KeyGuards<K>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<KeyGuards<K>> {
        let this = self.get_mut();
        let Some(guards) = &mut this.guards else { polled_after_completion() };
        while let Some(ticket) = this.tickets.get(guards.len()) {
            let wait = this.wait.get_or_insert_with(|| Wait::new(ticket.clone(), this.caller));
            guards.push(KeyGuard::sole(ready!(wait.poll(cx))));
            this.wait = None;
        }
        this.tickets.clear();
        Poll::Ready(KeyGuards(this.guards.take().unwrap_or_default()))
    }
}

impl<K> FusedFuture for LockAll<K> {
    fn is_terminated(&self) -> bool {
        self.guards.is_none()
    }
}

impl<K> fmt::Debug for LockAll<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LockAll").finish_non_exhaustive()
    }
}
