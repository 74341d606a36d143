//! `try_read` and `try_write` on real threads.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use crate::KINDS;

const TRIES: usize = helpers::many(300_000);

#[test]
fn a_try_write_that_fails_never_makes_a_try_read_fail() {
    for lock in KINDS.map(|kind| kind.rwlock(())) {
        let (_reader, finished) = (lock.try_read().unwrap(), AtomicUsize::new(0));
        // Each thread goes on until both have had their share, so that they overlap.
        let how_often = |attempt: &dyn Fn() -> bool| {
            let first = (0..TRIES).filter(|_| attempt()).count();
            finished.fetch_add(1, SeqCst);
            let extra = (0..).take_while(|_| finished.load(SeqCst) < 2);
            first + extra.filter(|_: &u64| attempt()).count()
        };
        thread::scope(|scope| {
            let writes = scope.spawn(|| how_often(&|| lock.try_write().is_ok()));
            let failed_reads = how_often(&|| lock.try_read().is_err());
            assert_eq!((failed_reads, writes.join().unwrap()), (0, 0));
        });
    }
}
