//! The reader-writer lock.

mod barging;
#[cfg(feature = "std")]
mod blocking;
// These tests leak on purpose, which Miri would report.
#[cfg(not(miri))]
mod forgetting;
mod order;
mod parity;
mod random;
mod reference;
mod types;
mod wakers;

use std::sync::Arc;

use Access::{Read, Write};
use abortable_mutex::{OwnedRwLockReadGuard, OwnedRwLockWriteGuard, RwLock};
use futures::FutureExt;
use futures::future::{BoxFuture, Either};

type Lock = Arc<RwLock<()>>;
type Guard = Either<OwnedRwLockReadGuard<()>, OwnedRwLockWriteGuard<()>>;
type Wait = BoxFuture<'static, Guard>;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Access {
    Read,
    Write,
}

impl Access {
    fn wait(self, lock: &Lock) -> Wait {
        match self {
            Read => Arc::clone(lock).read_owned().map(Either::Left).boxed(),
            Write => Arc::clone(lock).write_owned().map(Either::Right).boxed(),
        }
    }

    fn try_take(self, lock: &Lock) -> Option<Guard> {
        match self {
            Read => Arc::clone(lock).try_read_owned().ok().map(Either::Left),
            Write => Arc::clone(lock).try_write_owned().ok().map(Either::Right),
        }
    }

    #[track_caller]
    fn take(self, lock: &Lock) -> Guard {
        self.try_take(lock).expect("the lock has room")
    }
}

/// A lock of each order.
fn locks() -> [Lock; 2] {
    [RwLock::new(()), RwLock::barging(())].map(Arc::new)
}

/// Whether `try_read` succeeds, and whether `try_write` does.
fn room<T: ?Sized>(lock: &RwLock<T>) -> [bool; 2] {
    let can_read = lock.try_read().is_ok();
    [can_read, lock.try_write().is_ok()]
}

const FREE: [bool; 2] = [true, true];
const SHARED: [bool; 2] = [true, false];
const SHUT: [bool; 2] = [false, false];
