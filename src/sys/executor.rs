//! What a wait asks of the executor that it runs on. Only tokio has answers.

pub(crate) use answers::*;

#[cfg(feature = "tokio")]
mod answers {
    use core::mem;
    use core::task::Context;

    pub(crate) use tokio::task::coop::has_budget_remaining as has_budget;
    use tokio::task::coop::{RestoreOnPending, poll_proceed};

    /// Spends one unit of the task's cooperative budget, and says whether there was one.
    #[inline]
    pub(crate) fn spend_budget(cx: &mut Context<'_>) -> bool {
        let spend = |unit: RestoreOnPending| {
            unit.made_progress();
            // Its destructor now has nothing to do, and is a call that cannot be inlined.
            mem::forget(unit);
        };
        has_budget() && poll_proceed(cx).map(spend).is_ready()
    }

    /// Whether this is one of tokio's tasks, which have a budget unless they opt out.
    pub(crate) fn is_budgeted() -> bool {
        tokio::task::try_id().is_some()
    }

    /// Wakes a task that has no budget left, once it has returned to the runtime.
    #[cold]
    pub(crate) fn wake_with_budget(cx: &mut Context<'_>) {
        _ = poll_proceed(cx);
    }

    /// Panics where tokio forbids blocking.
    ///
    /// tokio has no public test for that, so this makes a blocking call that cannot wait, on a
    /// mutex that nobody else can reach. One from `const_new` is not shown in tokio-console.
    #[track_caller]
    pub(crate) fn assert_may_block() {
        drop(tokio::sync::Mutex::const_new(()).blocking_lock());
    }

    #[cfg(feature = "diagnostics")]
    pub(crate) use tokio::task::{Id as TaskId, try_id as task_id};

    #[cfg(feature = "diagnostics")]
    pub(crate) fn is_in_runtime() -> bool {
        tokio::runtime::Handle::try_current().is_ok()
    }
}

#[cfg(not(feature = "tokio"))]
mod answers {
    use core::task::Context;

    #[inline]
    pub(crate) fn has_budget() -> bool {
        true
    }

    #[inline]
    pub(crate) fn spend_budget(_: &mut Context<'_>) -> bool {
        true
    }

    pub(crate) fn is_budgeted() -> bool {
        false
    }

    pub(crate) fn wake_with_budget(_: &mut Context<'_>) {}

    #[cfg(feature = "std")]
    pub(crate) fn assert_may_block() {}

    #[cfg(feature = "diagnostics")]
    pub(crate) type TaskId = core::convert::Infallible;

    #[cfg(feature = "diagnostics")]
    pub(crate) fn task_id() -> Option<TaskId> {
        None
    }

    #[cfg(feature = "diagnostics")]
    pub(crate) fn is_in_runtime() -> bool {
        false
    }
}
