//! Those who want the same lock as the subject, for as long as it waits.

use std::sync::Arc;

use crate::polls::{counted, yield_once};
use crate::world::{Guard, World};
use crate::{MOMENT, OVERTAKES, READS_PER_OVERTAKE};

/// How many neighbours there are. One of them starts with the lock.
pub const NEIGHBOURS: usize = 3;

/// A neighbour stops after so many waits, which is beyond every bound. So a starved subject is
/// served in the end, and fails by its count.
const ROUNDS: usize = 2 * NEIGHBOURS * READS_PER_OVERTAKE * (OVERTAKES + 1);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Neighbours {
    /// They lock again at once, with no other await.
    Relock,
    /// They yield while they have the lock, so a waiter that is woken can lose a race.
    Hold,
    /// They hold, and a branch ahead of the subject in its own task spends the whole budget.
    Greedy,
    /// One holds, and the others give each wait up at its second poll.
    Cancel,
    /// They lock again at once, each on a thread of its own.
    Block,
    /// One holds on for a while, and the others' waits time out. Only for a lock that can be shared.
    TimeOut,
}

impl Neighbours {
    pub const ALL: [Self; 6] =
        [Self::Relock, Self::Hold, Self::Greedy, Self::Cancel, Self::Block, Self::TimeOut];

    /// One neighbour's life, which begins by dropping `guard`.
    pub async fn live(self, world: Arc<World>, guard: Option<Guard<'static>>) {
        let cancels = self == Self::Cancel && guard.is_none();
        if self == Self::TimeOut && guard.is_some() {
            tokio::time::sleep(10 * MOMENT).await;
        }
        drop(guard);
        for _ in (0..ROUNDS).take_while(|_| !world.is_served()) {
            let access = world.next_access();
            if self == Self::Block {
                let _guard = world.take_blocking(access);
                world.pass(access, false);
                continue;
            }
            let wait = async {
                match self {
                    Self::TimeOut => world.take_or_time_out(access).await,
                    _ => Some(world.take(access).await),
                }
            };
            let patience = async {
                world.start.cancelled().await;
                yield_once().await;
            };
            let (guard, polls) = tokio::select! {
                biased;
                locked = counted(wait) => locked,
                () = patience, if cancels => continue,
            };
            if guard.is_some() {
                world.pass(access, polls == 1);
            }
            if self != Self::Relock {
                yield_once().await;
            }
        }
    }
}
