//! Both kinds of reader-writer lock, and one with room for few readers.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use abortable_mutex::{RwLock, RwLockReadGuard, RwLockWriteGuard};
use fastrand::Rng;
use futures::executor::block_on;
use tokio::time::timeout;

use crate::world::{Mood, Subject, Total, World, yields};

pub struct Rw {
    lock: Arc<RwLock<Total>>,
    readers: AtomicU32,
    max_readers: u32,
    /// One attempt in this many writes.
    period: u8,
}

impl Rw {
    async fn read(&self, total: &Total, mood: Mood) {
        struct Counted<'a>(&'a AtomicU32);

        impl Drop for Counted<'_> {
            fn drop(&mut self) {
                self.0.fetch_sub(1, Relaxed);
            }
        }

        assert!(self.readers.fetch_add(1, Relaxed) < self.max_readers, "too many readers");
        let _counted = Counted(&self.readers);
        mood.read(total).await;
    }
}

impl World<Rw> {
    async fn finish_read(&self, guard: RwLockReadGuard<'_, Total>, mood: Mood) {
        self.subject.read(&guard, mood).await;
    }

    async fn finish_write(
        &self,
        mut guard: RwLockWriteGuard<'_, Total>,
        mood: Mood,
        downgrades: bool,
    ) {
        assert_eq!(self.subject.readers.load(Relaxed), 0, "a writer got in beside a reader");
        self.write(&mut guard, mood).await;
        if downgrades {
            let (written, guard) = (**guard, guard.downgrade());
            self.subject.read(&guard, mood).await;
            assert_eq!(**guard, written, "a writer got in during a downgrade");
        }
    }
}

/// One of the ways to wait, with the names that it has for reading or for writing.
macro_rules! wait {
    ($world:ident, $mood:ident, $random:ident, $plain:ident $try:ident $timed:ident $owned:ident, |$guard:pat_param| $section:expr) => {{
        let lock = &$world.subject.lock;
        match $random.u8(..12) {
            0..3 => Some(lock.$plain().await),
            3 | 4 => lock.$try().ok(),
            #[cfg(feature = "tokio")]
            5 => lock.$timed($mood.deadline).await.ok(),
            6 => timeout($mood.deadline, lock.$plain()).await.ok(),
            7..11 => $mood.impatiently(lock.$plain()).await,
            _ => {
                let $world = Arc::clone(&$world);
                let work = async move {
                    let $guard = Arc::clone(&$world.subject.lock).$owned().await;
                    $section
                };
                $mood.doom(work).await;
                None
            }
        }
    }};
}

impl Subject for Rw {
    const NAME: &str = "rwlock";

    fn new(seed: u64) -> Self {
        let (mut random, total) = (Rng::with_seed(seed), Box::new(0));
        let few = random.u32(1..4);
        let (lock, max_readers) = match seed % 4 {
            0 => (RwLock::new(total), u32::MAX),
            2 => (RwLock::with_max_readers(total, few), few),
            _ => (RwLock::barging(total), u32::MAX),
        };
        Self { lock: Arc::new(lock), readers: 0.into(), max_readers, period: random.u8(2..10) }
    }

    async fn task(world: Arc<World<Self>>, mut random: Rng) {
        loop {
            let mood = world.attempt(&mut random);
            if random.u8(..world.subject.period) == 0 {
                let guard = wait!(world, mood, random, write try_write write_timeout write_owned, |mut guard| {
                    world.write(&mut guard, mood).await;
                    guard
                });
                if let Some(guard) = guard {
                    world.finish_write(guard, mood, random.bool()).await;
                    continue;
                }
            } else {
                let guard = wait!(world, mood, random, read try_read read_timeout read_owned, |guard| {
                    world.subject.read(&guard, mood).await;
                    guard
                });
                if let Some(guard) = guard {
                    world.finish_read(guard, mood).await;
                    continue;
                }
            }
            yields(random.u8(..2)).await;
        }
    }

    fn block(world: &World<Self>, random: &mut Rng) {
        let (lock, way) = (&world.subject.lock, random.u8(..3));
        if random.u8(..world.subject.period) == 0 {
            let guard = match way {
                0 => lock.try_write().ok(),
                #[cfg(feature = "std")]
                1 => Some(lock.blocking_write()),
                _ => Some(block_on(lock.write())),
            };
            if let Some(guard) = guard {
                block_on(world.finish_write(guard, Mood::BRISK, random.bool()));
            }
        } else {
            let guard = match way {
                0 => lock.try_read().ok(),
                #[cfg(feature = "std")]
                1 => Some(lock.blocking_read()),
                _ => Some(block_on(lock.read())),
            };
            if let Some(guard) = guard {
                block_on(world.finish_read(guard, Mood::BRISK));
            }
        }
    }

    fn total(&self) -> Option<usize> {
        // A waiter that was still counted would keep readers out.
        drop(self.lock.try_read().ok()?);
        Some(**self.lock.try_write().ok()?)
    }
}
