//! A waiter that outlives its attempts: the paper's process.

use core::mem;
use core::task::{Context, Poll, Waker, ready};

use super::attempt::{Attempt, Kept, Step};
use super::held::{Handle, HasQueue, Held};
use super::queue::Joined;
use super::release::raise_all;
use super::reservation::{Outcome, Ticket};
use super::tail::{Order, Place};
use crate::observe::{Caller, Waiter};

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
    order: Order,
    attempt: Attempt,
    kept: Option<Kept>,
    /// A reserved seat's stay in the queue.
    ticket: Option<Ticket>,
    regained: bool,
    waiter: Waiter,
}

impl<H: Handle> Seat<H> {
    pub(crate) fn new(handle: H, kind: Kind, caller: Caller) -> Self {
        let order = handle.queue().order();
        Self {
            handle,
            kind,
            order,
            attempt: Attempt::Idle,
            kept: None,
            ticket: None,
            regained: false,
            waiter: Waiter::new(caller),
        }
    }

    pub(crate) fn kind(&self) -> Kind {
        self.kind
    }

    /// Whether the latest attempt took up an earlier attempt's place.
    pub(crate) fn regained(&self) -> bool {
        self.regained
    }

    /// Names the call that makes the next poll.
    #[inline]
    pub(crate) fn called_by(&mut self, caller: Caller) -> &mut Self {
        self.waiter.called_by(caller);
        self
    }

    /// Starts an attempt or continues one: waits for the lock, and for `budget`.
    #[inline]
    pub(crate) fn poll(
        &mut self,
        cx: &mut Context<'_>,
        budget: impl Fn(&mut Context<'_>) -> Poll<()>,
    ) -> Poll<Held<H>> {
        let Poll::Ready(holder) = self.poll_place(cx, budget) else {
            if self.attempt.has_begun() || self.is_present() {
                self.waiter.pending(&self.handle.queue().observer);
            }
            return Poll::Pending;
        };
        // SAFETY: Token. The attempt has handed the lock over.
        Poll::Ready(unsafe { Held::new(self.handle.clone(), holder, &mut self.waiter) })
    }

    /// Whether the owner is waiting through a ticket.
    #[inline]
    fn is_present(&self) -> bool {
        self.ticket.as_ref().is_some_and(Ticket::is_present)
    }

    #[inline]
    fn poll_place(
        &mut self,
        cx: &mut Context<'_>,
        budget: impl Fn(&mut Context<'_>) -> Poll<()>,
    ) -> Poll<Place> {
        if let Attempt::Idle = self.attempt {
            if !self.is_present() {
                if self.order == Order::Barging {
                    ready!(budget(cx));
                }
                self.regained = self.ticket.is_some();
            }
            match self.kind {
                Kind::Ordinary => self.reenter(cx.waker()),
                Kind::Reserved => ready!(self.poll_ticket(cx.waker())),
            }
        }
        let is_paid = self.order == Order::Barging;
        let budget = |cx: &mut Context<'_>| if is_paid { Poll::Ready(()) } else { budget(cx) };
        // SAFETY: Handle. The attempt only ever sees this queue.
        unsafe { self.attempt.poll(self.handle.queue(), cx, budget, self.waiter.joiner()) }
    }

    #[inline]
    fn reenter(&mut self, waker: &Waker) {
        self.regained = false;
        let (queue, Some(kept)) = (self.handle.queue(), self.kept.take()) else { return };
        // SAFETY: `kept` comes from an abort from this queue, and line 1 has it queued again.
        unsafe {
            let Some(me) = queue.reenter(kept.me) else { return };
            self.attempt = Joined::Queued(me).into();
            // A seat that was away at every unlock would keep its successor from being the head.
            let may_be_late = self.order == Order::Barging && kept.was_awaited;
            if may_be_late && !self.attempt.take_over(queue, waker) {
                return self.attempt.abort(queue, None);
            }
        }
        self.regained = true;
    }

    /// The Try section of a reserved seat. On `Ready`, the attempt is `Holding`.
    fn poll_ticket(&mut self, waker: &Waker) -> Poll<()> {
        loop {
            let queue = self.handle.queue();
            match self.ticket.as_mut().map(|ticket| ticket.poll(waker)) {
                Some(Poll::Pending) if self.order == Order::Barging && queue.barge_if_open() => {
                    self.attempt = Attempt::Holding(Place::sentinel(self.order));
                    self.give_up_ticket();
                    return Poll::Ready(());
                }
                Some(Poll::Pending) => return Poll::Pending,
                Some(Poll::Ready(Outcome::Turn(me))) => self.attempt = Joined::Queued(me).into(),
                Some(Poll::Ready(Outcome::Passed)) | None => {
                    self.regained = false;
                    match queue.take_if_free() {
                        Ok(holder) => self.attempt = Attempt::Holding(holder),
                        // SAFETY: the attempt is `Idle`, and the order is the one that `TAIL` showed.
                        Err(order) => unsafe {
                            self.attempt.begin(queue, order, self.waiter.joiner())
                        },
                    }
                }
            }
            let had_turn = self.ticket.take().is_some_and(|ticket| ticket.is_present());
            // SAFETY: Handle. The attempt only ever sees this queue.
            if let Step::Holding(_) = unsafe { self.attempt.step(queue) } {
                return Poll::Ready(());
            }
            // Whole: if the clone panics, the attempt goes on as an ordinary seat's would.
            let waker = waker.clone();
            let Attempt::Queued(mut me, _) = mem::replace(&mut self.attempt, Attempt::Idle) else {
                unreachable!()
            };
            if had_turn {
                me.woken_in_vain();
            }
            // SAFETY: the process is queued and has no flag out; and Flag.
            unsafe {
                let (ticket, taken) = Ticket::new(queue, me, waker);
                self.ticket = Some(ticket);
                raise_all(queue, taken);
            }
        }
    }

    /// Ends the current attempt, if there is one.
    pub(crate) fn abort(&mut self) {
        let _dropped_last = self.waiter.leave(&self.handle.queue().observer);
        let kept = matches!(self.kind, Kind::Ordinary).then_some(&mut self.kept);
        if let Some(ticket) = self.ticket.as_mut().filter(|ticket| ticket.is_present()) {
            let Err(me) = ticket.step_away() else { return };
            (self.ticket, self.attempt) = (None, Joined::Queued(me).into());
        }
        // SAFETY: Handle. The attempt only ever sees this queue.
        unsafe { self.attempt.abort(self.handle.queue(), kept) }
    }

    /// Ends a reserved seat's stay in the queue, if there is one.
    fn give_up_ticket(&mut self) {
        let (queue, Some(mut ticket)) = (self.handle.queue(), self.ticket.take()) else { return };
        let stepped = if ticket.is_present() { ticket.step_away() } else { Ok(None) };
        // SAFETY: the ticket was made for this queue, and is spent if the process came back.
        unsafe {
            match stepped {
                Ok(_dropped_last) => raise_all(queue, ticket.leave(queue)),
                Err(me) => Attempt::from(Joined::Queued(me)).abort(queue, None),
            }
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
                if let Some(kept) = self.0.kept.take() {
                    // SAFETY: `kept` comes from an abort from this queue.
                    unsafe {
                        // No successor may ever come to free the node, so the seat unlinks it.
                        if !queue.is_last(&kept.me) {
                            queue.retire(kept.me);
                        } else if let Some(me) = queue.reenter(kept.me) {
                            raise_all(queue, queue.abort(me, false).0);
                        }
                    }
                }
                self.0.give_up_ticket();
            }
        }

        Leave(self).0.abort();
    }
}
