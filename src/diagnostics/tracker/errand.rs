//! Follows `run_to_completion`, whose guard moves to a new task that the caller then waits for.

use core::pin::Pin;
use core::task::{Context, Poll};

use tokio::task::{JoinError, JoinHandle};

use super::Tracker;
use super::cards::FIRST;
use super::desk::Desk;
use crate::diagnostics::books::{Errand, Note, Party, shard};
use crate::diagnostics::label::{Site, Source};
use crate::diagnostics::order;
use crate::observe::Access;

/// The handle of a section's task. Whoever polled it last is on record as waiting for that task.
pub(crate) struct Followed<T> {
    task: JoinHandle<T>,
    lock: u64,
    ticket: u64,
}

impl Tracker {
    /// Notes that the current task's guard, if it still has one, has moved to `task`.
    pub(crate) fn follow<T>(&self, task: JoinHandle<T>, location: Source) -> Followed<T> {
        let (me, runner) = (Party::holding(), Party::Task(task.id()));
        if order::is_recording() {
            order::record(|recorder| recorder.handed_over((self.id(), FIRST), me, runner));
        }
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
