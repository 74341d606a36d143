//! Everything that knows of tokio. Without the feature, `none.rs` takes this module's place.

use core::mem;
use core::task::{Context, Poll};

mod bounded;
mod completion;
pub(crate) mod timeout;
#[cfg(feature = "tokio-util")]
pub(crate) mod token;

/// Spends one unit of the task's cooperative budget, or has the task yield.
#[inline]
pub(crate) fn spend_budget(cx: &mut Context<'_>) -> Poll<()> {
    tokio::task::coop::poll_proceed(cx).map(|unit| {
        unit.made_progress();
        // Its destructor now has nothing to do, and is a call that cannot be inlined.
        mem::forget(unit);
    })
}

/// Panics where tokio forbids blocking.
///
/// tokio has no public test for that, so this makes a blocking call that cannot wait, on a mutex
/// that nobody else can reach.
#[track_caller]
pub(crate) fn assert_may_block() {
    drop(tokio::sync::Mutex::new(()).blocking_lock());
}
