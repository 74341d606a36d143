//! The locks under comparison, behind one trait. To lock a reader-writer lock is to write.

use std::ops::{Deref, DerefMut};

pub trait Subject: Send + Sync + 'static {
    const NAME: &str;
    /// Whether waiters are served in order. The others let a newcomer barge ahead.
    const FIFO: bool;

    fn new() -> Self;
    fn lock(&self) -> impl Future<Output: DerefMut<Target = u64> + Send> + Send;
}

pub trait Shared: Subject {
    fn read(&self) -> impl Future<Output: Deref<Target = u64> + Send> + Send;
}

macro_rules! subject {
    ($subject:ident, $name:literal, $fifo:literal, $type:ty = $new:ident($($extra:expr)?), $lock:ident $(, $read:ident)?) => {
        pub struct $subject(pub $type);

        impl Subject for $subject {
            const NAME: &str = $name;
            const FIFO: bool = $fifo;

            fn new() -> Self {
                Self(<$type>::$new(0 $(, $extra)?))
            }

            #[inline]
            fn lock(&self) -> impl Future<Output: DerefMut<Target = u64> + Send> + Send {
                self.0.$lock()
            }
        }

        $(impl Shared for $subject {
            #[inline]
            fn read(&self) -> impl Future<Output: Deref<Target = u64> + Send> + Send {
                self.0.$read()
            }
        })?
    };
}

subject!(Ours, "this crate", true, abortable_mutex::Mutex<u64> = new(), lock);
subject!(OursBarging, "this crate", false, abortable_mutex::Mutex<u64> = barging(), lock);
subject!(Tokio, "tokio", true, tokio::sync::Mutex<u64> = new(), lock);
subject!(Asyncband, "asyncband", true, asyncband::mutex::Mutex<u64> = new(), lock);
subject!(Maitake, "maitake-sync", true, maitake_sync::Mutex<u64> = new(), lock);
subject!(Intrusive, "futures-intrusive", true, futures_intrusive::sync::Mutex<u64> = new(true), lock);
subject!(Xutex, "xutex", true, xutex::AsyncMutex<u64> = new(), lock);
subject!(AsyncLock, "async-lock", false, async_lock::Mutex<u64> = new(), lock);
subject!(Futures, "futures", false, futures::lock::Mutex<u64> = new(), lock);

subject!(OursRw, "this crate", true, abortable_mutex::RwLock<u64> = new(), write, read);
subject!(OursBargingRw, "this crate", false, abortable_mutex::RwLock<u64> = barging(), write, read);
subject!(TokioRw, "tokio", true, tokio::sync::RwLock<u64> = new(), write, read);
subject!(AsyncbandRw, "asyncband", true, asyncband::rwlock::RwLock<u64> = new(), write, read);
subject!(MaitakeRw, "maitake-sync", true, maitake_sync::RwLock<u64> = new(), write, read);
subject!(AsyncLockRw, "async-lock", false, async_lock::RwLock<u64> = new(), write, read);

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

/// The same for the reader-writer locks.
#[allow(unused_macros, reason = "each benchmark uses a part")]
macro_rules! for_each_shared {
    ($subject:ident => $body:expr) => {
        for_each_subject!($subject => $body; OursRw OursBargingRw TokioRw AsyncbandRw MaitakeRw AsyncLockRw)
    };
}

/// The subject's name, marked if it barges.
pub fn label<S: Subject>() -> String {
    format!("{}{}", S::NAME, if S::FIFO { "" } else { " (barging)" })
}
