//! What looking costs as the trouble grows: the time and memory of one call of
//! `diagnostics::stalls` or `diagnostics::snapshot`, what a watcher does to a service, and what the
//! records cost in memory and do to seats.
//!
//! `cargo bench --features diagnostics --bench looks`

use std::sync::Arc;
use std::time::{Duration, Instant};

use abortable_mutex::diagnostics::{snapshot, stalls, watch};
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
    let time = median_time(|| drop(stalls(Duration::ZERO)));
    println!("| {name} | {count} | {time:.2?} | {} kB | {lines} |", kept / 1000);
}

fn median_time(work: impl Fn()) -> Duration {
    let mut times = [(); ROUNDS].map(|()| {
        let start = Instant::now();
        work();
        start.elapsed()
    });
    times.sort();
    times[ROUNDS / 2]
}

/// The longest that a wait on any of these takes, from the lock's first use to its drop. They are
/// enough to share each of the registry's internal locks with any other lock.
fn longest_call_on_new_locks(task: &Task) -> Duration {
    let time = |_| {
        let (start, other) = (Instant::now(), Mutex::new(()));
        drop((other.try_lock(), task.queue(other.lock())));
        drop(other);
        start.elapsed()
    };
    (0..128).map(time).max().unwrap_or_default()
}

/// Takes snapshots of `locks` mutexes, of which `held` are held, the first with so many `waiters`.
fn print_snapshots(locks: usize, held: usize, waiters: usize) {
    let (mutexes, task) = ((0..locks).map(|_| Mutex::new(())).collect::<Vec<_>>(), Task::new());
    mutexes.iter().for_each(|mutex| drop(mutex.try_lock()));
    let _guards: Vec<_> = mutexes[..held].iter().map(Mutex::try_lock).collect();
    let _waits: Vec<_> = (0..waiters).map(|_| task.queue(mutexes[0].lock())).collect();
    let (time, longest) = std::thread::scope(|scope| {
        let (looker, mut longest) =
            (scope.spawn(|| median_time(|| drop(snapshot()))), Duration::ZERO);
        while !looker.is_finished() {
            longest = longest.max(longest_call_on_new_locks(&task));
        }
        (looker.join().expect("no panic"), longest)
    });
    println!("| {locks} | {held} | {waiters} | {time:.2?} | {longest:.2?} |");
}

fn print_memory() {
    const COUNT: isize = 10_000;
    let (locks, task) = ((0..COUNT).map(|_| RwLock::new(())).collect::<Vec<_>>(), Task::new());
    let each = |work: &dyn Fn(&RwLock<()>)| heap::growth(|| locks.iter().for_each(work)) / COUNT;
    let mutex = Mutex::new(());
    println!("| a mutex | {} |", size_of_val(&mutex));
    println!("| its future | {} |", size_of_val(&mutex.lock()));
    println!("| a read guard | {} |", size_of::<abortable_mutex::RwLockReadGuard<'_, ()>>());
    println!("| heap, from a lock's first use | {} |", each(&|lock| drop(lock.try_write())));
    let two_readers = each(&|lock| drop((lock.try_read(), lock.try_read())));
    println!("| more, once two have read together | {two_readers} |");
    let wait = |lock: &RwLock<()>| std::mem::forget((lock.try_write(), task.queue(lock.write())));
    println!("| more, while one waits, with its cells | {} |", each(&wait));
    let _guard = mutex.try_lock();
    let queue = || (0..COUNT).for_each(|_| std::mem::forget(task.queue(mutex.lock())));
    println!("| each of many waiters, with its cells | {} |", heap::growth(queue) / COUNT);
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
    let (send, reports) = std::sync::mpsc::channel();
    let _watch = watch(Duration::from_millis(100), move |_| _ = send.send(()));
    let (mut longest, mut reported) = (Duration::ZERO, 0);
    while reported < locks {
        longest = longest.max(longest_call_on_new_locks(&task));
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

    println!("\n| Snapshot: locks | held | waiters | median time | longest other call |");
    println!("|---|---|---|---|---|");
    print_snapshots(10_000, 10_000, 0);
    print_snapshots(100_000, 100_000, 0);
    print_snapshots(100_000, 1, 0);
    print_snapshots(1, 1, 1_000_000);

    println!("\n| Memory | bytes |\n|---|---|");
    print_memory();

    println!("\n| Reserved seats that come back shuffled | time |\n|---|---|");
    for count in [100_000, 400_000] {
        println!("| {count} | {:.2?} |", seats_come_back(count));
    }
}
