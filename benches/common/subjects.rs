//! The mutexes under comparison, behind one trait.

use std::ops::DerefMut;

pub trait Subject: Send + Sync + 'static {
    const NAME: &str;
    /// Whether waiters are served in order. The others let a newcomer barge ahead.
    const FIFO: bool;

    fn new() -> Self;
    fn lock(&self) -> impl Future<Output: DerefMut<Target = u64> + Send> + Send;
}

macro_rules! subject {
    ($alias:ident, $name:literal, $fifo:literal, $mutex:ty $(, $extra:expr)?) => {
        pub type $alias = $mutex;

        impl Subject for $mutex {
            const NAME: &str = $name;
            const FIFO: bool = $fifo;

            fn new() -> Self {
                <$mutex>::new(0 $(, $extra)?)
            }

            #[inline]
            fn lock(&self) -> impl Future<Output: DerefMut<Target = u64> + Send> + Send {
                <$mutex>::lock(self)
            }
        }
    };
}

subject!(Ours, "this crate", true, abortable_mutex::Mutex<u64>);

pub struct OursBarging(Ours);

impl Subject for OursBarging {
    const NAME: &str = "this crate";
    const FIFO: bool = false;

    fn new() -> Self {
        Self(Ours::barging(0))
    }

    #[inline]
    fn lock(&self) -> impl Future<Output: DerefMut<Target = u64> + Send> + Send {
        self.0.lock()
    }
}

subject!(Tokio, "tokio", true, tokio::sync::Mutex<u64>);
subject!(Asyncband, "asyncband", true, asyncband::mutex::Mutex<u64>);
subject!(Maitake, "maitake-sync", true, maitake_sync::Mutex<u64>);
subject!(Intrusive, "futures-intrusive", true, futures_intrusive::sync::Mutex<u64>, true);
subject!(Xutex, "xutex", true, xutex::AsyncMutex<u64>);
subject!(AsyncLock, "async-lock", false, async_lock::Mutex<u64>);
subject!(Futures, "futures", false, futures::lock::Mutex<u64>);

/// An array of `$body`, with `$subject` naming each mutex in turn: this crate's two kinds, tokio,
/// the rest.
macro_rules! for_each_subject {
    ($subject:ident => $body:expr) => {
        for_each_subject!($subject => $body; Ours OursBarging Tokio Asyncband Maitake Intrusive Xutex AsyncLock Futures)
    };
    ($subject:ident => $body:expr; $($each:ident)+) => {
        [$({
            type $subject = crate::subjects::$each;
            $body
        }),+]
    };
}

/// The subject's name, marked if it barges.
pub fn label<S: Subject>() -> String {
    format!("{}{}", S::NAME, if S::FIFO { "" } else { " (barging)" })
}
