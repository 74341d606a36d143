//! What looking costs as the trouble grows: the time and memory of one call of
//! `diagnostics::stalls`, what a watcher does to a service, and what the books do to seats.
//!
//! `cargo bench --features diagnostics --bench looks`

use std::sync::Arc;
use std::time::{Duration, Instant};

use abortable_mutex::diagnostics::{stalls, watch};
use abortable_mutex::{Mutex, RwLock};
use futures::future::join_all;
use helpers::heap;
use helpers::task::Task;
use tokio::runtime::Builder;
use tokio::task::coop::unconstrained;
use tokio::time::sleep;

#[global_allocator]
static ALLOCATOR: heap::Counting = heap::Counting;

const ROUNDS: usize = 15;

/// Given how many mutexes are to be stuck, and one of them, says which others its holder waits for.
type Shape = fn(usize, usize) -> Vec<usize>;

const SHAPES: [(&str, Shape); 3] = [
    ("ring", |count, mine| vec![(mine + 1) % count]),
    ("chain", |_, mine| vec![mine + 1]),
    ("an index and its keys", |count, mine| if mine == 0 { (1..count).collect() } else { vec![0] }),
];

/// Spawns a holder for each mutex, and returns once all of them are stuck.
async fn jam(count: usize, shape: Shape) {
    // The last is the end of the chain. Its holder waits for no mutex.
    let mutexes: Arc<[Mutex<()>]> = (0..=count).map(|_| Mutex::new(())).collect();
    for mine in 0..=count {
        let mutexes = Arc::clone(&mutexes);
        tokio::spawn(unconstrained(async move {
            let _guard = mutexes[mine].lock().await;
            sleep(Duration::from_secs(1)).await;
            if mine < count {
                join_all(shape(count, mine).into_iter().map(|other| mutexes[other].lock())).await;
            }
            std::future::pending::<()>().await;
        }));
    }
    sleep(Duration::from_secs(2)).await;
}

fn print_row(name: &str, count: usize, stuck: usize) {
    let mut found = Vec::new();
    let kept = heap::growth(|| found = stalls(Duration::ZERO));
    assert_eq!(found.len(), stuck);
    let lines: usize = found.iter().map(|stall| stall.to_string().lines().count()).sum();
    let mut times = [(); ROUNDS].map(|()| {
        let start = Instant::now();
        drop(stalls(Duration::ZERO));
        start.elapsed()
    });
    times.sort();
    println!("| {name} | {count} | {:.2?} | {} kB | {lines} |", times[ROUNDS / 2], kept / 1000);
}

/// The time for `count` reserved seats that have all stepped away to come back in shuffled order.
fn seats_come_back(count: usize) -> Duration {
    let (mutex, task) = (Mutex::new(()), Task::new());
    let _guard = mutex.try_lock();
    let mut seats: Vec<_> = (0..count).map(|_| mutex.reserved_seat()).collect();
    seats.iter_mut().for_each(|seat| drop(task.queue(seat.lock())));
    fastrand::Rng::with_seed(1).shuffle(&mut seats);
    let start = Instant::now();
    seats.iter_mut().for_each(|seat| assert!(seat.poll_lock(&mut task.cx()).is_pending()));
    start.elapsed()
}

/// Keeps `locks` mutexes stuck, each with so many `waiters`, under a watcher at 100 ms. Prints the
/// longest that a call on other mutexes takes until every stall is reported, and then the share of
/// a core that the process uses at rest.
fn print_watched(locks: usize, waiters: usize) {
    let (mutexes, task) = ((0..locks).map(|_| Mutex::new(())).collect::<Vec<_>>(), Task::new());
    let _guards: Vec<_> = mutexes.iter().map(Mutex::try_lock).collect();
    let _waits: Vec<_> =
        (0..locks * waiters).map(|at| task.queue(mutexes[at % locks].lock())).collect();
    // Enough to share each of the books' internal locks with a stuck one.
    let others = [(); 128].map(Mutex::new);
    let (send, reports) = std::sync::mpsc::channel();
    let _watch = watch(Duration::from_millis(100), move |_| _ = send.send(()));
    let (mut longest, mut reported) = (Duration::ZERO, 0);
    while reported < locks {
        for other in &others {
            let start = Instant::now();
            drop((other.try_lock(), task.queue(other.lock())));
            longest = longest.max(start.elapsed());
        }
        reported += reports.try_iter().count();
    }
    let rest = Duration::from_secs(4);
    std::thread::sleep(rest / 2);
    let before = processor_time();
    std::thread::sleep(rest);
    let used = processor_time().zip(before).map(|(after, before)| after - before);
    let share =
        used.map_or("–".into(), |it| format!("{:.0}%", 100.0 * it.div_duration_f64(rest)));
    println!("| {locks} | {waiters} | {longest:.2?} | {share} |");
}

/// Of the whole process, on Linux.
fn processor_time() -> Option<Duration> {
    let stat = std::fs::read_to_string("/proc/self/stat").ok()?;
    let ticks = stat.rsplit(')').next()?.split_whitespace().skip(11).take(2);
    Some(Duration::from_millis(10 * ticks.map(|it| it.parse::<u64>().ok()).sum::<Option<u64>>()?))
}

fn main() {
    println!("| One look | locks, or readers | median time | size of the result | lines of text |");
    println!("|---|---|---|---|---|");
    for (name, shape) in SHAPES {
        for count in [1_000, 10_000] {
            let runtime = Builder::new_current_thread().enable_time().start_paused(true).build();
            let runtime = runtime.expect("a runtime");
            runtime.block_on(jam(count, shape));
            print_row(name, count, count);
        }
    }
    for count in [1_000, 10_000] {
        let lock = RwLock::new(());
        let _readers: Vec<_> = (0..count).map(|_| lock.try_read()).collect();
        let _writer = Task::new().queue(lock.write());
        print_row("readers of one lock", count, 1);
    }

    println!("\n| Watched: stuck mutexes | waiters on each | longest other call | of a core |");
    println!("|---|---|---|---|");
    print_watched(1, 1_000_000);
    print_watched(100_000, 1);

    println!("\n| Reserved seats that come back shuffled | time |\n|---|---|");
    for count in [100_000, 400_000] {
        println!("| {count} | {:.2?} |", seats_come_back(count));
    }
}
