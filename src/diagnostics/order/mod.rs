//! Starts and stops a record of the order in which tasks take locks.
//!
//! The tracker tells each `recorder` of every call. That works out which calls were nested, and
//! keeps them in `nestings`, whose cycles are the `inversion`s. No shard of the books is locked
//! meanwhile. A map's may be, so nothing here calls a map.

mod hooks;
mod inversion;
mod keys;
mod nestings;
mod recorder;

use alloc::vec::Vec;
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crossbeam_utils::atomic::AtomicCell;

pub(crate) use self::hooks::{Acquired, Ask, CallState, Holder, LockState, WaitKind};
pub use self::inversion::{Edge, Inversion};
use self::keys::Keys;
use self::recorder::Recorder;

/// Whether there is a recorder. It guards no memory, as they have a lock.
static IS_RECORDING: AtomicBool = AtomicBool::new(false);

/// Starts to record the order in which tasks take locks, until the handle is dropped.
///
/// If one task takes `a` and then `b`, and another takes `b` and then `a`, the two deadlock only
/// when they happen to meet. The record shows both orders whether they met or not, so a test can
/// fail on its first run. It covers every lock of this crate in the process, and so also those of
/// the tests that run beside yours. Every lock call takes one internal lock meanwhile, which makes
/// this a tool for tests.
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
/// assert!(order.inversions().is_empty());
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
/// from one use to the next.
///
/// An owned guard that is handed to another task adds no edges, and nor do the separate futures of
/// a `FuturesUnordered`, or branches of a `join!` that each take one lock in the same function.
/// Other branches look nested if one asks while another holds. The [lock-order
/// guide](crate::guides::lock_order#what-can-mislead-the-check) has the limits.
pub fn lock_order() -> LockOrder {
    let id = next_visit();
    let mut state = state();
    state.recorders.push((id, Recorder::default()));
    IS_RECORDING.store(true, Relaxed);
    LockOrder { id }
}

/// The handle of [`lock_order`]. Dropping it stops the recording and frees its memory.
#[derive(Debug)]
#[must_use = "the recording stops as soon as its handle is dropped"]
pub struct LockOrder {
    id: u64,
}

impl LockOrder {
    /// Lists the cycles in the order so far, and goes on recording. See [`lock_order`] for an
    /// example.
    ///
    /// A cycle is listed once, however many locks repeat the same lines, and stays listed after its
    /// locks are dropped. Where longer cycles share edges, only enough of them are listed to show
    /// every edge. The edges from an owned guard count once that guard has been dropped.
    pub fn inversions(&self) -> Vec<Inversion> {
        let state = state();
        let own = state.recorders.iter().filter(|(id, _)| *id == self.id);
        own.flat_map(|(_, recorder)| recorder.inversions()).collect()
    }
}

impl Drop for LockOrder {
    fn drop(&mut self) {
        let mut state = state();
        state.recorders.retain(|(id, _)| *id != self.id);
        if state.recorders.is_empty() {
            *state = State::IDLE;
            IS_RECORDING.store(false, Relaxed);
        }
    }
}

struct State {
    /// Each with the id of its handle.
    recorders: Vec<(u64, Recorder)>,
    keys: Keys,
}

impl State {
    const IDLE: Self = Self { recorders: Vec::new(), keys: Keys::new() };
}

fn state() -> MutexGuard<'static, State> {
    static STATE: Mutex<State> = Mutex::new(State::IDLE);
    STATE.lock().unwrap_or_else(PoisonError::into_inner)
}

#[inline(always)]
fn is_recording() -> bool {
    IS_RECORDING.load(Relaxed)
}

/// A number that is not zero, and is higher than any before.
fn next_visit() -> u64 {
    static NEXT: AtomicCell<u64> = AtomicCell::new(1);
    NEXT.fetch_add(1)
}

#[inline(never)]
fn record(mut tell: impl FnMut(&mut Recorder)) {
    state().recorders.iter_mut().for_each(|(_, recorder)| tell(recorder));
}

/// The id for the new lock of a map's key. It is `fresh`, unless the key has had a lock before.
#[inline(never)]
fn id_of_key(hash: u64, fresh: u64) -> u64 {
    let mut state = state();
    if state.recorders.is_empty() { fresh } else { state.keys.wake(hash, fresh) }
}

#[inline(never)]
fn dropped(lock: u64) {
    let State { recorders, keys } = &mut *state();
    let was_nested = recorders.iter().any(|(_, recorder)| recorder.has_nested(lock));
    if let Some(lock) = keys.dropped(lock, was_nested) {
        recorders.iter_mut().for_each(|(_, recorder)| recorder.dropped(lock));
    }
}
