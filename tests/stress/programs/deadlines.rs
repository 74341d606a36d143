//! Callers with deadlines, behind a holder that takes the lock again as soon as it has let go.

use std::sync::Arc;

use helpers::{many, ms};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::world::{Access, Family, Reading, World};
use crate::{KINDS, Kind};

const SECTION: u64 = 100;
const CALLERS: usize = many(200);

/// How many of the callers are served, if one comes every `gap` and has `patience`, both in ms.
async fn served(world: &Arc<World>, access: Access, gap: u64, patience: u64) -> usize {
    let mut callers = JoinSet::new();
    for _ in 0..CALLERS {
        sleep(ms(gap)).await;
        let wait = timeout(ms(patience), world.take(access));
        callers.spawn(async move { wait.await.is_ok() });
    }
    callers.join_all().await.into_iter().filter(|&is_served| is_served).count()
}

#[tokio::test(start_paused = true)]
async fn a_busy_holder_does_not_make_every_caller_fail() {
    for (family, access) in [
        (Family::Plain, Access::Sole),
        (Family::Robust, Access::Sole),
        (Family::Reads, Access::Shared),
        (Family::Writes, Access::Sole),
    ] {
        // A crowd, a lone loop of retries, and callers who never meet. No wait spans two sections.
        for (gap, patience) in [(7, 150), (7, 90), (91, 90), (1_013, 90)] {
            let world = World::new(Kind::Barging, family, Reading::None);
            let busy = Arc::clone(&world);
            let holder = tokio::spawn(async move {
                loop {
                    let _guard = busy.lock().await;
                    sleep(ms(SECTION)).await;
                }
            });
            let served = served(&world, access, gap, patience).await;
            assert!(served >= CALLERS / 3, "{served} served, every {gap} ms within {patience}");
            holder.abort();
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_writer_that_keeps_timing_out_does_not_make_every_reader_fail() {
    for kind in KINDS {
        let world = World::new(kind, Family::Reads, Reading::None);
        let (_stays, busy) = (world.take(Access::Shared).await, Arc::clone(&world));
        let writer =
            tokio::spawn(async move { while timeout(ms(SECTION), busy.lock()).await.is_err() {} });
        let served = served(&world, Access::Shared, 7, 150).await;
        assert!(served >= if kind == Kind::Fifo { CALLERS } else { CALLERS / 3 }, "{served}");
        writer.abort();
    }
}
