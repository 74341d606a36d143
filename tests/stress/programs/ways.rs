//! Every way to wait, one to a line. The table, and the tests of each rule, go through them all.

use std::future::poll_fn;
use std::sync::Arc;

use futures::FutureExt;
use futures::future::{BoxFuture, Either, select};

#[cfg(feature = "std")]
use crate::HOUR;
use crate::polls::next_poll;
use crate::task::Task;
use crate::world::{Family, Guard, Reading, World};
use crate::{KINDS, Kind};

/// How often a retry loop drops its future and makes it again.
pub const RETRIES: usize = 3;

/// What sets a way apart, as far as its bounds go.
#[derive(Clone, Copy, PartialEq)]
#[cfg_attr(not(feature = "tokio"), allow(dead_code, reason = "some need a feature"))]
pub enum Manner {
    Awaits,
    /// Drops its future and makes it again, at each poll that does not bring the lock.
    Retries,
    Blocks,
    /// Awaits the lock, and then a task.
    Spawns,
    /// Waits on the `Condvar` first, until it is notified.
    Notified,
    /// Waits on the `Condvar` first, until its time is up.
    Expires,
}

#[derive(Clone, Copy)]
pub struct Way {
    pub code: &'static str,
    pub manner: Manner,
    pub family: Family,
    pub reading: Reading,
    pub wait: fn(Arc<World>) -> BoxFuture<'static, ()>,
}

macro_rules! ways {
    ($w:ident => $($family:ident $manner:ident: $code:expr;)*) => {
        [$(Way {
            code: stringify!($code),
            manner: Manner::$manner,
            family: Family::$family,
            reading: Reading::None,
            wait: |$w| async move { _ = $code }.boxed(),
        }),*]
    };
}

// Not with tokio's `select!`, which polls no branch at all once the budget is spent.
macro_rules! retry {
    ($seat:expr) => {{
        let (mut seat, mut retries) = ($seat, 0);
        loop {
            match select(seat.lock(), next_poll()).await {
                Either::Left((guard, _)) => break guard,
                Either::Right(((), last)) if retries == RETRIES => break last.await,
                Either::Right(_) => retries += 1,
            }
        }
    }};
}

macro_rules! poll_lock {
    ($seat:expr) => {{
        let mut seat = $seat;
        poll_fn(|cx| seat.poll_lock(cx)).await
    }};
}

/// Each calls [`World::serve`] while it has the lock.
pub fn all() -> Vec<Way> {
    let mut all = Vec::new();
    all.extend(ways! { w =>
        Plain Awaits: w.serve(w.mutex.lock().await);
        Plain Awaits: w.serve(w.mutex.clone().lock_owned().await);
        Plain Awaits: w.serve(w.mutex.seat().lock().await);
        Plain Awaits: w.serve(w.mutex.reserved_seat().lock().await);
        Plain Awaits: w.serve(w.mutex.clone().seat_owned().lock().await);
        Plain Awaits: w.serve(w.mutex.clone().reserved_seat_owned().lock().await);
        Plain Awaits: w.serve(poll_lock!(w.mutex.seat()));
        Plain Awaits: w.serve(poll_lock!(w.mutex.reserved_seat()));
        Plain Awaits: w.serve(poll_lock!(w.mutex.clone().seat_owned()));
        Plain Awaits: w.serve(poll_lock!(w.mutex.clone().reserved_seat_owned()));
        Plain Awaits: w.mutex.transaction(async |()| w.serve(Ok::<_, ()>(()))).await.unwrap();
        Plain Retries: w.serve(retry!(w.mutex.seat()));
        Plain Retries: w.serve(retry!(w.mutex.reserved_seat()));
        Plain Retries: w.serve(retry!(w.mutex.clone().seat_owned()));
        Plain Retries: w.serve(retry!(w.mutex.clone().reserved_seat_owned()));
        Robust Awaits: w.serve(w.robust.lock_for_repair().await);
        Robust Awaits: w.serve(w.robust.clone().lock_owned_for_repair().await);
        Robust Awaits: w.robust.run(async |()| w.serve(())).await.unwrap();
        Robust Awaits: w.robust.repair(async |()| ()).map(|()| w.serve(())).await;
        Robust Awaits: w.robust.update(|()| w.serve(())).await.unwrap();
        Robust Awaits: w.serve(w.robust.inspect().await.unwrap());
        Robust Awaits: w.serve(w.robust.clone().inspect_owned().await.unwrap());
        Reads Awaits: w.serve(w.rwlock.read().await);
        Reads Awaits: w.serve(w.rwlock.clone().read_owned().await);
        Writes Awaits: w.serve(w.rwlock.write().await);
        Writes Awaits: w.serve(w.rwlock.clone().write_owned().await).downgrade();
    });
    #[cfg(feature = "std")]
    all.extend(ways! { w =>
        Plain Blocks: w.serve(w.mutex.blocking_lock());
        Plain Blocks: w.serve(w.mutex.clone().blocking_lock_owned());
        Plain Blocks: w.serve(w.mutex.blocking_lock_timeout(HOUR).unwrap());
        Robust Blocks: w.serve(w.robust.blocking_inspect().unwrap());
        Reads Blocks: w.serve(w.rwlock.blocking_read());
        Writes Blocks: w.serve(w.rwlock.blocking_write());
        Reads Blocks: w.serve(w.rwlock.clone().blocking_read_owned());
        Writes Blocks: w.serve(w.rwlock.clone().blocking_write_owned());
        KeyReads Awaits: w.serve(w.map.lock_shared(()).await);
        KeyWrites Awaits: w.serve(w.map.lock(()).await);
        KeyWrites Awaits: w.serve(w.map.lock_all([()]).await);
        KeyWrites Blocks: w.serve(w.map.blocking_lock(()));
    });
    #[cfg(feature = "tokio")]
    all.extend(ways! { w =>
        Plain Awaits: w.serve(w.mutex.lock_timeout(HOUR).await.unwrap());
        Plain Awaits: w.serve(w.mutex.lock_timeout_at(Instant::now() + HOUR).await.unwrap());
        Plain Awaits: w.serve(w.mutex.clone().lock_timeout_owned(HOUR).await.unwrap());
        Plain Awaits: w.serve(w.mutex.clone().lock_timeout_at_owned(Instant::now() + HOUR).await.unwrap());
        Plain Spawns: w.mutex.clone().run_to_completion(move |it| ready(w.serve(it)).map(drop)).await.unwrap();
        Robust Spawns: w.robust.clone().run_to_completion(move |it| ready(w.serve(it)).map(drop)).await.unwrap();
        Plain Notified: w.serve(w.condvar.wait(held(&w)).await);
        Plain Notified: w.serve(w.condvar.wait_owned(held_owned(&w)).await);
        Plain Notified: w.serve(w.condvar.wait_while(held(&w), true_once()).await);
        Plain Notified: w.serve(w.condvar.wait_while_owned(held_owned(&w), true_once()).await);
        Plain Notified: w.serve(w.condvar.wait_timeout(held(&w), HOUR).await);
        Plain Notified: w.serve(w.condvar.wait_timeout_while_owned(held_owned(&w), HOUR, true_once()).await);
        Plain Expires: w.serve(w.condvar.wait_timeout_owned(held_owned(&w), MOMENT).await);
        Plain Expires: w.serve(w.condvar.wait_timeout_while(held(&w), MOMENT, |()| true).await);
        Reads Awaits: w.serve(w.rwlock.read_timeout(HOUR).await.unwrap());
        Writes Awaits: w.serve(w.rwlock.write_timeout(HOUR).await.unwrap());
        KeyReads Awaits: w.serve(w.map.lock_shared_timeout((), HOUR).await.unwrap());
        KeyWrites Awaits: w.serve(w.map.lock_timeout((), HOUR).await.unwrap());
    });
    #[cfg(feature = "tokio-util")]
    all.extend(ways! { w =>
        Plain Awaits: w.serve(w.mutex.lock_until_cancelled(&w.token).await.unwrap());
        Plain Awaits: w.serve(w.mutex.clone().lock_until_cancelled_owned(w.token.clone()).await.unwrap());
    });
    all
}

/// The ways of those manners. Miri takes a sample.
pub fn of(manners: &[Manner]) -> impl Iterator<Item = Way> {
    let ways = all().into_iter().filter(|way| manners.contains(&way.manner));
    ways.step_by(if cfg!(miri) { 11 } else { 1 })
}

/// A wait that asks for the lock at its next poll, and the guard that is in its way.
pub struct Scene {
    pub world: Arc<World>,
    pub wait: BoxFuture<'static, ()>,
    pub guard: Guard<'static>,
}

impl Way {
    /// The kinds of lock that can be taken this way. A map's keys never barge.
    pub fn kinds(self) -> &'static [Kind] {
        match self.family {
            Family::KeyReads | Family::KeyWrites => &[Kind::Fifo],
            _ => &KINDS,
        }
    }

    pub async fn scene(self, kind: Kind) -> Scene {
        loop {
            let world = World::new(kind, self.family, self.reading);
            let mut wait = (self.wait)(Arc::clone(&world));
            let uses_condvar = matches!(self.manner, Manner::Notified | Manner::Expires);
            if uses_condvar && Task::new().poll(&mut wait).is_ready() {
                assert!(self.manner == Manner::Expires, "it did not wait for a notification");
                continue; // Its time was up before it began.
            }
            #[cfg(feature = "tokio")]
            match self.manner {
                Manner::Notified => world.condvar.notify_one(),
                Manner::Expires => tokio::time::sleep(MOMENT).await,
                _ => {}
            }
            let guard = world.lock().await;
            return Scene { world, wait, guard };
        }
    }
}

#[cfg(feature = "tokio")]
use with_tokio::*;

#[cfg(feature = "tokio")]
mod with_tokio {
    pub use std::future::ready;

    use abortable_mutex::{MutexGuard, OwnedMutexGuard};
    pub use tokio::time::Instant;

    pub(crate) use crate::MOMENT;
    use crate::world::World;

    pub fn held(world: &World) -> MutexGuard<'_, ()> {
        world.mutex.try_lock().unwrap()
    }

    pub fn held_owned(world: &World) -> OwnedMutexGuard<()> {
        world.mutex.clone().try_lock_owned().unwrap()
    }

    pub fn true_once() -> impl FnMut(&mut ()) -> bool {
        let mut is_first = true;
        move |()| std::mem::take(&mut is_first)
    }
}
