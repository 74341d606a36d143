//! Bytes and allocations beside the peers. It is apart from `race` because counting allocations
//! would slow down whoever makes them.

use std::sync::Arc;

use futures::executor::block_on;
use helpers::{heap, task};
use tokio::runtime::Builder;
use tokio::task::{JoinSet, yield_now};

#[macro_use]
mod common;

use common::maps::Map;
use common::subjects;
use subjects::{Ours, Subject, label};
use task::Task;

#[global_allocator]
static ALLOCATOR: heap::Counting = heap::Counting;

const WAITERS: usize = 10_000;
const WAITS: usize = 64_000;

/// Heap bytes that each queued waiter needs outside its future.
fn bytes_per_waiter<S: Subject>() -> f64 {
    let (mutex, task) = (S::new(), Task::new());
    let _guard = block_on(mutex.lock());
    let mut futures: Vec<_> = (0..WAITERS).map(|_| Box::pin(mutex.lock())).collect();
    let queue = || futures.iter_mut().for_each(|future| assert!(task.poll(future).is_pending()));
    heap::growth(queue) as f64 / WAITERS as f64
}

/// Allocations for each wait while 64 tasks on two workers hand a lock round. Running twice as
/// long and taking the difference leaves out the start.
fn allocations_per_wait<M: Send + Sync + 'static, F>(
    new: fn() -> M,
    task: impl Fn(Arc<M>, usize) -> F,
) -> f64
where
    F: Future<Output = ()> + Send + 'static,
{
    let run = |waits: usize| {
        let runtime = Builder::new_multi_thread().worker_threads(2).build().expect("a runtime");
        let mutex = Arc::new(new());
        let tasks = (0..64).map(|_| task(Arc::clone(&mutex), waits / 64));
        heap::allocations(|| {
            _ = runtime.block_on(async { JoinSet::from_iter(tasks).join_all().await })
        })
    };
    run(2 * WAITS).saturating_sub(run(WAITS)) as f64 / WAITS as f64
}

macro_rules! hold_across_a_yield {
    ($times:expr, $lock:expr) => {
        for _ in 0..$times {
            let _guard = $lock.await;
            yield_now().await;
        }
    };
}

fn row<S: Subject>() -> String {
    let mutex = S::new();
    let (future, guard) = (size_of_val(&mutex.lock()), size_of_val(&block_on(mutex.lock())));
    let allocations = allocations_per_wait(S::new, async |mutex: Arc<S>, times| {
        hold_across_a_yield!(times, mutex.lock());
    });
    let (name, own, waiter) =
        (label::<S>(), size_of::<S>() - size_of::<u64>(), bytes_per_waiter::<S>());
    format!("| {name} | {own} | {future} | {guard} | {waiter:.0} | {allocations:.3} |")
}

/// The bytes for a key in use are an average over many sizes of the table, which grows by doubling.
fn map_row<M: Map>() -> String {
    const KEYS: u64 = 100_000;
    let mut made = None;
    let empty = heap::growth(|| made = Some(M::default()));
    let map = made.expect("a map");
    let (future, guard) = (size_of_val(&map.lock(0)), size_of_val(&block_on(map.lock(0))));
    let mut guards = Vec::with_capacity(KEYS as usize);
    let (mut bytes, mut sum) = (0, 0.0);
    for key in 1..=KEYS {
        bytes += heap::growth(|| guards.push(block_on(map.lock(key))));
        sum += bytes as f64 / key as f64;
    }
    let (each, kept) = (sum / KEYS as f64, bytes + heap::growth(|| guards.clear()));
    format!("| {} | {empty} | {future} | {guard} | {each:.0} | {kept} |", M::NAME)
}

fn main() {
    println!("| Bytes | mutex | future | guard | heap for a waiter | allocations a wait |");
    println!("|---|---|---|---|---|---|");
    println!("{}", for_each_subject!(S => row::<S>()).join("\n"));
    println!(
        "\n| Bytes, to write | reader-writer lock | future | guard | heap for a waiter | allocations a wait |"
    );
    println!("|---|---|---|---|---|---|");
    println!("{}", for_each_shared!(S => row::<S>()).join("\n"));
    println!(
        "\n| Bytes | heap for a map | future | guard | heap for a `u64` key | kept after 100,000 |"
    );
    println!("|---|---|---|---|---|---|");
    println!("{}", for_each_map!(M => map_row::<M>()).join("\n"));

    let seat = allocations_per_wait(<Ours as Subject>::new, async |mutex: Arc<Ours>, times| {
        let mut seat = mutex.0.seat();
        hold_across_a_yield!(times, seat.lock());
    });
    let reserved = allocations_per_wait(<Ours as Subject>::new, async |mutex: Arc<Ours>, times| {
        let mut seat = mutex.0.reserved_seat();
        hold_across_a_yield!(times, seat.lock());
    });
    let size = size_of::<abortable_mutex::Seat<'_, u64>>();
    println!(
        "\nA seat is {size} bytes. Allocations a wait: {seat:.3}, or {reserved:.3} if reserved."
    );
}
