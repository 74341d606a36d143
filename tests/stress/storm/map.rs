//! The map, with enough keys that their entries come and go all the time.

use std::cell::UnsafeCell;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use abortable_mutex::{KeyGuard, LockMap};
use fastrand::Rng;
use futures::executor::block_on;
use tokio::time::timeout;

use crate::world::{Mood, Subject, Total, World, yields};

/// It is on the heap, so that a sanitizer sees a key that is used after its entry has gone.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    index: Box<usize>,
    hash: usize,
}

impl Hash for Key {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.hash.hash(hasher);
    }
}

pub struct Keyed {
    map: LockMap<Key>,
    /// One for each key. A second lock round it would hide a missing ordering from the sanitizer.
    totals: Vec<UnsafeCell<Total>>,
    /// With few hashes the keys collide, and one part of the table grows and shrinks.
    hashes: usize,
}

// SAFETY: a total is touched only under its key.
unsafe impl Sync for Keyed {}

impl Keyed {
    fn key(&self, random: &mut Rng) -> Key {
        let index = random.usize(..self.totals.len());
        Key { index: Box::new(index), hash: index % self.hashes }
    }

    fn keys(&self, random: &mut Rng) -> Vec<Key> {
        (0..random.u8(..5)).map(|_| self.key(random)).collect()
    }
}

enum Guards {
    Sole(Vec<KeyGuard<Key>>),
    Shared(KeyGuard<Key>),
}

impl Guards {
    fn one(guard: KeyGuard<Key>) -> Self {
        Self::Sole(vec![guard])
    }
}

impl World<Keyed> {
    async fn wait(&self, random: &mut Rng) -> Guards {
        let Keyed { map, .. } = &self.subject;
        match random.u8(..5) {
            0 | 1 => Guards::one(map.lock(self.subject.key(random)).await),
            2 | 3 => Guards::Shared(map.lock_shared(self.subject.key(random)).await),
            _ => Guards::Sole(map.lock_all(self.subject.keys(random)).await.into_iter().collect()),
        }
    }

    fn try_take(&self, random: &mut Rng) -> Option<Guards> {
        let (map, key) = (&self.subject.map, self.subject.key(random));
        match random.bool() {
            true => map.try_lock(key).ok().map(Guards::one),
            false => map.try_lock_shared(key).ok().map(Guards::Shared),
        }
    }

    async fn section(&self, guards: &Guards, mood: Mood) {
        let total = |guard: &KeyGuard<Key>| self.subject.totals[*guard.key().index].get();
        match guards {
            Guards::Sole(guards) => {
                for guard in guards {
                    // SAFETY: the guard holds the key alone.
                    let total = unsafe { &mut *total(guard) };
                    self.write(total, mood).await;
                }
            }
            Guards::Shared(guard) => {
                // SAFETY: the guard shares the key.
                let total = unsafe { &*total(guard) };
                mood.read(total).await;
            }
        }
    }
}

impl Subject for Keyed {
    const NAME: &str = "map";

    fn new(seed: u64) -> Self {
        let keys = [1, 3, 12, 48][seed as usize % 4];
        let hashes = if Rng::with_seed(seed).bool() { keys } else { 2 };
        let totals = (0..keys).map(|_| UnsafeCell::default()).collect();
        Self { map: LockMap::with_key_names(|key: &Key| key.index.to_string()), totals, hashes }
    }

    async fn task(world: Arc<World<Self>>, mut random: Rng) {
        loop {
            let mood = world.attempt(&mut random);
            let guards = match random.u8(..12) {
                0..3 => Some(world.wait(&mut random).await),
                3 | 4 => world.try_take(&mut random),
                5 => timeout(mood.deadline, world.wait(&mut random)).await.ok(),
                6..10 => mood.impatiently(world.wait(&mut random)).await,
                10 => {
                    let _never_polled = world.subject.map.lock_all(world.subject.keys(&mut random));
                    yields(1).await;
                    None
                }
                _ => {
                    let (world, mut random) = (Arc::clone(&world), random.fork());
                    let work = async move {
                        let guards = world.wait(&mut random).await;
                        world.section(&guards, mood).await;
                        guards
                    };
                    mood.doom(work).await;
                    None
                }
            };
            match guards {
                Some(guards) => world.section(&guards, mood).await,
                None => yields(random.u8(..2)).await,
            }
        }
    }

    fn block(world: &World<Self>, random: &mut Rng) {
        let guards =
            if random.bool() { world.try_take(random) } else { Some(block_on(world.wait(random))) };
        if let Some(guards) = guards {
            block_on(world.section(&guards, Mood::BRISK));
        }
    }

    fn total(&self) -> Option<usize> {
        // SAFETY: the round's threads have been joined.
        self.map.is_empty().then(|| self.totals.iter().map(|total| unsafe { **total.get() }).sum())
    }
}
