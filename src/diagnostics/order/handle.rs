//! The handle with which a test records the order of its locks, and asks for the inversions.

use alloc::boxed::Box;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::string::{String, ToString};
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::fmt;
use core::panic::AssertUnwindSafe;
use std::sync::Mutex;

use super::edge::{Edge, Lines};
use super::ids::CallId;
use super::inversion::Inversion;
use super::recorder::Recorder;
use super::{registry, search};
use crate::diagnostics::sync::{lock, read_in_batches};

/// Starts to record the order in which tasks take locks, until the handle is dropped.
///
/// If one task takes `a` and then `b`, and another takes `b` and then `a`, the two deadlock only
/// when they happen to meet. The record shows both orders whether they met or not, so a test can
/// fail on its first run. It covers every lock of this crate in the process, unless you narrow it
/// to one runtime. Every lock call takes one internal lock meanwhile, which makes this a tool for
/// tests.
///
/// To check all your tests with no change to their code, set `ABORTABLE_MUTEX_LOCK_ORDER=exit`
/// instead. The [lock-order guide](crate::guides::lock_order) shows both ways.
///
/// # Examples
///
/// ```
/// use abortable_mutex::{Mutex, diagnostics};
///
/// # #[tokio::main] async fn main() {
/// let order = diagnostics::lock_order();
/// let (stock, orders) = (Mutex::new(()).named("stock"), Mutex::new(()).named("orders"));
/// {
///     let _stock = stock.lock().await;
///     let _orders = orders.lock().await;
/// }
/// order.assert_none();
/// {
///     let _orders = orders.lock().await;
///     let _stock = stock.lock().await;
/// }
/// let inversion = &order.inversions()[0];
/// println!("{inversion}");
/// assert_eq!(inversion.edges().len(), 2);
/// # }
/// ```
///
/// # What counts
///
/// An [`Edge`] is a task that asked for one lock while it held another. Locks are told apart one by
/// one, not by their lines, so taking accounts in the order of their numbers raises nothing. Reads
/// count as writes do, because a queued writer makes one reader wait for another. For that reason a
/// second read of a lock that the task already reads is an inversion by itself. A `try_` call adds
/// no edge to the lock that it takes. Each key of a [`LockMap`](crate::LockMap) counts as one lock,
/// from one use to the next. An edge at a line that `ABORTABLE_MUTEX_IGNORE` lists does not count.
///
/// An owned guard that is handed to another task adds no edges, and nor do the separate futures of
/// a `FuturesUnordered`, or branches of a `join!` that each take one lock in the same function.
/// Other branches look nested if one asks while another holds. The guide has the
/// [limits](crate::guides::lock_order#what-can-mislead-the-check).
pub fn lock_order() -> LockOrder {
    LockOrder { recorder: registry::start(), filters: Vec::new() }
}

/// The handle of [`lock_order`]. Dropping it stops the recording and frees its memory.
#[must_use = "the recording stops as soon as its handle is dropped"]
pub struct LockOrder {
    recorder: Arc<Mutex<Recorder>>,
    filters: Vec<AssertUnwindSafe<Filter>>,
}

type Filter = Box<dyn Fn(&Edge) -> bool + Send + Sync>;

impl LockOrder {
    /// Leaves out each edge for which `is_ignored` returns `true`.
    ///
    /// The edges are left out before the search for cycles, so a cycle that needs none of them is
    /// still reported. The closure runs when you ask for the inversions, and sees the edges from
    /// before this call too. Call this again to leave out more.
    ///
    /// # Examples
    ///
    /// ```
    /// use abortable_mutex::{Mutex, diagnostics};
    ///
    /// let order = diagnostics::lock_order()
    ///     .ignoring(|edge| edge.held_at().file().ends_with("setup.rs"))
    ///     .ignoring(|edge| edge.name() == Some("log") && edge.asked_name() == Some("config"));
    ///
    /// let (config, log) = (Mutex::new(()).named("config"), Mutex::new(()).named("log"));
    /// drop((log.blocking_lock(), config.blocking_lock()));
    /// drop((config.blocking_lock(), log.blocking_lock()));
    /// order.assert_none();
    /// ```
    pub fn ignoring(mut self, is_ignored: impl Fn(&Edge) -> bool + Send + Sync + 'static) -> Self {
        self.filters.push(AssertUnwindSafe(Box::new(is_ignored)));
        self
    }

    /// Records only the calls that are made on the calling tokio runtime, so that tests which run
    /// side by side do not fail each other.
    ///
    /// That covers the runtime's tasks, its `block_on` and its `spawn_blocking`, but no thread that
    /// you start yourself.
    ///
    /// # Examples
    ///
    /// ```
    /// # #[tokio::main] async fn main() {
    /// let order = abortable_mutex::diagnostics::lock_order().on_this_runtime();
    /// // The test runs.
    /// order.assert_none();
    /// # }
    /// ```
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    #[cfg(feature = "tokio")]
    #[track_caller]
    pub fn on_this_runtime(self) -> Self {
        let runtime = tokio::runtime::Handle::current().id();
        lock(&self.recorder).options.only_runtime = Some(runtime);
        self
    }

    /// Counts all the keys of a [`LockMap`](crate::LockMap) as one lock, which has no name.
    ///
    /// A test then finds an inversion between a map and another lock even if its paths happen to
    /// use different keys. Nesting two keys of the same map is no inversion by itself. Call this
    /// before the test takes its locks, since the record forgets old keys until then.
    ///
    /// # Examples
    ///
    /// ```
    /// use abortable_mutex::{LockMap, RwLock, diagnostics};
    ///
    /// # #[tokio::main] async fn main() {
    /// let order = diagnostics::lock_order().keys_as_one();
    /// let (users, config) = (LockMap::new(), RwLock::new(()));
    /// drop((users.lock("ada").await, config.read().await));
    /// drop((config.write().await, users.lock("bob").await));
    /// assert_eq!(order.inversions().len(), 1);
    /// # }
    /// ```
    pub fn keys_as_one(self) -> Self {
        lock(&self.recorder).options.keys_as_one = true;
        self
    }

    /// Lists the cycles in the order so far, and goes on recording. See [`lock_order`] for an
    /// example.
    ///
    /// Cycles that share a lock make one inversion. It is listed once, however many other locks
    /// repeat the same lines, and stays listed after its locks are dropped. The edges from an owned
    /// guard count once that guard has been dropped, or while its task is part of a deadlock.
    pub fn inversions(&self) -> Vec<Inversion> {
        let options = lock(&self.recorder).options;
        let all = self.copy_edges().into_iter();
        let mut edges: Vec<Edge> = all.filter_map(|edge| options.apply(edge)).collect();
        edges.retain(|edge| !self.filters.iter().any(|is_ignored| is_ignored(edge)));
        // Of the edges with one link, the oldest is on the most cycles with dropped locks.
        edges.sort_by_cached_key(|edge| (edge.link(), edge.time));
        edges.dedup_by_key(|edge| edge.link());

        let mut by_lines = BTreeMap::new();
        for group in search::inversions(&edges) {
            let lines: BTreeSet<Lines> = group.iter().map(|edge| edge.lines()).collect();
            by_lines.entry(lines).or_insert_with(|| Inversion::new(group));
        }
        by_lines.into_values().collect()
    }

    /// Checks that there is no inversion so far. See [`lock_order`] for an example.
    ///
    /// # Panics
    ///
    /// If there is any, with the text of each.
    #[track_caller]
    pub fn assert_none(&self) {
        let reports: Vec<String> = self.inversions().iter().map(Inversion::to_string).collect();
        assert!(reports.is_empty(), "{}", reports.join("\n\n"));
    }

    /// Copies the edges that count, so that the filters and the search hold up no lock call.
    fn copy_edges(&self) -> Vec<Edge> {
        let waits = lock(&self.recorder).waiting_edges(CallId::next());
        let mut edges: Vec<Edge> = search::cycles(&waits).into_iter().flatten().cloned().collect();
        // An edge may move on meanwhile, so this reads the maps in the order that it passes them.
        read_in_batches(
            &self.recorder,
            |recorder| Some(&recorder.nestings.pending),
            |file, batch| {
                // A borrowed guard seldom leaves its task, so one that is held counts already.
                let counted = file.values().filter(|it| !it.is_owned && it.is_held());
                batch.extend(counted.map(|pending| pending.edge.clone()));
            },
            |edge| edges.push(edge),
        );
        let copy = |edge: &Edge, batch: &mut Vec<Edge>| batch.push(edge.clone());
        let mut add = |edge| edges.push(edge);
        read_in_batches(&self.recorder, |it| Some(&it.nestings.confirmed), copy, &mut add);
        read_in_batches(&self.recorder, |it| Some(&it.nestings.kept), copy, &mut add);
        edges
    }
}

impl fmt::Debug for LockOrder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LockOrder").finish_non_exhaustive()
    }
}

impl Drop for LockOrder {
    fn drop(&mut self) {
        registry::stop(&self.recorder);
    }
}
