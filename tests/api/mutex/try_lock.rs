//! `try_lock` on real threads.

use crate::prelude::*;

#[test]
fn callers_never_all_fail_on_a_free_lock() {
    const BATCH: usize = many(10_000);
    for _ in 0..if cfg!(miri) { 1 } else { 10 } {
        let lanes: Vec<_> = (0..BATCH).map(|_| (Mutex::new(()), AtomicUsize::new(0))).collect();
        lanes.iter().enumerate().for_each(|(i, lane)| leave_cancelled_waits(&lane.0, i % 4));
        let (start, arrived) = (std::sync::Barrier::new(2), AtomicUsize::new(0));
        let work = || {
            start.wait();
            for (index, (mutex, jobs)) in lanes.iter().enumerate() {
                // The threads keep in step, unless one has lost its core.
                arrived.fetch_add(1, SeqCst);
                _ = (0..200).find(|_| arrived.load(SeqCst) >= 2 * (index + 1));
                jobs.fetch_add(1, SeqCst);
                while jobs.load(SeqCst) > 0 {
                    let Ok(_guard) = mutex.try_lock() else { break };
                    jobs.store(0, SeqCst);
                }
            }
        };
        thread::scope(|scope| {
            scope.spawn(work);
            work();
        });
        assert_eq!(lanes.iter().filter(|(_, jobs)| jobs.load(SeqCst) > 0).count(), 0);
    }
}
