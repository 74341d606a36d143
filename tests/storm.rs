//! Many ways to wait and to give up, at once, on more threads than cores. Rounds take turns
//! at the two kinds of mutex, and end with the runtime shut down in mid-flight.
//! `ATTEMPTS` sets the length.
//!
//! The leak check counts the whole process's heap, so this has no test harness.

use std::panic::resume_unwind;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;
use std::time::{Duration, Instant};

use abortable_mutex::Mutex;
use fastrand::Rng;
use helpers::{heap, knob};
use tokio::runtime::Builder;
use tokio::task::yield_now;
use tokio::time::timeout;

#[global_allocator]
static ALLOCATOR: heap::Counting = heap::Counting;

const WORKERS: usize = 8;
const BLOCKING_THREADS: u64 = 2;
const ATTEMPTS_PER_ROUND: usize = 20_000;
/// A round in which nobody gets the lock for this long has stranded it.
const STRANDED: Duration = Duration::from_secs(60);

#[derive(Default)]
struct World {
    /// On the heap, so that a sanitizer sees two holders as well as a count does.
    total: Arc<Mutex<Box<usize>>>,
    updates: AtomicUsize,
    attempts: AtomicUsize,
    stop: AtomicBool,
}

impl World {
    fn update(&self, total: &mut Box<usize>, read: usize) {
        drop(std::mem::replace(total, Box::new(read + 1)));
        self.updates.fetch_add(1, Relaxed);
    }

    async fn section(&self, total: &mut Box<usize>, slow: bool) {
        let read = **total;
        if slow {
            yield_now().await;
        }
        self.update(total, read);
    }
}

async fn yields(count: u8) {
    for _ in 0..count {
        yield_now().await;
    }
}

async fn task(world: Arc<World>, mut random: Rng) {
    let mutex = &world.total;
    let mut seats = [mutex.seat(), mutex.reserved_seat()];
    loop {
        world.attempts.fetch_add(1, Relaxed);
        let (patience, slow) = (random.u8(..4), random.bool());
        let deadline = Duration::from_micros(random.u64(..1_500));
        let guard = match random.u8(..16) {
            0..3 => Some(mutex.lock().await),
            3 => mutex.try_lock().ok(),
            #[cfg(feature = "tokio")]
            4 => mutex.lock_timeout(deadline).await.ok(),
            5 => timeout(deadline, seats[random.usize(..2)].lock()).await.ok(),
            6..9 => tokio::select! {
                guard = mutex.lock() => Some(guard),
                () = yields(patience) => None,
            },
            9..13 => tokio::select! {
                guard = seats[random.usize(..2)].lock() => Some(guard),
                () = yields(patience) => None,
            },
            13 => {
                seats = [mutex.seat(), mutex.reserved_seat()];
                mutex.try_lock().ok()
            }
            _ => {
                doomed_task(Arc::clone(&world), patience, slow).await;
                None
            }
        };
        match guard {
            Some(mut guard) => world.section(&mut guard, slow).await,
            None => yields(random.u8(..2)).await,
        }
    }
}

/// Runs a task that panics while it holds the lock, unless it is aborted first.
async fn doomed_task(world: Arc<World>, patience: u8, slow: bool) {
    let task = tokio::spawn(async move {
        let mut guard = Arc::clone(&world.total).lock_owned().await;
        world.section(&mut guard, slow).await;
        resume_unwind(Box::new("a panic that prints nothing"));
    });
    if patience < 3 {
        yields(patience).await;
        task.abort();
    }
    assert!(task.await.is_err());
}

fn blocking_thread(world: &World, mut random: Rng) {
    while !world.stop.load(Relaxed) {
        world.attempts.fetch_add(1, Relaxed);
        let guard = match random.u8(..4) {
            #[cfg(feature = "std")]
            0 => Some(world.total.blocking_lock()),
            #[cfg(feature = "std")]
            1 | 2 => {
                world.total.blocking_lock_timeout(Duration::from_micros(random.u64(..50))).ok()
            }
            _ => Some(futures::executor::block_on(world.total.lock())),
        };
        if let Some(mut guard) = guard {
            let read = **guard;
            world.update(&mut guard, read);
        }
    }
}

/// Sleeps until `done`, and fails if the lock stops changing hands meanwhile.
fn watch(world: &World, done: impl Fn() -> bool) {
    let (mut updates, mut since) = (0, Instant::now());
    while !done() {
        thread::sleep(Duration::from_millis(1));
        if world.updates.load(Relaxed) != updates {
            (updates, since) = (world.updates.load(Relaxed), Instant::now());
        }
        assert!(since.elapsed() < STRANDED, "the lock is stranded");
    }
}

/// Returns how many attempts there were, and how many updates.
fn round(seed: u64) -> [usize; 2] {
    let new = if seed % 2 == 0 { Mutex::new } else { Mutex::barging };
    let world = Arc::new(World { total: Arc::new(new(Box::new(0))), ..World::default() });
    let mut random = Rng::with_seed(seed);
    let runtime =
        Builder::new_multi_thread().worker_threads(WORKERS).enable_time().build().unwrap();
    let tasks: Vec<_> = (0..random.usize(2..40))
        .map(|_| runtime.spawn(task(Arc::clone(&world), random.fork())))
        .collect();
    let threads: Vec<_> = (0..seed % (BLOCKING_THREADS + 1))
        .map(|_| (Arc::clone(&world), random.fork()))
        .map(|(world, random)| thread::spawn(move || blocking_thread(&world, random)))
        .collect();

    watch(&world, || world.attempts.load(Relaxed) >= ATTEMPTS_PER_ROUND);
    assert!(!tasks.iter().any(|task| task.is_finished()), "a task panicked");
    drop((tasks, runtime));
    world.stop.store(true, Relaxed);
    watch(&world, || threads.iter().all(|thread| thread.is_finished()));
    threads.into_iter().for_each(|thread| thread.join().unwrap());

    let updates = world.updates.load(Relaxed);
    assert_eq!(**world.total.try_lock().expect("the lock is stranded"), updates, "a lost update");
    [world.attempts.load(Relaxed), updates]
}

fn main() {
    if cfg!(miri) {
        return println!("test storm ... ignored, too long for Miri");
    }
    // On a thread of its own, whose cache of cells is freed by the time that it is joined.
    let run = |seed| thread::spawn(move || round(seed)).join().unwrap();
    let ([mut attempts, mut updates], goal) = (run(2), knob::knob("ATTEMPTS", 600_000));
    let mut seeds = 3..;
    while attempts < goal {
        let mut counts = [0; 2];
        let leaked = heap::growth(|| counts = run(seeds.next().expect("an endless range")));
        assert_eq!(leaked, 0, "bytes leaked");
        attempts += counts[0];
        updates += counts[1];
    }
    println!("test storm ... ok: {attempts} attempts, {updates} updates");
}
