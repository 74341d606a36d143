//! Who gets in, and when. A barging lock keeps the same order if its waiters are polled in turn.

use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};

use abortable_mutex::{RwLock, RwLockWriteGuard};
use futures::FutureExt;
use helpers::threads::on_a_small_stack;

use super::{Access, FREE, Guard, Lock, Read, SHARED, SHUT, Wait, Write, locks, room};
use crate::hook::{Event, hooked_waker};
use crate::task::Task;

/// A queued wait, with a task of its own.
pub struct Waiter {
    pub task: Task,
    wait: Wait,
}

impl Waiter {
    #[track_caller]
    pub fn new(access: Access, lock: &Lock) -> Self {
        let task = Task::new();
        Self { wait: task.queue(access.wait(lock)), task }
    }

    /// Polls it, whether it was woken or not.
    #[track_caller]
    pub fn still_waits(&mut self) {
        self.task.take_wake();
        self.task.queue(&mut self.wait);
    }

    #[track_caller]
    pub fn gets_in(self) -> Guard {
        assert!(self.task.take_wake(), "it was not woken");
        let guard = self.task.finish(self.wait);
        assert_eq!(self.task.clones(), 0, "its waker was left behind");
        guard
    }
}

#[test]
fn a_writer_holds_back_later_readers_and_they_hold_back_a_later_writer() {
    for lock in locks() {
        let guard = Read.take(&lock);
        let [writer, mut a, b, mut last] =
            [Write, Read, Read, Write].map(|it| Waiter::new(it, &lock));
        assert_eq!(room(&lock), SHUT);
        drop(guard);
        let guard = writer.gets_in();
        a.still_waits();
        drop(guard);
        let [a, b] = [a, b].map(Waiter::gets_in);
        last.still_waits();
        drop(a);
        assert_eq!((last.task.wakes(), room(&lock)), (0, SHUT));
        drop(b);
        drop(last.gets_in());
        assert_eq!(room(&lock), FREE);
    }
}

#[test]
fn a_cancelled_writer_admits_the_readers_that_only_it_held_back() {
    for (lock, wakes) in locks().into_iter().zip([[1, 1], [1, 0]]) {
        let _first = Read.take(&lock);
        let [writer, a, b, mut next, mut c] =
            [Write, Read, Read, Write, Read].map(|it| Waiter::new(it, &lock));
        drop(writer);
        assert_eq!([a.task.wakes(), b.task.wakes()], wakes);
        let _readers = [a, b].map(Waiter::gets_in);
        next.still_waits();
        c.still_waits();
        drop(next);
        drop(c.gets_in());
        assert_eq!(room(&lock), SHARED);
    }
}

#[test]
fn a_writer_that_is_woken_and_dropped_passes_its_turn_on() {
    for access in [Read, Write] {
        for lock in locks() {
            let last_reader = Read.take(&lock);
            let [writer, next] = [Write, access].map(|it| Waiter::new(it, &lock));
            drop(last_reader);
            assert_eq!([writer.task.wakes(), next.task.wakes()], [1, 0]);
            drop(writer);
            drop(next.gets_in());
            assert_eq!(room(&lock), FREE);
        }
    }
}

#[test]
fn a_downgrade_admits_the_readers_ahead_of_the_next_writer_and_no_others() {
    for readers_ahead in [0, 2] {
        for lock in locks() {
            let guard = lock.try_write().unwrap();
            let ahead: Vec<_> = (0..readers_ahead).map(|_| Waiter::new(Read, &lock)).collect();
            let [mut writer, mut reader] = [Write, Read].map(|it| Waiter::new(it, &lock));
            let guard = guard.downgrade();
            ahead.into_iter().for_each(|reader| drop(reader.gets_in()));
            writer.still_waits();
            reader.still_waits();
            drop(guard);
            reader.still_waits();
            drop(writer.gets_in());
            drop(reader.gets_in());
        }
    }
}

#[test]
fn a_writer_that_has_queued_can_be_narrowed_and_downgraded_too() {
    for lock in locks() {
        let (task, guard) = (Task::new(), Read.take(&lock));
        let [first, second] = [(); 2].map(|()| task.queue(lock.write()));
        let reader = Waiter::new(Read, &lock);
        drop(guard);
        drop(RwLockWriteGuard::into_mapped(task.finish(first)));
        let guard = RwLockWriteGuard::downgrade_map(task.finish(second), |all| all);
        drop(reader.gets_in());
        assert_eq!(room(&lock), SHARED);
        drop(guard);
        assert_eq!(room(&lock), FREE);
    }
}

/// The docs of `read` warn of this.
#[test]
fn a_task_that_reads_again_after_a_writer_has_asked_is_deadlocked() {
    for lock in locks() {
        let _first_read = Read.take(&lock);
        for waiter in &mut [Write, Read].map(|it| Waiter::new(it, &lock)) {
            waiter.still_waits();
            assert_eq!(waiter.task.wakes(), 0);
        }
    }
}

#[test]
fn a_reader_that_finds_the_lock_full_goes_in_ahead_of_a_later_writer() {
    let lock = Arc::new(RwLock::with_max_readers((), 2));
    let [first, second] = [Read, Read].map(|it| it.take(&lock));
    let [third, mut writer] = [Read, Write].map(|it| Waiter::new(it, &lock));
    drop(first);
    assert_eq!((writer.task.wakes(), room(&lock)), (0, SHUT));
    let third = third.gets_in();
    drop(second);
    writer.still_waits();
    drop(third);
    drop(writer.gets_in());
}

const CROWD: usize = crate::many(200_000);

#[test]
fn one_unlock_downgrade_or_cancel_admits_any_number_of_readers_that_nobody_polls() {
    /// Shuts readers out, until the result is called.
    type Barrier = fn(&Lock) -> Box<dyn FnOnce() -> Option<Guard>>;
    let barriers: [Barrier; 3] = [
        |lock| {
            let guard = Write.take(lock);
            Box::new(|| Some(guard).and(None))
        },
        |lock| {
            let guard = lock.clone().try_write_owned().unwrap();
            Box::new(|| Some(Guard::Left(guard.downgrade())))
        },
        |lock| {
            let (guard, writer) = (Read.take(lock), Waiter::new(Write, lock));
            Box::new(|| Some(writer).and(Some(guard)))
        },
    ];
    for barrier in barriers {
        on_a_small_stack(move || {
            let (lock, task) = (Arc::new(RwLock::new(())), Task::new());
            let lift = barrier(&lock);
            let readers: Vec<_> = (0..CROWD).map(|_| task.queue(lock.read())).collect();
            let writer = Waiter::new(Write, &lock);
            let guard = lift();
            assert_eq!((task.wakes(), task.clones()), (CROWD, 0));
            drop(guard);
            for reader in readers.into_iter().rev() {
                assert_eq!(writer.task.wakes(), 0);
                drop(task.finish(reader));
            }
            drop(writer.gets_in());
        });
    }
}

#[test]
fn nothing_recurses_along_a_queue_of_readers_that_are_polled_in_turn_or_cancelled() {
    for lock in locks() {
        on_a_small_stack(move || {
            let (task, guard) = (Task::new(), Write.take(&lock));
            let queue = || (0..CROWD / 4).map(|_| task.queue(lock.read())).collect::<Vec<_>>();
            let [served, oldest_first, newest_first] = [(); 3].map(|()| queue());
            let (last, mut writer) = (Task::new(), lock.write());
            last.queue(&mut writer);
            oldest_first.into_iter().chain(newest_first.into_iter().rev()).for_each(drop);
            drop(guard);
            let readers: Vec<_> = served.into_iter().map(|reader| task.finish(reader)).collect();
            drop(readers);
            while last.poll(&mut writer).is_pending() {
                assert!(last.take_wake(), "the writer is stranded");
            }
        });
    }
}

/// The waker stands for other threads: each reader that is woken brings two new ones.
#[test]
fn readers_that_keep_arriving_do_not_keep_an_unlock_busy() {
    const READERS: usize = 20;
    for has_writer in [false, true] {
        let lock = Arc::new(RwLock::new(()));
        let (late, arrivals) = (Arc::new(Task::new()), Arc::new(Mutex::new(Vec::new())));
        let (shared, task, all) = (lock.clone(), late.clone(), arrivals.clone());
        let waker = hooked_waker(move |event| {
            for mut wait in (0..2).filter(|_| event == Event::Wake).map(|_| Read.wait(&shared)) {
                all.lock().unwrap().push((task.poll(&mut wait), wait));
            }
        });
        let guard = Write.take(&lock);
        let mut readers = [(); READERS].map(|()| lock.read());
        for reader in &mut readers {
            assert!(reader.poll_unpin(&mut Context::from_waker(&waker)).is_pending());
        }
        let _writer = has_writer.then(|| Waiter::new(Write, &lock));
        drop(guard);
        assert_eq!(late.wakes(), 0, "the unlock admitted a reader that came after it began");
        let arrivals: Vec<(Poll<Guard>, Wait)> = std::mem::take(&mut arrivals.lock().unwrap());
        assert_eq!(arrivals.len(), 2 * READERS);
        assert!(arrivals.iter().all(|(poll, _)| poll.is_pending() == has_writer));
    }
}
