//! Follows `run_to_completion`, whose guard moves to a new task that the caller then waits for.

use core::pin::Pin;
use core::task::{Context, Poll};

use crossbeam_utils::atomic::AtomicCell;
use tokio::task::{JoinError, JoinHandle};

use super::tracker::Tracker;
use crate::diagnostics::clock::Stamp;
use crate::diagnostics::label::{Site, Source};
use crate::diagnostics::record::{CallRecord, SECTIONS, Section};
use crate::diagnostics::task::Task;
use crate::sys::Access;

/// The handle of a section's task. Whoever polled it last is on record as waiting for that task.
pub(crate) struct SectionHandle<T> {
    handle: JoinHandle<T>,
    id: u64,
    section: Section,
}

impl Tracker {
    /// Spawns `section`, to which the current task's guard has moved, if it still has one.
    pub(crate) fn spawn<F>(&self, section: F, location: Source) -> SectionHandle<F::Output>
    where
        F: Future<Output: Send + 'static> + Send + 'static,
    {
        static NEXT_ID: AtomicCell<u64> = AtomicCell::new(0);
        let (record, handover) = (self.record(), self.order.hand_over());
        let holder = record.inspect().first_holder();
        let handle = match handover {
            // The section may ask for a lock before `spawn` has returned.
            Some(handover) => tokio::spawn(async move {
                handover.complete();
                section.await
            }),
            None => tokio::spawn(section),
        };
        let runner = Task::Tokio(handle.id());
        if let Some(holder) = holder.filter(|holder| holder.call.task == Some(Task::holding())) {
            // Or a caller that locks again would seem to wait for itself.
            record.inspect().move_guard(&holder, runner);
        }
        let site = Site { location, access: Access::Lock };
        let caller = CallRecord { site, task: None, since: Stamp::recent() };
        let section = Section { lock_id: record.id, caller, runner };
        SectionHandle { handle, id: NEXT_ID.fetch_add(1), section }
    }
}

impl<T> Future for SectionHandle<T> {
    type Output = Result<T, JoinError>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let poll = Pin::new(&mut self.handle).poll(cx);
        if poll.is_pending() {
            self.section.caller.task = Task::waiting(false);
            SECTIONS.insert(self.id, self.section);
        }
        poll
    }
}

impl<T> Drop for SectionHandle<T> {
    fn drop(&mut self) {
        SECTIONS.remove(self.id);
    }
}
