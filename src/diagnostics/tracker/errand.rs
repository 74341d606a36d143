//! Follows `run_to_completion`, whose guard moves to a new task that the caller then waits for.

use core::pin::Pin;
use core::task::{Context, Poll};

use tokio::task::{JoinError, JoinHandle};

use super::Tracker;
use super::desk::Desk;
use crate::diagnostics::books::{Errand, Note, Party, shard};
use crate::diagnostics::label::{Site, Source};
use crate::observe::Access;

/// The handle of a section's task. Whoever polled it last is on record as waiting for that task.
pub(crate) struct Followed<T> {
    task: JoinHandle<T>,
    lock: u64,
    ticket: u64,
}

impl Tracker {
    /// Spawns `section`, to which the current task's guard has moved, if it still has one.
    pub(crate) fn spawn<F>(&self, section: F, location: Source) -> Followed<F::Output>
    where
        F: Future<Output: Send + 'static> + Send + 'static,
    {
        let me = Party::holding();
        let task = if let Some(handover) = self.order.hand_over() {
            // The section may ask for a lock before `spawn` has returned.
            tokio::spawn(async move {
                handover.complete();
                section.await
            })
        } else {
            tokio::spawn(section)
        };
        let runner = Party::Task(task.id());
        let mut desk = Desk::new(self);
        desk.watch();
        // Or a caller that locks again would seem to wait for itself.
        desk.amend(|ledger, _| {
            if let Some(holder) = ledger.holder.as_mut().filter(|it| it.party == Some(me)) {
                holder.party = Some(runner);
                // SAFETY: Card. The shard is locked, and the ledger shows this holder, who cannot
                // free the card until it has had the shard.
                unsafe { self.cards.first.fill_in((holder.site, runner)) };
            }
        });
        let (lock, ticket) = (desk.id, desk.shard.next_ticket());
        let site = Site { location, access: Access::Lock };
        let caller = Note { site, party: None, since: desk.shard.meter.now() };
        desk.shard.errands.push(ticket, Errand { lock, caller, runner });
        Followed { task, lock, ticket }
    }
}

impl<T> Future for Followed<T> {
    type Output = Result<T, JoinError>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let poll = Pin::new(&mut self.task).poll(cx);
        if poll.is_pending() {
            let party = Party::waiting(false);
            if let Some(errand) = shard(self.lock).errands.get_mut(self.ticket) {
                errand.caller.party = party;
            }
        }
        poll
    }
}

impl<T> Drop for Followed<T> {
    fn drop(&mut self) {
        shard(self.lock).errands.remove(self.ticket);
    }
}
