//! What one waiter, the *subject*, shares with its neighbours, and what is counted there.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use abortable_mutex::{Mutex, OwnedRobustGuard, RobustMutex};
use futures::FutureExt;
use futures::future::BoxFuture;
use tokio_util::sync::CancellationToken;

use crate::Kind;

/// Which of a world's two mutexes is in use.
#[derive(Clone, Copy, PartialEq)]
pub enum Family {
    Plain,
    Robust,
}

/// A guard of either family.
pub type Guard = Box<dyn Send>;

pub struct World {
    family: Family,
    pub mutex: Arc<Mutex<()>>,
    pub robust: Arc<RobustMutex<()>>,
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
    pub fn new(kind: Kind, family: Family) -> Arc<Self> {
        Arc::new(Self {
            family,
            mutex: Arc::new(kind.mutex(())),
            robust: Arc::new(kind.robust(())),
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

    /// A neighbour's section.
    pub fn pass(&self, is_rushed: bool) {
        if self.is_waiting.load(SeqCst) && !self.is_served() {
            self.passed.fetch_add(1, SeqCst);
            self.rushed.fetch_add(usize::from(is_rushed), SeqCst);
        }
    }

    pub fn lock(&self) -> BoxFuture<'static, Guard> {
        match self.family {
            Family::Plain => self.mutex.clone().lock_owned().map(|it| Box::new(it) as _).boxed(),
            Family::Robust => self.robust.clone().lock_owned_for_repair().map(finishing).boxed(),
        }
    }

    /// A neighbour's section, on a thread that blocks for it.
    pub fn pass_blocking(&self) {
        #[cfg(feature = "std")]
        match self.family {
            Family::Plain => {
                let _guard = self.mutex.blocking_lock();
                self.pass(false);
            }
            Family::Robust => {
                let guard = self.robust.blocking_lock().unwrap();
                self.pass(false);
                abortable_mutex::RobustGuard::finish(guard);
            }
        }
        #[cfg(not(feature = "std"))]
        futures::executor::block_on(self.lock().map(|_guard| self.pass(false)));
    }
}

/// Makes a guard that leaves no mark when it is dropped.
fn finishing(guard: OwnedRobustGuard<()>) -> Guard {
    struct Finishing(Option<OwnedRobustGuard<()>>);

    impl Drop for Finishing {
        fn drop(&mut self) {
            self.0.take().into_iter().for_each(OwnedRobustGuard::finish);
        }
    }

    Box::new(Finishing(Some(guard)))
}
