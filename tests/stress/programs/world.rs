//! What one waiter, the *subject*, shares with its neighbours, and what is counted there.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use abortable_mutex::{Mutex, RobustMutex, RwLock};
use futures::FutureExt;
use futures::future::BoxFuture;
use tokio_util::sync::CancellationToken;

use crate::{Kind, MOMENT};

/// Which of a world's locks is in use, and if it can be shared, what the subject asks for.
#[derive(Clone, Copy, PartialEq)]
#[cfg_attr(not(feature = "std"), allow(dead_code, reason = "the map needs `std`"))]
pub enum Family {
    Plain,
    Robust,
    Reads,
    Writes,
    KeyReads,
    KeyWrites,
}

impl Family {
    pub fn reads(self) -> bool {
        matches!(self, Self::Reads | Self::KeyReads)
    }

    pub fn writes(self) -> bool {
        matches!(self, Self::Writes | Self::KeyWrites)
    }
}

/// How many of the neighbours' waits are reads.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reading {
    None,
    Half,
    All,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    Shared,
    Sole,
}

/// A guard of any family.
pub type Guard<'a> = Box<dyn Send + 'a>;

fn boxed<'a>(guard: impl Send + 'a) -> Guard<'a> {
    Box::new(guard)
}

pub struct World {
    kind: Kind,
    family: Family,
    reading: Reading,
    reads_next: AtomicBool,
    pub mutex: Arc<Mutex<()>>,
    pub robust: Arc<RobustMutex<()>>,
    pub rwlock: Arc<RwLock<()>>,
    #[cfg(feature = "std")]
    pub map: abortable_mutex::LockMap<()>,
    #[cfg(feature = "tokio")]
    pub condvar: abortable_mutex::Condvar,
    /// Never cancelled.
    #[cfg(feature = "tokio-util")]
    pub token: CancellationToken,
    /// Cancelled once everyone has queued.
    pub start: CancellationToken,
    /// Whether the subject is between two polls. Only then are sections counted, since its thread
    /// may be stopped for any time in the middle of one, in the queue or out of it.
    pub is_waiting: AtomicBool,
    is_served: AtomicBool,
    /// The sections that went before the subject's.
    pub passed: AtomicUsize,
    /// Those of them whose wait was ready at its first poll.
    pub rushed: AtomicUsize,
}

impl World {
    pub fn new(kind: Kind, family: Family, reading: Reading) -> Arc<Self> {
        Arc::new(Self {
            kind,
            family,
            reading,
            reads_next: AtomicBool::new(true),
            mutex: Arc::new(kind.mutex(())),
            robust: Arc::new(kind.robust(())),
            rwlock: Arc::new(kind.rwlock(())),
            #[cfg(feature = "std")]
            map: abortable_mutex::LockMap::new(),
            #[cfg(feature = "tokio")]
            condvar: abortable_mutex::Condvar::new(),
            #[cfg(feature = "tokio-util")]
            token: CancellationToken::new(),
            start: CancellationToken::new(),
            is_waiting: AtomicBool::new(false),
            is_served: AtomicBool::new(false),
            passed: AtomicUsize::new(0),
            rushed: AtomicUsize::new(0),
        })
    }

    /// The subject's section.
    pub fn serve<G>(&self, guard: G) -> G {
        self.is_served.store(true, SeqCst);
        guard
    }

    pub fn is_served(&self) -> bool {
        self.is_served.load(SeqCst)
    }

    /// What a neighbour asks for next.
    pub fn next_access(&self) -> Access {
        let reads = match self.reading {
            Reading::Half => self.reads_next.fetch_not(SeqCst),
            reading => reading == Reading::All,
        };
        if reads { Access::Shared } else { Access::Sole }
    }

    /// A neighbour's section.
    pub fn pass(&self, access: Access, is_rushed: bool) {
        // A FIFO lock admits a reader before it is polled, and other readers may then join it.
        let may_join = self.kind == Kind::Fifo && self.family.reads() && access == Access::Shared;
        if self.is_waiting.load(SeqCst) && !self.is_served() && !may_join {
            self.passed.fetch_add(1, SeqCst);
            self.rushed.fetch_add(usize::from(is_rushed), SeqCst);
        }
    }

    /// Shuts everyone else out.
    pub fn lock(&self) -> BoxFuture<'static, Guard<'static>> {
        self.take(Access::Sole)
    }

    pub fn take(&self, access: Access) -> BoxFuture<'static, Guard<'static>> {
        match (self.family, access) {
            (Family::Plain, _) => self.mutex.clone().lock_owned().map(boxed).boxed(),
            (Family::Robust, _) => self.robust.clone().lock_owned_for_repair().map(boxed).boxed(),
            #[cfg(feature = "std")]
            (Family::KeyReads | Family::KeyWrites, _) => match access {
                Access::Shared => self.map.lock_shared(()).map(boxed).boxed(),
                Access::Sole => self.map.lock(()).map(boxed).boxed(),
            },
            (_, Access::Shared) => self.rwlock.clone().read_owned().map(boxed).boxed(),
            (_, Access::Sole) => self.rwlock.clone().write_owned().map(boxed).boxed(),
        }
    }

    /// Waits for a lock that can be shared, but only for a moment.
    pub async fn take_or_time_out(&self, access: Access) -> Option<Guard<'_>> {
        #[cfg(feature = "tokio")]
        match (self.family, access) {
            (Family::KeyReads | Family::KeyWrites, _) => match access {
                Access::Shared => self.map.lock_shared_timeout((), MOMENT).await.ok().map(boxed),
                Access::Sole => self.map.lock_timeout((), MOMENT).await.ok().map(boxed),
            },
            (_, Access::Shared) => self.rwlock.read_timeout(MOMENT).await.ok().map(boxed),
            (_, Access::Sole) => self.rwlock.write_timeout(MOMENT).await.ok().map(boxed),
        }
        #[cfg(not(feature = "tokio"))]
        tokio::time::timeout(MOMENT, self.take(access)).await.ok()
    }

    pub fn take_blocking(&self, access: Access) -> Guard<'_> {
        #[cfg(feature = "std")]
        match (self.family, access) {
            (Family::Plain, _) => boxed(self.mutex.blocking_lock()),
            (Family::Robust, _) => boxed(self.robust.blocking_inspect().unwrap()),
            (Family::KeyReads | Family::KeyWrites, _) => match access {
                Access::Shared => futures::executor::block_on(self.take(access)),
                Access::Sole => boxed(self.map.blocking_lock(())),
            },
            (_, Access::Shared) => boxed(self.rwlock.blocking_read()),
            (_, Access::Sole) => boxed(self.rwlock.blocking_write()),
        }
        #[cfg(not(feature = "std"))]
        futures::executor::block_on(self.take(access))
    }
}
