//! Random calls must give the lock to the same caller as a plain list does, and for a FIFO mutex
//! as tokio's does.

use std::{any::Any, collections::VecDeque};

use futures::future::LocalBoxFuture;
use proptest::prelude::*;

use crate::prelude::*;

const CALLERS: usize = 5;

#[derive(Clone, Copy, Debug)]
enum Call {
    /// Starts a wait or continues it.
    Poll,
    PollWithNewWaker,
    TryLock,
    /// Drops the caller's future or guard.
    Drop,
}

/// The holder, if any, is first.
#[derive(Default)]
struct List {
    queue: VecDeque<usize>,
    holding: bool,
}

impl List {
    /// Returns whether the caller now holds the lock.
    fn call(&mut self, caller: usize, call: Call) -> bool {
        let queued = self.queue.contains(&caller);
        match call {
            Call::Drop => {
                self.holding &= self.queue.front() != Some(&caller);
                self.queue.retain(|&other| other != caller);
            }
            Call::TryLock if !self.queue.is_empty() => {}
            _ => {
                self.queue.extend((!queued).then_some(caller));
                self.holding |= self.queue[0] == caller;
            }
        }
        self.holding && self.queue[0] == caller
    }

    /// Whose turn has come, but who has not been polled since.
    fn chosen(&self) -> Option<usize> {
        self.queue.front().copied().filter(|_| !self.holding)
    }
}

/// The waiters of a barging mutex.
#[derive(Default)]
struct BargingList {
    queue: VecDeque<usize>,
    holder: Option<usize>,
    /// Whether the first in the queue has been woken since its last poll.
    woken: bool,
    starving: bool,
    /// Whether a first waiter has left its turn to the next.
    owed: bool,
}

impl BargingList {
    /// Returns whether the caller now holds the lock.
    fn call(&mut self, caller: usize, call: Call) -> bool {
        let is_head = self.queue.front() == Some(&caller);
        let may_take = self.holder.is_none() && (!self.starving || is_head);
        match call {
            Call::Drop => {
                self.holder.take_if(|holder| *holder == caller);
                let has_lost = self.starving || self.woken && self.holder.is_some();
                self.leave(caller);
                if is_head {
                    self.owed |= has_lost;
                    self.woken = self.owed && !self.queue.is_empty();
                }
            }
            _ if self.holder == Some(caller) => {}
            _ if may_take => {
                self.holder = Some(caller);
                self.owed &= !is_head;
                self.leave(caller);
            }
            Call::TryLock => {}
            _ if is_head => self.starving |= std::mem::take(&mut self.woken),
            _ if self.queue.contains(&caller) => {}
            _ => {
                self.woken |= self.owed && self.queue.is_empty();
                self.queue.push_back(caller);
            }
        }
        self.woken |= self.holder.is_none() && !self.queue.is_empty();
        self.holder == Some(caller)
    }

    fn leave(&mut self, caller: usize) {
        if self.queue.front() == Some(&caller) {
            (self.woken, self.starving) = (false, false);
        }
        self.queue.retain(|&other| other != caller);
    }
}

type Guard = Box<dyn Any>;
type Wait = LocalBoxFuture<'static, Guard>;

struct Real {
    lock: Box<dyn Fn() -> Wait>,
    try_lock: Box<dyn Fn() -> Option<Guard>>,
    callers: [(Task, Option<Wait>, Option<Guard>); CALLERS],
}

macro_rules! real {
    ($new:expr, $lock:expr) => {{
        let mutex = Arc::new($new(()));
        let other = Arc::clone(&mutex);
        Real {
            lock: Box::new(move || $lock(mutex.clone()).map(|g| Box::new(g) as _).boxed_local()),
            try_lock: Box::new(move || Some(Box::new(other.clone().try_lock_owned().ok()?))),
            callers: [(); CALLERS].map(|()| (Task::new(), None, None)),
        }
    }};
}

impl Real {
    fn call(&mut self, caller: usize, call: Call) -> bool {
        let (task, wait, guard) = &mut self.callers[caller];
        match call {
            Call::Drop => (*wait, *guard) = (None, None),
            _ if guard.is_some() => {}
            Call::TryLock => *guard = (self.try_lock)(),
            Call::Poll | Call::PollWithNewWaker => {
                if let Call::PollWithNewWaker = call {
                    *task = Task::new();
                }
                task.take_wake();
                if let Poll::Ready(got) = task.poll(wait.get_or_insert_with(&self.lock)) {
                    (*wait, *guard) = (None, Some(got));
                }
            }
        }
        guard.is_some()
    }
}

fn calls() -> impl Strategy<Value = Vec<(usize, Call)>> {
    use Call::{Drop, Poll, PollWithNewWaker, TryLock};
    let call =
        prop::sample::select([&[Poll; 4][..], &[Drop; 3], &[PollWithNewWaker, TryLock]].concat());
    prop::collection::vec((0..CALLERS, call), 0..100)
}

proptest! {
    #![proptest_config(repeatable())]

    #[test]
    fn all_agree_on_who_acquires_when(calls in calls()) {
        let mut list = List::default();
        let mut reals = [
            real!(tokio::sync::Mutex::new, tokio::sync::Mutex::lock_owned),
            real!(Mutex::new, Mutex::lock_owned),
            real!(Mutex::new, async |mutex| Mutex::seat_owned(mutex).lock().await),
            real!(Mutex::new, async |mutex| Mutex::reserved_seat_owned(mutex).lock().await),
        ];
        for (caller, call) in calls {
            let holds = list.call(caller, call);
            for real in &mut reals {
                prop_assert_eq!(real.call(caller, call), holds);
                prop_assert!(list.chosen().is_none_or(|chosen| real.callers[chosen].0.wakes() > 0));
            }
        }
    }

    #[test]
    fn a_barging_mutex_agrees_with_its_list(calls in calls()) {
        let mut list = BargingList::default();
        let mut reals = [
            real!(Mutex::barging, Mutex::lock_owned),
            real!(Mutex::barging, async |mutex| Mutex::seat_owned(mutex).lock().await),
        ];
        for (caller, call) in calls {
            // One who waits and also tries would be two callers.
            if matches!(call, Call::TryLock) && list.queue.contains(&caller) {
                continue;
            }
            let holds = list.call(caller, call);
            for real in &mut reals {
                // One who gives way has woken itself, and gets the lock at its next poll.
                let got = real.call(caller, call);
                let gave_way = holds && !got && real.callers[caller].0.wakes() > 0;
                prop_assert_eq!(if gave_way { real.call(caller, Call::Poll) } else { got }, holds);
                for (index, &waiter) in list.queue.iter().enumerate() {
                    prop_assert_eq!(real.callers[waiter].0.wakes() > 0, index == 0 && list.woken);
                }
            }
        }
    }
}
