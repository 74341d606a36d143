//! Futures that count polls, or that shape the polls of others.

use std::future::poll_fn;
use std::mem;
use std::pin::pin;
use std::task::Poll;

use helpers::budget::spend_the_budget;

/// More polls than any wait here needs.
pub const PLENTY: usize = 1_000;

/// Runs `future`, and also says how many polls that took. Panics if it spins.
pub async fn counted<F: Future>(future: F) -> (F::Output, usize) {
    let (mut future, mut polls) = (pin!(future), 0);
    poll_fn(|cx| {
        polls += 1;
        assert!(polls < PLENTY, "a future is polled without end");
        future.as_mut().poll(cx).map(|output| (output, polls))
    })
    .await
}

/// Is ready at its second poll, and does nothing to bring that about.
pub fn next_poll() -> impl Future<Output = ()> {
    let mut was_polled = false;
    poll_fn(
        move |_| if mem::replace(&mut was_polled, true) { Poll::Ready(()) } else { Poll::Pending },
    )
}

/// Goes to the back of the run queue, on any executor. tokio's `yield_now` waits for longer.
pub async fn yield_once() {
    poll_fn(|cx| {
        cx.waker().wake_by_ref();
        Poll::Ready(())
    })
    .await;
    next_poll().await;
}

/// Runs `wait` behind a branch that spends the whole budget at every poll. That branch wakes
/// nobody, so it neither adds polls nor hides a lost wake. `select!` itself yields if the budget is
/// gone before it starts.
pub async fn beside_greed<F: Future>(wait: F) -> F::Output {
    let greed = poll_fn(|_| {
        spend_the_budget();
        Poll::<()>::Pending
    });
    tokio::select! {
        biased;
        () = greed => unreachable!(),
        output = wait => output,
    }
}
