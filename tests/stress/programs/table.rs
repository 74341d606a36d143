//! Every way to wait, for locks of both kinds, on three executors and among each sort of neighbour.
//!
//! In each cell a neighbour has the lock, the subject queues first or last among the others, and
//! they all go on locking until it has been served. [`Cell::bounds`] says how soon that must be.

use std::future::poll_fn;
use std::panic::resume_unwind;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::task::{Poll, Waker};
use std::time::Duration;
use std::{fmt, thread};

use futures::FutureExt;
use futures::channel::oneshot;
use futures::executor::LocalPool;
use futures::future::{BoxFuture, RemoteHandle, join_all};
use futures::task::SpawnExt;
use helpers::pairs;
use helpers::threads::STUCK;
use tokio::runtime::Builder;

use crate::neighbours::{NEIGHBOURS, Neighbours};
use crate::polls::{PLENTY, beside_greed};
use crate::task::Task;
use crate::ways::{self, Manner, RETRIES, Scene, Way};
use crate::world::{Access, Reading, World};
use crate::{Kind, OVERTAKES, READS_PER_OVERTAKE};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Executor {
    OneThread,
    Workers,
    /// It has no budget. A runtime in the background lends it timers.
    LocalPool,
}

#[derive(Clone, Copy)]
struct Cell {
    way: Way,
    kind: Kind,
    executor: Executor,
    neighbours: Neighbours,
    /// How many neighbours queue before the subject.
    ahead: usize,
}

/// [`World::passed`], [`World::rushed`], and the polls of the subject.
#[derive(Debug)]
struct Counts {
    passed: usize,
    rushed: usize,
    polls: usize,
}

/// Nothing is promised, because the count is up to the system's scheduler.
const ANY: usize = usize::MAX;

impl Cell {
    fn bounds(self) -> Counts {
        let Self { kind, ahead, way: Way { manner, .. }, .. } = self;
        let is_greedy = self.neighbours == Neighbours::Greedy;
        let is_parallel = self.executor == Executor::Workers
            || self.neighbours == Neighbours::Block
            || manner == Manner::Blocks;

        // A seat goes to the back if it is away when its turn comes. That takes another thread, or
        // a retry that drops a FIFO wait which has the lock and is yielding for budget.
        let may_lose_place = is_parallel || is_greedy && kind == Kind::Fifo;
        let returns = if manner == Manner::Retries && may_lose_place { RETRIES } else { 0 };

        // One poll to join and one to take the lock. A wait may yield once, and a barging one may
        // also lose one race. A cancel ahead wakes it only in a race: at worst once with the slot
        // that was being forwarded, and once with the next.
        let stay = |ahead: usize| {
            2 + usize::from(is_greedy || is_parallel && kind == Kind::Barging)
                + usize::from(kind == Kind::Barging)
                + if is_parallel { 2 * ahead } else { 0 }
        };
        // A barging writer whose turn has come may then wait for readers. On other threads, each
        // neighbour may still have a wake on its way that was meant for an earlier writer.
        let has_readers = self.way.family.writes() && self.way.reading != Reading::None;
        let for_readers = match kind {
            Kind::Barging if has_readers => 1 + if is_parallel { NEIGHBOURS } else { 0 },
            _ => 0,
        };
        // A barging wait that starts anew may yield first. The table wakes a retry loop once, and
        // a spawned section's end wakes its caller.
        let polls = stay(ahead)
            + for_readers
            + returns * (1 + stay(NEIGHBOURS))
            + usize::from(matches!(manner, Manner::Retries | Manner::Spawns));

        // A barging head that yields for budget is woken once tokio has run out of other tasks, or
        // has polled 61 of them. Neighbours that share the lock never block, so it is the latter.
        let deferred = if is_greedy && self.way.reading != Reading::None { 61 } else { 0 };

        // Only one read in so many is counted as an overtake. On other threads, each neighbour may
        // be holding up such a read.
        let overtakes = match self.way.reading {
            Reading::None => OVERTAKES,
            _ if is_parallel => READS_PER_OVERTAKE * NEIGHBOURS * (OVERTAKES + 1),
            _ => READS_PER_OVERTAKE * OVERTAKES,
        };

        let heads = ahead + 1;
        match kind {
            // Only those ahead go first, whatever the threads do.
            Kind::Fifo => Counts { passed: ahead + returns * NEIGHBOURS, rushed: 0, polls },
            // A seat that is out of the queue is owed nothing.
            Kind::Barging if returns > 0 => Counts { passed: ANY, rushed: ANY, polls },
            // Each head is overtaken by so many new waits at most. Any other has to yield first, and on
            // one thread each neighbour can come back from that once before the head runs.
            Kind::Barging => Counts {
                passed: if is_parallel {
                    ANY
                } else {
                    ahead + heads * (overtakes + NEIGHBOURS) + deferred
                },
                rushed: heads * overtakes,
                polls,
            },
        }
    }

    /// Runs the program. A subject that blocks is given `head_start` to join the queue.
    async fn run(self, spawner: Spawner<'_>, head_start: Duration) -> Counts {
        let Scene { world, wait, mut guard } = self.way.scene(self.kind).await;
        // A writer that is first finds a reader in its way. Not so with no budget, since a barging
        // one would then yield before it queues, and is owed nothing meanwhile.
        if self.way.family.writes()
            && (self.way.reading, self.ahead) == (Reading::All, 0)
            && self.neighbours != Neighbours::Greedy
        {
            drop(guard);
            guard = world.take(Access::Shared).await;
        }
        let on_thread = self.neighbours == Neighbours::Block;
        let neighbour =
            |guard| start(spawner, on_thread, self.neighbours.live(world.clone(), guard));

        let mut others = Vec::new();
        while others.len() < self.ahead {
            others.push(neighbour(None).await.0);
        }
        let blocks = self.way.manner == Manner::Blocks;
        let is_greedy = self.neighbours == Neighbours::Greedy && !blocks;
        let wait = if is_greedy { beside_greed(wait).boxed() } else { wait };
        let (subject, waker) = start(spawner, blocks, watched(world.clone(), wait)).await;
        if blocks {
            thread::sleep(head_start);
            world.is_waiting.store(true, SeqCst);
        }
        while others.len() < NEIGHBOURS - 1 {
            others.push(neighbour(None).await.0);
        }
        if self.way.manner == Manner::Retries {
            waker.wake(); // So that it retries with a waiter behind it, too.
        }
        world.start.cancel();
        others.push(neighbour(Some(guard)).await.0);

        let polls = subject.await;
        join_all(others).await;
        assert!(polls == PLENTY || world.is_served(), "{self}: it ended without the lock");
        assert!(Task::new().poll(&mut world.lock()).is_ready(), "{self}: the lock is stranded");
        Counts { passed: world.passed.load(SeqCst), rushed: world.rushed.load(SeqCst), polls }
    }

    /// Says what went wrong, if anything did.
    async fn check(self, spawner: Spawner<'_>) -> Option<String> {
        let (bounds, mut head_start) = (self.bounds(), Duration::from_micros(50));
        loop {
            let counts = self.run(spawner, head_start).await;
            if counts.passed <= bounds.passed
                && counts.rushed <= bounds.rushed
                && counts.polls <= bounds.polls
            {
                return None;
            }
            // Nothing tells when a thread has joined the queue, and until then it is owed nothing.
            if self.way.manner != Manner::Blocks || head_start > Duration::from_secs(1) {
                return Some(format!("{self}: {counts:?} is beyond {bounds:?}"));
            }
            head_start *= 8;
        }
    }
}

impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { way, kind, executor, neighbours, ahead } = self;
        write!(f, "`{}`, {kind:?}, {executor:?}, {neighbours:?}, {ahead} ahead", way.code)?;
        write!(f, ", reads: {:?}", way.reading)
    }
}

/// Runs the subject's `wait` and counts its polls. Gives up on one that spins.
fn watched(world: Arc<World>, mut wait: BoxFuture<'static, ()>) -> impl Future<Output = usize> {
    let mut polls = 0;
    poll_fn(move |cx| {
        polls += 1;
        world.is_waiting.store(false, SeqCst);
        if wait.poll_unpin(cx).is_ready() || polls == PLENTY {
            return Poll::Ready(polls);
        }
        world.is_waiting.store(true, SeqCst);
        Poll::Pending
    })
}

type Spawner<'a> = &'a dyn Fn(BoxFuture<'static, ()>);

/// Starts `work` as a task and waits for the end of its first poll, or on a thread and waits until
/// that runs. Returns its handle and its waker.
async fn start<T: Send + 'static>(
    spawner: Spawner<'_>,
    on_thread: bool,
    work: impl Future<Output = T> + Send + 'static,
) -> (RemoteHandle<T>, Waker) {
    let ((mut work, handle), (tell, started)) = (work.boxed().remote_handle(), oneshot::channel());
    if on_thread {
        tokio::task::spawn_blocking(move || {
            _ = tell.send(Waker::noop().clone());
            work.now_or_never().expect("it blocks, and never awaits");
        });
    } else {
        let mut tell = Some(tell);
        spawner(Box::pin(poll_fn(move |cx| {
            let poll = work.poll_unpin(cx);
            _ = tell.take().map(|tell| tell.send(cx.waker().clone()));
            poll
        })));
    }
    (handle, started.await.expect("it was started"))
}

fn cells(executor: Executor) -> Vec<Cell> {
    let mut cells = Vec::new();
    let readings = [Reading::None, Reading::Half, Reading::All];
    for way in
        ways::all().into_iter().flat_map(|way| readings.map(|reading| Way { reading, ..way }))
    {
        for (kind, neighbours) in pairs(way.kinds().iter().copied(), Neighbours::ALL) {
            let suits_a_mutex = way.reading == Reading::None && neighbours != Neighbours::TimeOut;
            if suits_a_mutex || way.family.reads() || way.family.writes() {
                let cell = |ahead| Cell { way, kind, executor, neighbours, ahead };
                cells.extend([0, NEIGHBOURS - 1].map(cell));
            }
        }
    }
    // Miri takes a sample, with a stride that meets every value in each column.
    cells.into_iter().step_by(if cfg!(miri) { 19 } else { 1 }).collect()
}

/// Checks each cell, after telling `progress` of it. Returns the failures.
fn check_all(executor: Executor, progress: &mpsc::Sender<Cell>) -> Vec<String> {
    let runtime = match executor {
        Executor::OneThread => Builder::new_current_thread().enable_time().build(),
        _ => Builder::new_multi_thread().worker_threads(3).enable_time().build(),
    };
    let (runtime, mut pool) = (runtime.unwrap(), LocalPool::new());
    let (_context, local) = (runtime.enter(), pool.spawner());
    let check = |cell: Cell| {
        progress.send(cell).unwrap();
        match executor {
            Executor::LocalPool => pool.run_until(cell.check(&|task| local.spawn(task).unwrap())),
            _ => runtime.block_on(cell.check(&|task| drop(tokio::spawn(task)))),
        }
    };
    cells(executor).into_iter().filter_map(check).take(20).collect()
}

#[test]
fn every_wait_ends_within_its_bounds() {
    let runs = [Executor::OneThread, Executor::Workers, Executor::LocalPool].map(|executor| {
        let (progress, cells) = mpsc::channel();
        (thread::spawn(move || check_all(executor, &progress)), cells)
    });
    let mut failures = Vec::new();
    for (run, cells) in runs {
        let mut cell = cells.recv().expect("the table has cells");
        loop {
            // A lost wake leaves nothing to count. This turns that hang into a failure with a name.
            match cells.recv_timeout(STUCK) {
                Ok(next) => cell = next,
                Err(RecvTimeoutError::Timeout) => panic!("{cell}: the program is stuck"),
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
        failures.extend(run.join().unwrap_or_else(|panic| resume_unwind(panic)));
    }
    assert!(failures.is_empty(), "\n{}", failures.join("\n"));
}
