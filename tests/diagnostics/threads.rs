//! Every tool at once, on locks that many threads use. `.ci/thread-sanitizer` runs this too, since
//! holders write to a record without taking its mutex.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use abortable_mutex::diagnostics::{
    lock_order, profile, snapshot, stalls, watch, watch_congestion,
};
use abortable_mutex::{Mutex, RwLock};
use helpers::knob::knob;
use tokio::task::{JoinSet, yield_now};

use crate::task::Task;
use crate::{CONSTRUCTORS, RWLOCKS, lines, turn};

struct Locks {
    mutex: Arc<Mutex<()>>,
    rwlock: RwLock<()>,
    nested: AtomicUsize,
}

async fn step(locks: &Locks, random: &mut fastrand::Rng) {
    let Locks { mutex, rwlock, nested } = locks;
    match random.u8(..12) {
        0 => drop((mutex.lock().await, yield_now().await)),
        1 => drop(mutex.try_lock()),
        2 => drop(Task::new().poll(&mut mutex.lock())),
        3 => Arc::clone(mutex).run_to_completion(async |_guard| ()).await.unwrap(),
        4 => drop((rwlock.read().await, yield_now().await)),
        5 => drop([(); 20].map(|()| rwlock.try_read())),
        6 => drop(rwlock.write().await),
        7 => drop(rwlock.write().await.downgrade()),
        8 => drop(Task::new().poll(&mut rwlock.write())),
        9 => {
            let _outer = mutex.lock().await;
            let _inner = rwlock.read().await;
            nested.fetch_add(1, Relaxed);
        }
        _ => drop(rwlock.read().await),
    }
}

#[test]
#[cfg_attr(miri, ignore = "too long")]
fn the_records_stay_true_while_every_tool_runs() {
    let _turn = turn();
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(4).build().unwrap();
    // A recorder's own lock would hide a race from the sanitizer, so some rounds have none. With
    // few tasks, contention comes and goes.
    for (round, tasks) in [2, 2, 12, 12, 3, 3, 12, 12].into_iter().enumerate() {
        let (mutex, rwlock) = (Arc::new(CONSTRUCTORS[round % 2](())), RWLOCKS[round % 2](()));
        let locks = Arc::new(Locks { mutex, rwlock, nested: AtomicUsize::new(0) });
        let _watch = watch(Duration::ZERO, |stall| drop(stall.to_string()));
        let recorders = (round >= 4).then(|| {
            let congestion =
                watch_congestion(Duration::ZERO, Duration::ZERO, |it| drop(it.to_string()));
            (profile(), lock_order(), congestion)
        });
        let run = |seed| {
            let (locks, mut random) = (Arc::clone(&locks), fastrand::Rng::with_seed(seed));
            async move {
                for _ in 0..knob("STEPS", 12_000) / tasks {
                    step(&locks, &mut random).await;
                }
            }
        };
        runtime.block_on(async {
            let mut set: JoinSet<()> = (0..tasks as u64).map(run).collect();
            while !set.is_empty() {
                for stall in stalls(Duration::ZERO) {
                    let calls = [stall.blamed(), stall.waiters()];
                    assert!(calls.iter().all(|calls| !lines(*calls).is_empty()), "{stall}");
                }
                for lock in snapshot().locks() {
                    assert!(!lines(lock.holders().iter().chain(lock.waiters())).is_empty());
                }
                set.try_join_next().into_iter().for_each(Result::unwrap);
                std::thread::sleep(Duration::from_micros(200));
            }
        });
        assert!(stalls(Duration::ZERO).is_empty() && locks.nested.load(Relaxed) > 0);
        assert!(snapshot().locks().is_empty());
        let (_reader, _writer) = (locks.rwlock.try_read(), Task::new().queue(locks.rwlock.write()));
        assert_eq!(stalls(Duration::ZERO)[0].holders().len(), 1);
        if let Some((profile, order, _congestion)) = recorders {
            assert!(order.inversions().is_empty() && !profile.report().lines().is_empty());
        }
    }
}
