//! The rows of the map with a lock for each key. Its "tokio" is the map that people write by hand.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;
use tokio::task::yield_now;

use crate::Workload;
use crate::common::maps::Map;
use crate::report::Against::AllPeers;
use crate::report::Kind::Fifo;
use crate::report::{Entrant, Goal};
use crate::runner::Threads::{One, TwoWorkers};
use crate::runner::race;
use crate::section::Counter;
use crate::table::Run;

const KEYS: usize = 10_000;

macro_rules! row {
    ($name:literal, $goal:literal, $run:ident) => {{
        let goals: Vec<Goal> = vec![(Fifo, AllPeers, $goal)];
        let runs = for_each_map!(M => (Entrant::named(M::NAME, Fifo), Box::new($run::<M>) as Run));
        Workload { name: $name.into(), goals, runs: runs.into() }
    }};
}

pub fn workloads() -> Vec<Workload> {
    vec![
        row!("a new key each time, one thread", 1.0, new_keys),
        row!("64 tasks over 10,000 keys", 2.5, many_keys),
        row!("64 tasks that await under 4 keys", 1.15, few_keys),
    ]
}

/// A map, and a count for each key that only the key's lock protects.
struct Keyed<M> {
    map: M,
    counts: Vec<AtomicU64>,
}

impl<M: Map> Keyed<M> {
    #[inline(always)]
    async fn add_to(&self, key: usize, does_await: bool) {
        let _guard = self.map.lock(key as u64).await;
        let count = &self.counts[key % KEYS];
        let before = count.load(Relaxed);
        if does_await {
            yield_now().await;
        }
        count.store(before + 1, Relaxed);
    }
}

impl<M: Map> Counter for Keyed<M> {
    fn new() -> Self {
        Self { map: M::default(), counts: (0..KEYS).map(|_| AtomicU64::new(0)).collect() }
    }

    async fn add(&self) {
        self.add_to(0, false).await;
    }

    async fn check(&self, added: u64) {
        let total: u64 = self.counts.iter().map(|count| count.load(Relaxed)).sum();
        assert_eq!(total, added, "{} lost an update", M::NAME);
        assert_eq!(self.map.keys_in_use(), 0, "{} kept a key", M::NAME);
    }
}

fn new_keys<M: Map>() -> Option<f64> {
    race(One, 1, 400_000, async |keyed: Arc<Keyed<M>>, each| {
        for key in 0..each as usize {
            keyed.add_to(key, false).await;
        }
        each
    })
}

fn many_keys<M: Map>() -> Option<f64> {
    random_keys::<M>(KEYS, false)
}

fn few_keys<M: Map>() -> Option<f64> {
    random_keys::<M>(4, true)
}

fn random_keys<M: Map>(keys: usize, does_await: bool) -> Option<f64> {
    race(TwoWorkers, 64, 200_000, move |keyed: Arc<Keyed<M>>, each| async move {
        let mut random = Rng::new();
        for _ in 0..each {
            keyed.add_to(random.usize(..keys), does_await).await;
        }
        each
    })
}
