//! The reader-writer lock, step by step.

mod counted;
mod ghost;
mod schedule;
mod waiters;

use std::pin::Pin;

use crate::observe::{Caller, LockKind, Observer};
use crate::raw::{Fairness, MAX_READERS, Observed, RawGuard, RawRwLock, Read, Wait, Write};

type Lock = Observed<RawRwLock>;
type Waiting<'l> = Pin<Box<dyn Future<Output = Guard<'l>> + 'l>>;

#[derive(Clone, Copy, Debug)]
struct Kind {
    order: Fairness,
    max_readers: u32,
}

const BARGING: Kind = Kind { order: Fairness::Barging, max_readers: MAX_READERS };

const fn fifo(max_readers: u32) -> Kind {
    Kind { order: Fairness::Fifo, max_readers }
}

impl Kind {
    fn lock(self) -> Lock {
        let raw = match self.order {
            Fairness::Fifo => RawRwLock::fifo(self.max_readers),
            Fairness::Barging => RawRwLock::barging(),
        };
        Observed { raw, observer: Observer::new(LockKind::RwLock { max_readers: 0 }) }
    }
}

enum Guard<'l> {
    Read(#[expect(dead_code, reason = "it is only dropped")] RawGuard<&'l Lock, Read>),
    Write(RawGuard<&'l Lock, Write>),
}

impl Guard<'_> {
    fn downgrade(self) -> Self {
        if let Self::Write(held) = self { Self::Read(held.downgrade()) } else { self }
    }
}

fn wait(lock: &Lock, writes: bool) -> Waiting<'_> {
    Box::pin(async move {
        match writes {
            true => Guard::Write(Wait::new(lock, Caller).await),
            false => Guard::Read(Wait::new(lock, Caller).await),
        }
    })
}

fn try_take(lock: &Lock, writes: bool) -> Option<Guard<'_>> {
    match writes {
        true => RawGuard::try_take(lock, Caller).map(Guard::Write),
        false => RawGuard::try_take(lock, Caller).map(Guard::Read),
    }
}
