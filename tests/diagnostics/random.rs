//! Seeded programs on threads. One that takes its locks in one order is never called a deadlock,
//! and the same program with a cycle added always is. `SEEDS` sets how many there are.

use std::sync::Arc;
use std::sync::mpsc::channel;
use std::time::Duration;

use abortable_mutex::diagnostics::{Stall, Verdict, stalls, watch};
use abortable_mutex::{LockMap, Mutex, RwLock};
use fastrand::Rng;
use helpers::knob::knob;
use tokio::runtime::{Builder, Runtime};
use tokio::sync::{Barrier, oneshot};
use tokio::task::{JoinSet, yield_now};
use tokio::time::{sleep, timeout};

use crate::{CONSTRUCTORS, RWLOCKS, lines, ms, turn, until};

const THRESHOLDS: [Duration; 4] =
    [Duration::ZERO, Duration::from_micros(50), Duration::from_millis(2), Duration::from_millis(9)];

type Guard = Box<dyn Send>;

#[derive(Clone)]
enum Lock {
    Mutex(Arc<Mutex<()>>),
    Shared(Arc<RwLock<()>>),
    Key(LockMap<usize>, usize),
}

impl Lock {
    fn random(random: &mut Rng, map: &LockMap<usize>, key: usize) -> Self {
        match random.usize(..7) {
            kind @ 0..2 => Self::Mutex(Arc::new(CONSTRUCTORS[kind](()))),
            kind @ 2..4 => Self::Shared(Arc::new(RWLOCKS[kind - 2](()))),
            4 => Self::Shared(Arc::new(RwLock::with_max_readers((), 2))),
            _ => Self::Key(map.clone(), key),
        }
    }

    async fn take(self, reads: bool) -> Guard {
        match (self, reads) {
            (Self::Mutex(mutex), _) => Box::new(mutex.lock_owned().await),
            (Self::Shared(lock), true) => Box::new(lock.read_owned().await),
            (Self::Shared(lock), false) => Box::new(lock.write_owned().await),
            (Self::Key(map, key), true) => Box::new(map.lock_shared(key).await),
            (Self::Key(map, key), false) => Box::new(map.lock(key).await),
        }
    }

    /// Takes the lock in one of many ways, some of which end without a guard.
    async fn take_somehow(self, random: &mut Rng) -> Option<Guard> {
        let reads = random.bool();
        match (random.u8(..8), self) {
            (0, lock) => {
                for _ in 0..random.u8(1..6) {
                    if let Ok(guard) = timeout(Duration::ZERO, lock.clone().take(reads)).await {
                        return Some(guard);
                    }
                    pause(random).await;
                }
                None
            }
            (1, Self::Mutex(mutex)) => {
                mutex.run_to_completion(async |_guard| yield_now().await).await.ok();
                None
            }
            (2, Self::Mutex(mutex)) => {
                let mut seat = mutex.reserved_seat_owned();
                while timeout(Duration::ZERO, seat.lock()).await.is_err() {}
                None
            }
            (1, Self::Shared(lock)) => Some(Box::new(lock.write_owned().await.downgrade())),
            (2, Self::Shared(lock)) => Some(Box::new(lock.try_read_owned().ok()?)),
            (_, lock) => Some(lock.take(reads).await),
        }
    }
}

async fn pause(random: &mut Rng) {
    match random.u8(..64) {
        0 => sleep(ms(random.u64(1..4))).await,
        1..32 => yield_now().await,
        _ => {}
    }
}

/// Takes some of the locks in their order, and lets them go in any.
async fn work_in_order(locks: Vec<Lock>, rounds: usize, mut random: Rng) {
    for _ in 0..rounds {
        let mut guards = Vec::new();
        for lock in &locks {
            if random.bool() {
                guards.extend(lock.clone().take_somehow(&mut random).await);
                pause(&mut random).await;
            }
        }
        random.shuffle(&mut guards);
        while guards.pop().is_some() {
            pause(&mut random).await;
        }
    }
}

struct Program {
    locks: Vec<Lock>,
    tasks: JoinSet<()>,
    random: Rng,
    runtime: Runtime,
}

impl Program {
    fn new(locks: Vec<Lock>, random: Rng) -> Self {
        let runtime = Builder::new_multi_thread().worker_threads(3).enable_time().build().unwrap();
        Self { locks, tasks: JoinSet::new(), random, runtime }
    }

    fn seeded(seed: usize) -> Self {
        let (mut random, map) = (Rng::with_seed(seed as u64), LockMap::new());
        let locks = (0..random.usize(2..7)).map(|key| Lock::random(&mut random, &map, key));
        let mut program = Self::new(locks.collect(), random);
        for _ in 0..program.random.usize(3..25) {
            let work = work_in_order(program.locks.clone(), 40, program.random.fork());
            program.tasks.spawn_on(work, program.runtime.handle());
        }
        program
    }

    /// Looks again and again until the tasks end, and returns how many stalls that found.
    fn assert_no_deadlock(mut self, thresholds: &[Duration], name: &str) -> usize {
        let mut found = 0;
        while !self.tasks.is_empty() {
            for stall in thresholds.iter().flat_map(|&threshold| stalls(threshold)) {
                assert!(!is_deadlock(&stall), "{name}: {stall:#?}");
                found += 1;
            }
            while let Some(ended) = self.tasks.try_join_next() {
                ended.unwrap();
            }
        }
        found
    }

    /// Starts a task for each of some locks, which holds it and asks for the next. Returns the id
    /// of the last, which alone breaks the order as it asks for the first.
    fn plant_a_cycle(&mut self) -> tokio::task::Id {
        let length = self.random.usize(2..=self.locks.len());
        let mut ring = self.locks.clone();
        while ring.len() > length {
            ring.remove(self.random.usize(..ring.len()));
        }
        let (all_hold, mut last) = (Arc::new(Barrier::new(length)), None);
        for index in 0..length {
            let (mine, wanted) = (ring[index].clone(), ring[(index + 1) % length].clone());
            let (all_hold, reads) = (Arc::clone(&all_hold), self.random.bool());
            let (send, holds) = oneshot::channel();
            let task = self.runtime.spawn(async move {
                let _guard = (mine.take(reads).await, send.send(()));
                all_hold.wait().await;
                wanted.take(false).await
            });
            holds.blocking_recv().unwrap();
            last = Some(task.id());
        }
        last.unwrap()
    }
}

fn is_deadlock(stall: &Stall) -> bool {
    stall.verdict() == Verdict::Deadlock
}

#[test]
#[cfg_attr(miri, ignore = "runs in real time")]
fn a_program_that_keeps_to_one_order_is_never_a_deadlock() {
    let _turn = turn();
    let (send, reports) = channel();
    let watches = THRESHOLDS.map(|threshold| {
        let send = send.clone();
        watch(threshold, move |stall| send.send(stall).unwrap())
    });
    let run = |seed| Program::seeded(seed).assert_no_deadlock(&THRESHOLDS, &format!("seed {seed}"));
    assert!((0..knob("SEEDS", 10)).map(run).sum::<usize>() > 0);
    drop(watches);
    assert!(reports.try_iter().all(|stall| !is_deadlock(&stall)));
}

#[test]
#[cfg_attr(miri, ignore = "runs in real time")]
fn the_same_program_with_a_cycle_always_is() {
    let _turn = turn();
    for seed in 0..knob("SEEDS", 10) {
        let mut program = Program::seeded(seed);
        let culprit = Some(program.plant_a_cycle());
        let deadlock = |threshold| {
            let cause =
                stalls(threshold).into_iter().find(|it| is_deadlock(it) && it.is_cause())?;
            let blamed = cause.blamed();
            assert!(blamed.iter().any(|call| call.task() == culprit), "seed {seed}: {cause}");
            Some(lines(blamed))
        };
        for threshold in THRESHOLDS {
            until(|| deadlock(threshold));
        }
        // It is still found once the other tasks have gone.
        program.runtime.block_on(program.tasks.shutdown());
        until(|| deadlock(Duration::ZERO).filter(|lines| lines.len() >= 4));
    }
}

#[test]
#[cfg_attr(miri, ignore = "runs in real time")]
fn nor_are_busy_reader_writer_locks_that_a_look_reads_at_different_moments() {
    let _turn = turn();
    for new in RWLOCKS {
        let locks = (0..4).map(|_| Lock::Shared(Arc::new(new(()))));
        let mut program = Program::new(locks.collect(), Rng::with_seed(1));
        for _ in 0..24 {
            let (locks, mut random) = (program.locks.clone(), program.random.fork());
            let work = async move {
                for _ in 0..knob("SEEDS", 10) * 100 {
                    let mut guards = Vec::new();
                    for lock in &locks {
                        if random.bool() {
                            guards.push(lock.clone().take(random.u8(..4) > 0).await);
                        }
                    }
                    yield_now().await;
                }
            };
            program.tasks.spawn_on(work, program.runtime.handle());
        }
        program.assert_no_deadlock(&[Duration::ZERO], "four locks");
    }
}
