//! Stands in for the `runtime` module without the `tokio` feature: no budget, no rule on blocking.

use core::task::{Context, Poll};

#[inline]
pub(crate) fn spend_budget(_: &mut Context<'_>) -> Poll<()> {
    Poll::Ready(())
}

#[cfg(feature = "std")]
pub(crate) fn assert_may_block() {}
