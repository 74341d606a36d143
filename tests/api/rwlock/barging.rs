//! How often a waiter of `RwLock::barging` is passed.

use std::sync::Arc;
use std::task::Poll;

use abortable_mutex::RwLock;
use helpers::{OVERTAKES, READS_PER_OVERTAKE};

use super::order::Waiter;
use super::{Access, FREE, Guard, Lock, Read, SHUT, Write, room};
use crate::task::Task;

const PLENTY: usize = 2 * READS_PER_OVERTAKE * OVERTAKES;
const PAIRS: [(Access, Access); 4] = [(Read, Read), (Read, Write), (Write, Read), (Write, Write)];

/// How many waits of this kind make up so many overtakes.
fn passes(passer: Access, overtakes: usize) -> usize {
    if matches!(passer, Read) { READS_PER_OVERTAKE * overtakes } else { overtakes }
}

/// A lock that nobody holds, whose first waiter has been woken and has not run.
fn woken_head(access: Access) -> (Lock, Waiter) {
    let lock = Arc::new(RwLock::barging(()));
    let (_guard, head) = (Write.take(&lock), Waiter::new(access, &lock));
    (lock, head)
}

/// The guards of the successive new waits that are ready at their first poll, up to [`PLENTY`].
fn rush(access: Access, lock: &Lock) -> impl Iterator<Item = Guard> {
    (0..PLENTY).map_while(move |_| match Task::new().poll(&mut access.wait(lock)) {
        Poll::Ready(guard) => Some(guard),
        Poll::Pending => None,
    })
}

#[test]
fn at_the_limit_on_overtakes_each_new_wait_yields_once_until_the_head_runs() {
    for (waiter, passer) in PAIRS {
        let (lock, head) = woken_head(waiter);
        assert_eq!(rush(passer, &lock).count(), passes(passer, OVERTAKES));
        (0..PLENTY).for_each(|_| drop(Waiter::new(passer, &lock).gets_in()));
        drop(head.gets_in());
        assert_eq!(rush(passer, &lock).count(), PLENTY);
    }
}

#[test]
fn reads_writes_and_tries_share_one_count() {
    for (waiter, passer) in PAIRS {
        let (lock, _head) = woken_head(waiter);
        for access in [Read, Write] {
            assert_eq!(rush(access, &lock).take(passes(access, 2)).count(), passes(access, 2));
        }
        // Of the two tries, only the write counts.
        assert_eq!(room(&lock), FREE);
        assert_eq!(rush(passer, &lock).count(), passes(passer, OVERTAKES - 5));
        assert_eq!(room(&lock), FREE, "a try cannot yield");
    }
}

#[test]
fn each_waiter_is_overtaken_up_to_the_limit_at_the_head_and_no_more() {
    for (waiter, passer) in PAIRS {
        let lock = Arc::new(RwLock::barging(()));
        let (guard, waiters) = (Write.take(&lock), [waiter; 3].map(|it| Waiter::new(it, &lock)));
        drop(guard);
        for head in waiters {
            assert_eq!(rush(passer, &lock).count(), passes(passer, OVERTAKES));
            drop(head.gets_in());
        }
    }
}

#[test]
fn nothing_yields_to_a_head_that_is_cancelled() {
    for (waiter, passer) in PAIRS {
        let (lock, head) = woken_head(waiter);
        assert_eq!(rush(passer, &lock).count(), passes(passer, OVERTAKES));
        drop(head);
        assert_eq!(rush(passer, &lock).count(), PLENTY);
    }
}

#[test]
fn a_head_that_has_run_and_lost_to_a_writer_is_next() {
    for (waiter, passer) in PAIRS {
        for writer_waits in [false, true] {
            let (lock, mut head) = woken_head(waiter);
            let guard = if writer_waits {
                let (reader, writer) = (Read.take(&lock), Waiter::new(Write, &lock));
                head.still_waits();
                drop(reader);
                writer.gets_in()
            } else {
                let guard = Write.take(&lock);
                head.still_waits();
                guard
            };
            drop(guard);
            let mut newcomer = Waiter::new(passer, &lock);
            newcomer.still_waits();
            assert!(lock.try_write().is_err());
            drop(head.gets_in());
            drop(newcomer.gets_in());
        }
    }
}

#[test]
fn a_reader_that_has_run_joins_the_readers_that_passed_it() {
    let (lock, head) = woken_head(Read);
    let _passers: Vec<_> = rush(Read, &lock).collect();
    drop(head.gets_in());
}

#[test]
fn a_writer_that_has_run_waits_only_for_the_readers_that_are_inside() {
    let (lock, mut head) = woken_head(Write);
    let inside: Vec<_> = rush(Read, &lock).collect();
    assert_eq!(inside.len(), passes(Read, OVERTAKES));
    head.still_waits();
    let mut late = [Read, Write].map(|it| Waiter::new(it, &lock));
    for reader in inside {
        assert_eq!(head.task.wakes(), 0);
        drop(reader);
        late.iter_mut().for_each(Waiter::still_waits);
        assert_eq!(room(&lock), SHUT);
    }
    drop(head.gets_in());
}
