//! The map, which hashes a key to find its shard.

use alloc::boxed::Box;
use alloc::string::String;
use alloc::sync::Arc;
use core::hash::{BuildHasher, Hash};
use core::panic::AssertUnwindSafe;
#[cfg(feature = "tokio")]
use core::time::Duration;
use core::{array, fmt};
use std::hash::RandomState;

use futures_core::FusedFuture;

use super::all::LockAll;
use super::guard::{KeyGuard, Ticket};
use super::shard::Shard;
use crate::api::common::blocking::block;
#[cfg(feature = "tokio")]
use crate::api::common::deadline::{Deadline, Timed};
#[cfg(feature = "tokio")]
use crate::api::common::error::LockTimeoutError;
use crate::api::common::error::TryLockError;
use crate::api::rwlock::RwLock;
use crate::observe::{Caller, Observer};
use crate::raw::{RawGuard, Read, Wait, Write};

const SHARDS: usize = 64;

/// A lock for each key, such as a user, a file or a tenant.
///
/// Tasks that ask for the same key take turns, and tasks with different keys never wait for each
/// other. A key's lock is made when it is first asked for, and goes when nobody holds or awaits it
/// any longer, even if they time out, panic or are aborted. So there is nothing to clean up.
///
/// The map guards no data of its own. Use it for work on something that lives elsewhere, such as a
/// cache, a directory or a remote service. Each key behaves as an [`RwLock::new`] of its own, and
/// serves tasks in the order in which they asked.
///
/// A clone is a cheap handle to the same locks. The futures and guards borrow nothing and may
/// outlive the map, and they are `Send` if the key is `Send` and `Sync`.
///
/// # Examples
///
/// Fill a cache so that each page is fetched once, however many tasks want it at the same time:
///
/// ```
/// use abortable_mutex::LockMap;
/// use std::collections::HashMap;
/// use std::sync::Mutex;
/// # use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
/// # static FETCHES: AtomicUsize = AtomicUsize::new(0);
/// # async fn fetch(id: u32) -> String {
/// #     FETCHES.fetch_add(1, Relaxed);
/// #     tokio::task::yield_now().await;
/// #     format!("page {id}")
/// # }
///
/// #[derive(Default)]
/// struct Cache {
///     pages: Mutex<HashMap<u32, String>>,
///     fetching: LockMap<u32>,
/// }
///
/// impl Cache {
///     async fn get(&self, id: u32) -> String {
///         // If the task that is fetching is cancelled, the next in line fetches instead.
///         let _guard = self.fetching.lock(id).await;
///         if let Some(page) = self.pages.lock().unwrap().get(&id) {
///             return page.clone();
///         }
///         let page = fetch(id).await;
///         self.pages.lock().unwrap().insert(id, page.clone());
///         page
///     }
/// }
///
/// # #[tokio::main] async fn main() {
/// let cache = Cache::default();
/// tokio::join!(cache.get(1), cache.get(2), cache.get(1)); // Two fetches, side by side.
/// assert!(cache.fetching.is_empty());
/// # assert_eq!(FETCHES.load(Relaxed), 2);
/// # }
/// ```
///
/// # The table
///
/// The keys are kept in a hash table that is split into 64 parts, each with an internal lock. A
/// call takes one of those briefly to find its key, and the last to leave a key takes it again,
/// whether it drops a guard or cancels a wait. The table shrinks as keys leave it.
///
/// Keys are hashed as in std's `HashMap`, with a random seed, so clients cannot choose keys that
/// collide. A `Hash` or an `Eq` that panics leaves the map usable. A key's `Eq` runs under the
/// internal lock, so it must not use the map. Its destructor may, and so may a waker.
pub struct LockMap<K>(Arc<Shared<K>>);

type Namer<K> = Box<dyn Fn(&K) -> String + Send + Sync>;

struct Shared<K> {
    /// Each has a count of its own, or every call would write to the same one.
    shards: [Arc<Shard<K, RwLock<()>>>; SHARDS],
    hasher: RandomState,
    /// It knows the line that made the map, which reports give for each key's lock.
    origin: Observer,
    /// Always `None` without `diagnostics`. The field stays, so that the same programs compile.
    namer: Option<AssertUnwindSafe<Namer<K>>>,
}

impl<K> LockMap<K> {
    /// Makes a map with no key in use.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::LockMap;
    /// use std::path::PathBuf;
    /// use std::sync::LazyLock;
    ///
    /// static FILES: LazyLock<LockMap<PathBuf>> = LazyLock::new(|| LockMap::new());
    /// ```
    #[cfg_attr(any(feature = "diagnostics", feature = "tracing"), track_caller)]
    pub fn new() -> Self {
        Self::with_namer(None)
    }

    /// Like [`new`](Self::new), but [diagnostics](crate::guides::debugging#name-your-locks) call
    /// each key's lock by the name that `name` gives it.
    ///
    /// Keys may be secrets, so no report shows one unless you make the map in this way. Otherwise
    /// a report gives only the line that made the map.
    ///
    /// With the `diagnostics` feature, `name` runs in every call that is given a key. Without the
    /// feature it never runs and costs nothing, so a library can always pass it.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::LockMap;
    /// let users = LockMap::with_key_names(|id: &u64| format!("user {id}"));
    /// ```
    #[cfg_attr(any(feature = "diagnostics", feature = "tracing"), track_caller)]
    pub fn with_key_names(name: impl Fn(&K) -> String + Send + Sync + 'static) -> Self {
        Self::with_namer(if cfg!(feature = "diagnostics") { Some(Box::new(name)) } else { None })
    }

    #[cfg_attr(any(feature = "diagnostics", feature = "tracing"), track_caller)]
    fn with_namer(namer: Option<Namer<K>>) -> Self {
        Self(Arc::new(Shared {
            shards: array::from_fn(|_| Shard::new()),
            hasher: RandomState::new(),
            origin: RwLock::new(()).lock.observer,
            namer: namer.map(AssertUnwindSafe),
        }))
    }

    /// How many keys are in use. A key is in use from the call that asks for it until the future,
    /// or the guard that it gave, is dropped.
    ///
    /// The parts of the table are counted one at a time, so the answer is only an estimate while
    /// other threads are using the map.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::LockMap;
    /// let map = LockMap::new();
    /// let guards = ["ada", "ada", "bob"].map(|user| map.try_lock_shared(user));
    /// assert_eq!(map.len(), 2);
    /// drop(guards);
    /// assert!(map.is_empty());
    /// ```
    pub fn len(&self) -> usize {
        self.0.shards.iter().map(|shard| shard.len()).sum()
    }

    /// Whether no key is in use, as [`len`](Self::len) counts them.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }
}

impl<K: Eq + Hash> LockMap<K> {
    /// Waits until nobody else holds `key`, and returns a guard that holds it alone.
    ///
    /// To hold several keys at once, use [`lock_all`](Self::lock_all), which avoids deadlocks.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::LockMap;
    /// # #[tokio::main] async fn main() {
    /// let users = LockMap::new();
    /// let _ada = users.lock("ada").await;
    /// assert!(users.try_lock("ada").is_err() && users.try_lock("bob").is_ok());
    /// # }
    /// ```
    ///
    /// # Cancel safety
    ///
    /// As for [`RwLock::write`]: the future joins the key's queue when it is first polled. Dropping
    /// it leaves the queue, and passes the key on if it had just arrived.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn lock(&self, key: K) -> impl FusedFuture<Output = KeyGuard<K>> + Unpin + use<K> {
        LockKey(Wait::new(self.enter(key), Caller::here()))
    }

    /// Waits until nobody holds `key` alone or is ahead in the queue to do so, and returns a guard
    /// that shares it with other such guards.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::LockMap;
    /// # #[tokio::main] async fn main() {
    /// let files = LockMap::new();
    /// let _readers = (files.lock_shared("log").await, files.lock_shared("log").await);
    /// assert!(files.try_lock("log").is_err());
    /// # }
    /// ```
    ///
    /// # Deadlocks
    ///
    /// As with [`RwLock::read`], a task that already shares the key can deadlock here, if a call of
    /// [`lock`](Self::lock) has come in between.
    ///
    /// # Cancel safety
    ///
    /// As for [`lock`](Self::lock).
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn lock_shared(&self, key: K) -> impl FusedFuture<Output = KeyGuard<K>> + Unpin + use<K> {
        ShareKey(Wait::new(self.enter(key), Caller::here()))
    }

    /// Like [`lock`](Self::lock), but gives up after `timeout`, counted from this call. The rules
    /// are those of [`Mutex::lock_timeout`](crate::Mutex::lock_timeout).
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::LockMap;
    /// use std::time::Duration;
    ///
    /// # #[tokio::main] async fn main() {
    /// let (users, patience) = (LockMap::new(), Duration::from_millis(1));
    /// let _ada = users.lock("ada").await;
    /// assert!(users.lock_timeout("ada", patience).await.is_err());
    /// assert!(users.lock_timeout("bob", patience).await.is_ok());
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// If the time runs out first. The wait then no longer keeps the key in the map, even if you
    /// keep the future.
    ///
    /// # Panics
    ///
    /// At its first poll, unless that is in a tokio runtime with the timer enabled.
    #[cfg(feature = "tokio")]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn lock_timeout(
        &self,
        key: K,
        timeout: Duration,
    ) -> impl FusedFuture<Output = Result<KeyGuard<K>, LockTimeoutError>> + use<K> {
        LockKeyTimeout(Timed::new(self.enter(key), Deadline::after(timeout)))
    }

    /// Like [`lock_shared`](Self::lock_shared), but gives up after `timeout`.
    ///
    /// # Errors
    ///
    /// As for [`lock_timeout`](Self::lock_timeout).
    ///
    /// # Panics
    ///
    /// As for [`lock_timeout`](Self::lock_timeout).
    #[cfg(feature = "tokio")]
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn lock_shared_timeout(
        &self,
        key: K,
        timeout: Duration,
    ) -> impl FusedFuture<Output = Result<KeyGuard<K>, LockTimeoutError>> + use<K> {
        ShareKeyTimeout(Timed::new(self.enter(key), Deadline::after(timeout)))
    }

    /// Blocks the thread until it holds `key` alone. Plain threads wait in the same queue as tasks.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::LockMap;
    /// let files = LockMap::new();
    /// let _guard = files.blocking_lock("log");
    /// assert!(files.try_lock("log").is_err());
    /// ```
    ///
    /// # Panics
    ///
    /// As for [`Mutex::blocking_lock`](crate::Mutex::blocking_lock): with the `tokio` feature, if
    /// called from async code that tokio is running.
    #[track_caller]
    pub fn blocking_lock(&self, key: K) -> KeyGuard<K> {
        KeyGuard::sole(block(self.enter(key)))
    }

    /// Waits until it holds each of `keys` alone. Returns one guard for each different key, in
    /// ascending order.
    ///
    /// The keys may come in any order, and may repeat. They are taken one at a time from the
    /// smallest up, so these calls cannot deadlock with each other. That holds as long as the tasks
    /// have no other key of the map when they call.
    ///
    /// A call asks for each key only once it holds the smaller ones. So while it waits for one key,
    /// a later call can get a larger key first.
    ///
    /// # Examples
    ///
    /// ```
    /// # use abortable_mutex::LockMap;
    /// # #[tokio::main] async fn main() {
    /// let accounts = LockMap::new();
    /// let (from, to) = (7, 3);
    /// let guards = accounts.lock_all([from, to]).await;
    /// assert_eq!([guards[0].key(), guards[1].key()], [&3, &7]);
    /// # }
    /// ```
    ///
    /// # Cancel safety
    ///
    /// The future holds the smaller keys while it waits for the next. Dropping it releases them.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn lock_all(&self, keys: impl IntoIterator<Item = K>) -> LockAll<K>
    where
        K: Ord,
    {
        LockAll::new(keys.into_iter().map(|key| self.enter(key)).collect(), Caller::here())
    }

    /// Takes `key` alone, if that needs no wait. [`KeyGuard::key`] has an example.
    ///
    /// # Errors
    ///
    /// If anybody holds the key or is in its queue.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn try_lock(&self, key: K) -> Result<KeyGuard<K>, TryLockError> {
        let raw = RawGuard::try_take(self.enter(key), Caller::here());
        raw.map(KeyGuard::sole).ok_or(TryLockError(()))
    }

    /// Shares `key`, if that needs no wait. [`len`](Self::len) has an example.
    ///
    /// # Errors
    ///
    /// If somebody holds the key alone, or is in its queue to do so.
    #[cfg_attr(feature = "diagnostics", track_caller)]
    pub fn try_lock_shared(&self, key: K) -> Result<KeyGuard<K>, TryLockError> {
        let raw = RawGuard::try_take(self.enter(key), Caller::here());
        raw.map(KeyGuard::shared).ok_or(TryLockError(()))
    }

    fn enter(&self, key: K) -> Ticket<K> {
        let Shared { shards, hasher, origin, namer } = &*self.0;
        let (hash, mut lock) = (hasher.hash_one(&key), RwLock::new(()));
        lock.lock.observer.copy_origin(origin);
        // Naming is foreign code, so it cannot wait until the key is known to be new.
        if let Some(name) = namer.as_ref().filter(|_| cfg!(feature = "diagnostics")) {
            lock = lock.named(name(&key));
        }
        // The shard's table goes by the lowest bits and the highest.
        shards[(hash >> 32) as usize % SHARDS].enter(hash, key, || {
            lock.lock.observer.stand_for_key(origin, hash);
            lock
        })
    }
}

impl<K> Clone for LockMap<K> {
    /// Makes another handle to the same locks.
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<K> Default for LockMap<K> {
    #[cfg_attr(any(feature = "diagnostics", feature = "tracing"), track_caller)]
    fn default() -> Self {
        Self::new()
    }
}

impl<K> fmt::Debug for LockMap<K> {
    /// Shows how many keys are in use, and none of them.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LockMap").field("len", &self.len()).finish_non_exhaustive()
    }
}

future!(LockKey<K>(Wait<Ticket<K>, Write>) -> KeyGuard<K> = KeyGuard::sole);
future!(ShareKey<K>(Wait<Ticket<K>, Read>) -> KeyGuard<K> = KeyGuard::shared);

#[cfg(feature = "tokio")]
future! {
    LockKeyTimeout<K>(Timed<Ticket<K>, Write>)
        -> Result<KeyGuard<K>, LockTimeoutError> = |raw| raw.map(KeyGuard::sole)
}

#[cfg(feature = "tokio")]
future! {
    ShareKeyTimeout<K>(Timed<Ticket<K>, Read>)
        -> Result<KeyGuard<K>, LockTimeoutError> = |raw| raw.map(KeyGuard::shared)
}
