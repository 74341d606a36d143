//! How the time and memory of the lock-order check grow with the locks and edges.
//!
//! `cargo bench --features diagnostics --bench order`
//!
//! The environment variable is read once, so each round with it has a process of its own.

use std::collections::HashMap;
use std::env;
use std::process::Command;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use abortable_mutex::diagnostics::{LockOrder, lock_order};
use abortable_mutex::{LockMap, Mutex};
use futures::executor::block_on;
use helpers::heap;

#[global_allocator]
static ALLOCATOR: heap::Counting = heap::Counting;

const VARIABLE: &str = "ABORTABLE_MUTEX_LOCK_ORDER";
const ONE_ROUND: &str = "--one-round";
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

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Cost {
    /// To do the work, ask any handle for its inversions, and drop the locks.
    time: Duration,
    /// In use before that drop.
    bytes: isize,
}

fn measure(row: usize, count: usize, order: Option<LockOrder>) -> Cost {
    let (_, work) = WORKS[row];
    let mut locks = Locks::new();
    let start = Instant::now();
    let bytes = heap::growth(|| locks = work(count));
    if let Some(order) = &order {
        drop(order.inversions());
    }
    drop(locks);
    Cost { time: start.elapsed(), bytes }
}

fn measure_with_variable(row: usize, count: usize) -> Cost {
    let mut command = Command::new(env::current_exe().expect("this program's path"));
    command.args([ONE_ROUND, &row.to_string(), &count.to_string()]).env(VARIABLE, "print");
    let output = command.output().expect("a second process");
    let text = String::from_utf8_lossy(&output.stdout);
    let (nanos, bytes) = text.trim().split_once(' ').expect("two numbers");
    Cost { time: Duration::from_nanos(nanos.parse().unwrap()), bytes: bytes.parse().unwrap() }
}

fn print_table(title: &str, filter: &str, measure: fn(usize, usize) -> Cost) {
    println!("\n| {title} | 10,000 | 100,000 | bytes a lock at 10,000 | at 100,000 |");
    println!("|---|---|---|---|---|");
    for (row, (name, _)) in WORKS.iter().enumerate().filter(|(_, (it, _))| it.contains(filter)) {
        let [(few_time, few_bytes), (many_time, many_bytes)] = [10_000, 100_000].map(|count| {
            let mut rounds = [(); ROUNDS].map(|()| measure(row, count));
            rounds.sort();
            let median = &rounds[ROUNDS / 2];
            (median.time, median.bytes / count as isize)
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
    let args: Vec<String> = env::args().skip(1).filter(|it| it != "--bench").collect();
    if args.first().is_some_and(|it| it == ONE_ROUND) {
        let cost = measure(args[1].parse().unwrap(), args[2].parse().unwrap(), None);
        return println!("{} {}", cost.time.as_nanos(), cost.bytes);
    }
    let filter = args.first().map_or("", String::as_str);
    print_table("Not recording", filter, |row, count| measure(row, count, None));
    print_table("With a handle", filter, |row, count| measure(row, count, Some(lock_order())));
    print_table("With the variable", filter, measure_with_variable);
    if "a search".contains(filter) {
        print_bystander();
    }
}
