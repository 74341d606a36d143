//! How the time and memory of the lock-order check grow with the locks and edges.
//!
//! `cargo bench --features diagnostics --bench order`
//!
//! The environment variable is read once, so a second process measures that way of recording.

use std::collections::HashMap;
use std::env;
use std::process::{Command, Stdio};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use abortable_mutex::diagnostics::lock_order;
use abortable_mutex::{LockMap, Mutex};
use futures::executor::block_on;
use helpers::heap;

#[global_allocator]
static ALLOCATOR: heap::Counting = heap::Counting;

const VARIABLE: &str = "ABORTABLE_MUTEX_LOCK_ORDER";
const ROUNDS: usize = 3;

/// Takes locks, and returns those that are to be dropped afterwards.
type Work = fn(usize) -> Locks;

/// A map drops its locks in no particular order.
type Locks = HashMap<usize, Mutex<()>>;

const WORKS: [(&str, Work); 6] = [
    ("a chain, all held at once", chain),
    ("a chain, a pair at a time in any order", shuffled_chain),
    ("two hubs", hubs),
    ("short-lived keys between two hubs", keys_between_hubs),
    ("random pairs, in one order", pairs_in_order),
    ("random pairs, in any order", pairs_in_any_order),
];

fn mutexes(count: usize) -> Locks {
    (0..count).map(|index| (index, Mutex::new(()))).collect()
}

fn nest(outer: &Mutex<()>, inner: &Mutex<()>) {
    let _outer = outer.blocking_lock();
    let _inner = inner.blocking_lock();
}

fn chain(count: usize) -> Locks {
    let locks = mutexes(count);
    let guards: Vec<_> = (0..count).map(|index| locks[&index].blocking_lock()).collect();
    drop(guards);
    locks
}

fn shuffled_chain(count: usize) -> Locks {
    let locks = mutexes(count);
    for (index, lock) in &locks {
        if let Some(next) = locks.get(&(index + 1)) {
            nest(lock, next);
        }
    }
    locks
}

/// Half of the locks are held while lock 0 is taken, and the others are taken under lock 1.
fn hubs(count: usize) -> Locks {
    let locks = mutexes(count);
    for index in (2..count).step_by(2) {
        nest(&locks[&index], &locks[&0]);
        nest(&locks[&1], &locks[&(index + 1)]);
    }
    locks
}

fn keys_between_hubs(count: usize) -> Locks {
    let (locks, map) = (hubs(count), LockMap::new());
    block_on(async {
        for key in 0..count {
            let _first = locks[&0].lock().await;
            let _key = map.lock(key).await;
            let _last = locks[&1].lock().await;
        }
    });
    locks
}

fn pairs_in_order(count: usize) -> Locks {
    random_pairs(count, true)
}

/// This one is full of inversions.
fn pairs_in_any_order(count: usize) -> Locks {
    random_pairs(count, false)
}

/// Three transfers for each account.
fn random_pairs(count: usize, is_sorted: bool) -> Locks {
    let (locks, mut random) = (mutexes(count), fastrand::Rng::with_seed(1));
    for _ in 0..3 * count {
        let first = random.usize(..count);
        let mut pair = [first, (first + random.usize(1..count)) % count];
        if is_sorted {
            pair.sort_unstable();
        }
        nest(&locks[&pair[0]], &locks[&pair[1]]);
    }
    locks
}

/// The time to do the work, ask any handle for its inversions and drop the locks, and the bytes in
/// use before that drop.
fn measure(work: Work, count: usize, has_handle: bool) -> (Duration, isize) {
    let order = has_handle.then(lock_order);
    let mut locks = Locks::new();
    let start = Instant::now();
    let bytes = heap::growth(|| locks = work(count));
    if let Some(order) = &order {
        drop(order.inversions());
    }
    drop(locks);
    (start.elapsed(), bytes)
}

fn print_table(title: &str, has_handle: bool, filter: &str) {
    println!("\n| {title} | 10,000 | 100,000 | bytes a lock at 10,000 | at 100,000 |");
    println!("|---|---|---|---|---|");
    for (name, work) in WORKS.into_iter().filter(|(name, _)| name.contains(filter)) {
        let [(few_time, few_bytes), (many_time, many_bytes)] = [10_000, 100_000].map(|count| {
            let mut rounds = [(); ROUNDS].map(|()| measure(work, count, has_handle));
            rounds.sort();
            let (time, bytes) = rounds[ROUNDS / 2];
            (time, bytes / count as isize)
        });
        println!("| {name} | {few_time:.1?} | {many_time:.1?} | {few_bytes} | {many_bytes} |");
    }
}

/// Prints the longest that a call on an unrelated lock takes during one search.
fn print_bystander() {
    let order = lock_order();
    let _locks = hubs(1_000_000);
    let (unrelated, is_done) = (Mutex::new(()), AtomicBool::new(false));
    let mut longest = Duration::ZERO;
    let search = thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Relaxed) {
                let start = Instant::now();
                drop(unrelated.blocking_lock());
                longest = longest.max(start.elapsed());
            }
        });
        let start = Instant::now();
        order.assert_none();
        is_done.store(true, Relaxed);
        start.elapsed()
    });
    println!("\nA search of a million locks took {search:.1?}, and another call {longest:.1?}.");
}

/// An argument picks the rows whose names contain it.
fn main() {
    let filter = env::args().skip(1).find(|it| !it.starts_with('-')).unwrap_or_default();
    if env::var_os(VARIABLE).is_some() {
        return print_table("With the variable", false, &filter);
    }
    print_table("Not recording", false, &filter);
    print_table("With a handle", true, &filter);
    let mut again = Command::new(env::current_exe().expect("this program's path"));
    let status = again.arg(&filter).env(VARIABLE, "print").stderr(Stdio::null()).status();
    assert!(status.expect("a second process").success());
    if "a search".contains(&filter) {
        print_bystander();
    }
}
