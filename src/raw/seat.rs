//! A waiter that outlives its attempts: the paper's process.

use core::mem;
use core::task::{Context, Poll, Waker, ready};

use super::attempt::{Attempt, Step};
use super::held::{Handle, HasQueue, Held};
use super::queue::{Joined, Process};
use super::release::{raise_all, unlock};
use super::reservation::{Outcome, Ticket};
use super::word::Node;

/// What a seat does about its place when an attempt ends early.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Kind {
    /// Aborts, and tries line 1 next time.
    Ordinary,
    /// Stays in the queue.
    Reserved,
}

/// At most one of `attempt`, `kept` and `ticket` is in use at a time.
pub(crate) struct Seat<H: Handle> {
    handle: H,
    kind: Kind,
    attempt: Attempt,
    /// An ordinary seat's process, between an abort and line 1.
    kept: Option<Process>,
    /// A reserved seat's stay in the queue.
    ticket: Option<Ticket>,
    regained: bool,
}

impl<H: Handle> Seat<H> {
    pub(crate) fn new(handle: H, kind: Kind) -> Self {
        Self { handle, kind, attempt: Attempt::Idle, kept: None, ticket: None, regained: false }
    }

    pub(crate) fn kind(&self) -> Kind {
        self.kind
    }

    /// Whether the latest attempt took up an earlier attempt's place.
    pub(crate) fn regained(&self) -> bool {
        self.regained
    }

    /// Starts an attempt or continues one: waits for the lock, and then, holding it, for `gate`.
    #[inline]
    pub(crate) fn poll(
        &mut self,
        cx: &mut Context<'_>,
        gate: impl FnOnce(&mut Context<'_>) -> Poll<()>,
    ) -> Poll<Held<H>> {
        if let Attempt::Idle = self.attempt {
            match self.kind {
                Kind::Ordinary => self.reenter(),
                Kind::Reserved => {
                    self.attempt = Attempt::Holding(ready!(self.poll_ticket(cx.waker())))
                }
            }
        }
        // SAFETY: Handle. The attempt only ever sees this queue.
        let node = ready!(unsafe { self.attempt.poll(self.handle.queue(), cx, gate) });
        // SAFETY: Token. The attempt has handed the lock over.
        Poll::Ready(unsafe { Held::new(self.handle.clone(), node) })
    }

    #[inline]
    fn reenter(&mut self) {
        // SAFETY: `kept` comes from an abort from this queue.
        let me = self.kept.take().and_then(|me| unsafe { self.handle.queue().reenter(me) });
        self.regained = me.is_some();
        if let Some(me) = me {
            self.attempt = Joined::Queued(me).into();
        }
    }

    /// The Try section of a reserved seat.
    fn poll_ticket(&mut self, waker: &Waker) -> Poll<Node> {
        let queue = self.handle.queue();
        loop {
            if let Some(ticket) = &mut self.ticket {
                self.regained |= !ticket.is_present();
                let outcome = ready!(ticket.poll(waker));
                self.ticket = None;
                if let Outcome::Holding(node) = outcome {
                    return Poll::Ready(node);
                }
            }
            self.regained = false;
            if queue.lock_if_free() {
                return Poll::Ready(Node::SENTINEL);
            }
            // Whole: the clone comes before line 2, and its drop and the wakes after the state is
            // stored.
            let waker = waker.clone();
            // SAFETY: Handle. The attempt only ever sees this queue.
            if let Step::Holding(node) = unsafe { self.attempt.step(queue) } {
                return Poll::Ready(node);
            }
            let Attempt::Queued(me, _) = mem::replace(&mut self.attempt, Attempt::Idle) else {
                unreachable!()
            };
            // SAFETY: the process is queued and has not listened; and Flag.
            unsafe {
                let (ticket, taken) = Ticket::new(queue, me, waker);
                self.ticket = Some(ticket);
                raise_all(queue, taken);
            }
        }
    }

    /// Ends the current attempt, if there is one.
    pub(crate) fn abort(&mut self) {
        let queue = self.handle.queue();
        match &mut self.ticket {
            Some(ticket) if ticket.is_present() => {
                if let Err(node) = ticket.step_away() {
                    self.ticket = None;
                    // SAFETY: Token. The runner left the lock to us, and the ticket is gone.
                    unsafe { unlock(queue, node) }
                }
            }
            Some(_) => {}
            // SAFETY: Handle. The attempt only ever sees this queue.
            None => unsafe { self.attempt.abort(queue, Some(&mut self.kept)) },
        }
    }
}

impl<H: Handle> Drop for Seat<H> {
    fn drop(&mut self) {
        /// Gives the place up, even if a waker panics in the abort.
        struct Leave<'a, H: Handle>(&'a mut Seat<H>);

        impl<H: Handle> Drop for Leave<'_, H> {
            fn drop(&mut self) {
                let queue = self.0.handle.queue();
                if let Some(me) = self.0.kept.take() {
                    // SAFETY: `kept` comes from an abort from this queue.
                    unsafe { queue.retire(me) }
                }
                if let Some(ticket) = self.0.ticket.take() {
                    // SAFETY: the ticket was made for this queue.
                    unsafe { raise_all(queue, ticket.leave(queue)) }
                }
            }
        }

        Leave(self).0.abort();
    }
}
