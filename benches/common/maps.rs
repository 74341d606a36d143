//! The maps with a lock for each key that are under comparison, behind one trait.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::{Arc, Mutex};

use abortable_mutex::LockMap;
use lockable::LockPool;
use tokio::sync::OwnedMutexGuard;

pub trait Map: Default + Send + Sync + 'static {
    const NAME: &str;

    fn lock(&self, key: u64) -> impl Future<Output: Send> + Send;
    fn keys_in_use(&self) -> usize;
}

pub type Ours = LockMap<u64>;
pub type Lockable = LockPool<u64>;

impl Map for Ours {
    const NAME: &str = "this crate";

    #[inline]
    fn lock(&self, key: u64) -> impl Future<Output: Send> + Send {
        self.lock(key)
    }

    fn keys_in_use(&self) -> usize {
        self.len()
    }
}

impl Map for Lockable {
    const NAME: &str = "lockable";

    #[inline]
    fn lock(&self, key: u64) -> impl Future<Output: Send> + Send {
        self.async_lock(key)
    }

    fn keys_in_use(&self) -> usize {
        self.num_locked()
    }
}

/// What people write by hand over tokio's mutex, with entries removed even after a cancel.
#[derive(Default)]
pub struct ByHand(Mutex<HashMap<u64, Arc<tokio::sync::Mutex<()>>>>);

/// Removes the key if nobody else has its lock's `Arc`. It has to be dropped after its owner's.
struct Sweep<'a>(&'a ByHand, u64);

impl Drop for Sweep<'_> {
    #[inline]
    fn drop(&mut self) {
        match self.0.0.lock().expect("no panic").entry(self.1) {
            Entry::Occupied(entry) if Arc::strong_count(entry.get()) == 1 => drop(entry.remove()),
            _ => {}
        }
    }
}

impl Map for ByHand {
    const NAME: &str = "tokio";

    #[inline]
    fn lock(&self, key: u64) -> impl Future<Output: Send> + Send {
        async move {
            let sweep = Sweep(self, key);
            let lock = Arc::clone(self.0.lock().expect("no panic").entry(key).or_default());
            let guard: OwnedMutexGuard<()> = lock.lock_owned().await;
            (guard, sweep)
        }
    }

    fn keys_in_use(&self) -> usize {
        self.0.lock().expect("no panic").len()
    }
}

/// An array of `$body`, with `$subject` naming each map in turn.
#[allow(unused_macros, reason = "each benchmark uses a part")]
macro_rules! for_each_map {
    ($subject:ident => $body:expr) => {
        for_each_map!($subject => $body; Ours ByHand Lockable)
    };
    ($subject:ident => $body:expr; $($each:ident)+) => {
        [$({
            type $subject = crate::common::maps::$each;
            $body
        }),+]
    };
}
