//! Both kinds of mutex, with seats.

use std::sync::Arc;

use abortable_mutex::Mutex;
use fastrand::Rng;
use futures::executor::block_on;
use tokio::time::timeout;

use crate::world::{Subject, Total, World, yields};

impl Subject for Arc<Mutex<Total>> {
    const NAME: &str = "mutex";

    fn new(seed: u64) -> Self {
        let new = if seed % 2 == 0 { Mutex::new } else { Mutex::barging };
        Arc::new(new(Box::new(0)))
    }

    async fn task(world: Arc<World<Self>>, mut random: Rng) {
        let mutex = &world.subject;
        let mut seats = [mutex.seat(), mutex.reserved_seat()];
        loop {
            let mood = world.attempt(&mut random);
            let guard = match random.u8(..16) {
                0..3 => Some(mutex.lock().await),
                3 => mutex.try_lock().ok(),
                #[cfg(feature = "tokio")]
                4 => mutex.lock_timeout(mood.deadline).await.ok(),
                5 => timeout(mood.deadline, seats[random.usize(..2)].lock()).await.ok(),
                6..9 => mood.impatiently(mutex.lock()).await,
                9..13 => mood.impatiently(seats[random.usize(..2)].lock()).await,
                13 => {
                    seats = [mutex.seat(), mutex.reserved_seat()];
                    mutex.try_lock().ok()
                }
                _ => {
                    let world = Arc::clone(&world);
                    let work = async move {
                        let mut guard = Arc::clone(&world.subject).lock_owned().await;
                        world.write(&mut guard, mood).await;
                        guard
                    };
                    mood.doom(work).await;
                    None
                }
            };
            match guard {
                Some(mut guard) => world.write(&mut guard, mood).await,
                None => yields(random.u8(..2)).await,
            }
        }
    }

    fn block(world: &World<Self>, random: &mut Rng) {
        let mutex = &world.subject;
        let guard = match random.u8(..4) {
            #[cfg(feature = "std")]
            0 => Some(mutex.blocking_lock()),
            #[cfg(feature = "std")]
            1 | 2 => {
                mutex.blocking_lock_timeout(std::time::Duration::from_micros(random.u64(..50))).ok()
            }
            _ => Some(block_on(mutex.lock())),
        };
        if let Some(mut guard) = guard {
            let read = **guard;
            world.update(&mut guard, read);
        }
    }

    fn total(&self) -> Option<usize> {
        Some(**self.try_lock().ok()?)
    }
}
