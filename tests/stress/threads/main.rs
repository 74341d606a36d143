//! Small scenes on real threads with no runtime, for Miri and ThreadSanitizer.
//!
//! Each holder writes its name to a log that only the lock guards, so a missing ordering is a data
//! race. A lost wake is a hang, which Miri reports as a deadlock.

/// Runs each expression on a thread of its own, all at once.
macro_rules! race {
    ($($part:expr),+ $(,)?) => {
        crate::race(vec![$(Box::new(|| $part)),+])
    };
}

#[cfg(feature = "std")]
mod map;
mod mutex;
mod rwlock;

use std::sync::Barrier;
use std::{ops::DerefMut, pin::pin, thread};

use futures::FutureExt;
use helpers::task::Task;

const ROUNDS: usize = if cfg!(miri) { 2 } else { 50 };

type Part<'a> = Box<dyn FnOnce() + Send + 'a>;

#[derive(Clone, Copy, Debug)]
struct Case {
    is_fifo: bool,
    /// A wake orders memory too, and so hides what the lock fails to. A thread that spins needs
    /// none.
    spins: bool,
}

impl Case {
    /// Each case many times over.
    fn all() -> impl Iterator<Item = Self> {
        (0..4 * ROUNDS).map(|n| Self { is_fifo: n % 2 == 0, spins: n % 4 < 2 })
    }

    /// The lock has to have `served` the `names`: in that order, if it is FIFO.
    #[track_caller]
    fn check(self, served: &str, names: &str) {
        let arrange = if self.is_fifo { str::to_owned } else { sorted };
        assert_eq!(arrange(served), arrange(names), "{self:?}");
    }

    fn wait<F: Future>(self, future: F) -> F::Output {
        if !self.spins {
            return futures::executor::block_on(future);
        }
        let mut future = pin!(future);
        retry(|| future.as_mut().now_or_never())
    }
}

fn retry<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    loop {
        match attempt() {
            Some(result) => return result,
            None => thread::yield_now(),
        }
    }
}

fn sign(mut guard: impl DerefMut<Target = String>, name: char) {
    guard.push(name);
}

fn sorted(names: &str) -> String {
    let mut names: Vec<_> = names.chars().collect();
    names.sort_unstable();
    names.into_iter().collect()
}

fn queue<F: Future + Unpin>(future: F) -> F {
    Task::new().queue(future)
}

fn race<'a>(parts: Vec<Part<'a>>) {
    let start = &Barrier::new(parts.len());
    thread::scope(|scope| {
        let spawn = |part: Part<'a>| scope.spawn(move || (start.wait(), part()).1);
        let threads: Vec<_> = parts.into_iter().map(spawn).collect();
        // The scope alone would not wait for the threads' caches of cells to be freed.
        threads.into_iter().for_each(|thread| thread.join().unwrap());
    });
}
