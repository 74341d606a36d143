//! Random calls on a FIFO lock must give the results, and the wakes, that tokio's lock gives.

use std::sync::Arc;
use std::task::Poll;

use futures::FutureExt;
use futures::future::LocalBoxFuture;
use proptest::prelude::*;

use crate::prelude::repeatable;
use crate::task::Task;

pub const CALLERS: usize = 7;

#[derive(Clone, Copy, Debug)]
pub enum Call {
    /// Each of these starts a wait, or continues the one that the caller has.
    Read,
    Write,
    NewWaker,
    TryRead,
    TryWrite,
    Downgrade,
    /// Drops the caller's future or guard.
    Drop,
}

/// After each call, for each caller: whether it reads, writes, and has been woken since its poll.
type Trace = Vec<[[bool; 3]; CALLERS]>;

macro_rules! trace {
    ($name:ident, $($library:ident)::+) => {
        fn $name(max_readers: u32, calls: &[(usize, Call)]) -> Trace {
            use $($library)::+::{OwnedRwLockReadGuard, OwnedRwLockWriteGuard, RwLock};

            enum State {
                Idle,
                Waiting(LocalBoxFuture<'static, State>),
                Reading(#[allow(dead_code, reason = "it is only held")] OwnedRwLockReadGuard<()>),
                Writing(OwnedRwLockWriteGuard<()>),
            }
            use State::*;

            let lock = Arc::new(RwLock::with_max_readers((), max_readers));
            let mut callers = [(); CALLERS].map(|()| (Task::new(), Idle));
            let step = |&(caller, call): &(usize, Call)| {
                let ((task, state), lock) = (&mut callers[caller], Arc::clone(&lock));
                *state = match (call, std::mem::replace(state, Idle)) {
                    (Call::Read, Idle) => Waiting(lock.read_owned().map(Reading).boxed_local()),
                    (Call::Write, Idle) => Waiting(lock.write_owned().map(Writing).boxed_local()),
                    (Call::TryRead, Idle) => lock.try_read_owned().map_or(Idle, Reading),
                    (Call::TryWrite, Idle) => lock.try_write_owned().map_or(Idle, Writing),
                    (Call::Downgrade, Writing(guard)) => Reading(guard.downgrade()),
                    (Call::Drop, _) => Idle,
                    (_, state) => state,
                };
                if let Call::NewWaker = call {
                    *task = Task::new();
                }
                task.take_wake();
                if let Waiting(wait) = state {
                    if let Poll::Ready(holding) = task.poll(wait) {
                        *state = holding;
                    }
                }
                callers.each_ref().map(|(task, state)| {
                    [matches!(state, Reading(_)), matches!(state, Writing(_)), task.wakes() > 0]
                })
            };
            calls.iter().map(step).collect()
        }
    };
}

trace!(ours, abortable_mutex);
trace!(tokios, tokio::sync);

pub fn calls() -> impl Strategy<Value = Vec<(usize, Call)>> {
    let call = prop_oneof![
        5 => Just(Call::Read),
        3 => Just(Call::Write),
        1 => Just(Call::NewWaker),
        1 => Just(Call::TryRead),
        1 => Just(Call::TryWrite),
        2 => Just(Call::Downgrade),
        6 => Just(Call::Drop),
    ];
    prop::collection::vec((0..CALLERS, call), 0..120)
}

proptest! {
    #![proptest_config(repeatable())]

    #[test]
    fn every_poll_and_wake_is_tokios(
        max_readers in prop::sample::select(vec![1, 2, 3, u32::MAX >> 3]),
        calls in calls(),
    ) {
        prop_assert_eq!(ours(max_readers, &calls), tokios(max_readers, &calls));
    }
}
