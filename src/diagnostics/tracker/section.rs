//! Follows `run_to_completion`, whose guard moves to a new task that the caller then waits for.

use core::pin::Pin;
use core::task::{Context, Poll};

use tokio::task::{JoinError, JoinHandle};

use super::Tracker;
use crate::diagnostics::books::{Entry, Party, Place, Section, shard};

/// The handle of a section's task. Whoever polled it last is on record as waiting for that task.
pub(crate) struct Followed<T> {
    task: JoinHandle<T>,
    mutex: u64,
    ticket: u64,
}

impl Tracker {
    /// Notes that the current task's guard, if it still has one, has moved to `task`.
    pub(crate) fn follow<T>(&self, task: JoinHandle<T>, location: Place) -> Followed<T> {
        let (me, runner) = (Party::holding(), Party::Task(task.id()));
        let mut books = self.books();
        books.open();
        // Or a caller that locks again would seem to wait for itself.
        books.amend(|ledger, _, _| {
            if let Some(holder) = ledger.holder.as_mut().filter(|it| it.party == Some(me)) {
                holder.party = Some(runner);
                // SAFETY: Name. The shard is locked, and the ledger shows this holder.
                unsafe { self.holder.rename((holder.location, runner)) };
            }
        });
        let (mutex, ticket) = (books.id, books.shard.next_ticket());
        let caller = Entry { location, party: None, since: books.now };
        books.shard.sections.insert(ticket, Section { mutex, caller, runner });
        Followed { task, mutex, ticket }
    }
}

impl<T> Future for Followed<T> {
    type Output = Result<T, JoinError>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let poll = Pin::new(&mut self.task).poll(cx);
        if poll.is_pending() {
            let party = Party::waiting(false);
            shard(self.mutex).sections.entry(self.ticket).and_modify(|it| it.caller.party = party);
        }
        poll
    }
}

impl<T> Drop for Followed<T> {
    fn drop(&mut self) {
        shard(self.mutex).sections.remove(&self.ticket);
    }
}
