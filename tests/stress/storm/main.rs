//! Many ways to wait and to give up, at once, on more threads than cores. Rounds take turns
//! at the kinds of a lock, and end with the runtime shut down in mid-flight. `ATTEMPTS` sets the
//! length for each lock, and an argument picks one: `mutex`, `rwlock` or `map`.
//!
//! The leak check counts the whole process's heap, so this has no test harness.

#[cfg(feature = "std")]
mod map;
mod mutex;
mod rwlock;
mod world;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use std::{env, thread};

use abortable_mutex::Mutex;
use fastrand::Rng;
use helpers::{heap, knob};
use tokio::runtime::Builder;
use world::{Subject, Total, World};

#[global_allocator]
static ALLOCATOR: heap::Counting = heap::Counting;

const WORKERS: usize = 8;
const BLOCKING_THREADS: u64 = 2;
const ATTEMPTS_PER_ROUND: usize = 20_000;
/// A round in which nobody gets the lock for this many naps has stranded it. A clock would also
/// count a time for which the whole process was stopped.
const STRANDED: u32 = 60_000;

fn blocking_thread<S: Subject>(world: &World<S>, mut random: Rng) {
    while !world.stop.load(Relaxed) {
        world.attempts.fetch_add(1, Relaxed);
        S::block(world, &mut random);
    }
}

/// Sleeps until `done`, and fails if the lock stops changing hands meanwhile.
fn watch<S>(world: &World<S>, done: impl Fn() -> bool) {
    let (mut updates, mut naps) = (0, 0);
    while !done() {
        thread::sleep(Duration::from_millis(1));
        if world.updates.load(Relaxed) != updates {
            (updates, naps) = (world.updates.load(Relaxed), 0);
        }
        naps += 1;
        assert!(naps < STRANDED, "the lock is stranded");
    }
}

/// Returns how many attempts there were, and how many updates.
fn round<S: Subject>(seed: u64) -> [usize; 2] {
    let world = World::new(S::new(seed));
    let mut random = Rng::with_seed(seed);
    let runtime =
        Builder::new_multi_thread().worker_threads(WORKERS).enable_time().build().unwrap();
    let tasks: Vec<_> = (0..random.usize(2..40))
        .map(|_| runtime.spawn(S::task(Arc::clone(&world), random.fork())))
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
    assert_eq!(world.subject.total().expect("the lock is stranded"), updates, "a lost update");
    [world.attempts.load(Relaxed), updates]
}

fn storm<S: Subject>() {
    let name = format!("storm::{}", S::NAME);
    let words: Vec<String> = env::args().skip(1).filter(|arg| !arg.starts_with('-')).collect();
    if !words.is_empty() && !words.iter().any(|word| name.contains(word)) {
        return;
    }
    // On a thread of its own, whose cache of cells is freed by the time that it is joined.
    let run = |seed| thread::spawn(move || round::<S>(seed)).join().unwrap();
    let ([mut attempts, mut updates], goal) = (run(2), knob::knob("ATTEMPTS", 600_000));
    let mut seeds = 3..;
    while attempts < goal {
        let mut counts = [0; 2];
        let leaked = heap::growth(|| counts = run(seeds.next().expect("an endless range")));
        assert_eq!(leaked, 0, "bytes leaked");
        attempts += counts[0];
        updates += counts[1];
    }
    println!("test {name} ... ok: {attempts} attempts, {updates} updates");
}

fn main() {
    if cfg!(miri) {
        return println!("test storm ... ignored, too long for Miri");
    }
    storm::<Arc<Mutex<Total>>>();
    storm::<rwlock::Rw>();
    #[cfg(feature = "std")]
    storm::<map::Keyed>();
}
