//! Wakers that change, and wakers that panic. `random.rs` has them misbehave at any point.

use std::sync::{Arc, Mutex};
use std::task::{Context, Waker};

use abortable_mutex::RwLock;
use futures::FutureExt;

use super::order::Waiter;
use super::{FREE, Lock, Read, SHUT, Wait, Write, conflicts, locks, room};
use crate::hook::{Event, hooked_waker};
use crate::panic_of;
use crate::task::Task;

#[test]
fn only_the_latest_waker_is_woken_and_the_place_is_kept() {
    for (lock, holder, waiter) in conflicts() {
        let (old, new, guard) = (Task::new(), Task::new(), holder.take(&lock));
        let (first, second) = (old.queue(waiter.wait(&lock)), Waiter::new(Write, &lock));
        let first = new.queue(first);
        assert_eq!((old.clones(), new.clones()), (0, 1));
        drop(guard);
        assert_eq!([old.wakes(), new.wakes(), second.task.wakes()], [0, 1, 0]);
        drop(new.finish(first));
        drop(second.gets_in());
        assert_eq!(new.clones(), 0);
    }
}

#[test]
fn polling_again_and_again_wakes_nobody() {
    for (lock, holder, waiter) in conflicts() {
        let (task, _guard) = (Task::new(), holder.take(&lock));
        let mut waits = [waiter, Read, Write].map(|it| it.wait(&lock));
        (0..crate::many(300)).for_each(|round| _ = task.queue(&mut waits[round % 3]));
        assert_eq!((task.wakes(), task.clones()), (0, 3));
    }
}

#[test]
fn a_cancelled_wait_drops_its_waker_at_once_wherever_it_stands() {
    for cancelled in 0..3 {
        for (lock, holder, waiter) in conflicts() {
            let (tasks, _guard) = ([(); 3].map(|()| Task::new()), holder.take(&lock));
            let mut waits = tasks.each_ref().map(|task| Some(task.queue(waiter.wait(&lock))));
            waits[cancelled] = None;
            assert_eq!((tasks[cancelled].clones(), tasks[cancelled].wakes()), (0, 0));
            drop(waits);
            assert_eq!(tasks.each_ref().map(Task::clones), [0; 3]);
        }
    }
}

fn panics_when_woken() -> Waker {
    hooked_waker(|event| assert!(event != Event::Wake, "in a waker"))
}

#[test]
fn a_downgrade_whose_wake_panics_releases_the_lock() {
    for lock in locks() {
        let (guard, mut reader) = (lock.try_write().unwrap(), lock.read());
        assert!(reader.poll_unpin(&mut Context::from_waker(&panics_when_woken())).is_pending());
        assert_eq!(panic_of(|| guard.downgrade()), "in a waker");
        drop(Task::new().finish(reader));
        assert_eq!(room(&lock), FREE);
    }
}

#[test]
fn wakers_that_panic_do_not_strand_the_rest_of_their_row() {
    // Without `std` a second panic cannot be caught, and ends the process.
    let most = if cfg!(feature = "std") { 4 } else { 1 };
    for panicking in (1..16_u32).filter(|set| set.count_ones() <= most) {
        let (lock, task, panics) = (Arc::new(RwLock::new(())), Task::new(), panics_when_woken());
        let (guard, mut row) = (Write.take(&lock), [(); 4].map(|()| lock.read()));
        for (index, reader) in row.iter_mut().enumerate() {
            let mut cx =
                if panicking >> index & 1 == 1 { Context::from_waker(&panics) } else { task.cx() };
            assert!(reader.poll_unpin(&mut cx).is_pending());
        }
        let writer = Waiter::new(Write, &lock);
        assert_eq!(panic_of(|| drop(guard)), "in a waker");
        assert_eq!(task.wakes(), 4 - panicking.count_ones() as usize);
        drop(row.map(|reader| task.finish(reader)));
        drop(writer.gets_in());
    }
}

#[test]
fn nor_do_they_in_a_row_that_is_woken_in_batches() {
    let most = if cfg!(feature = "std") { 100 } else { 1 };
    let (lock, task, panics) = (Arc::new(RwLock::new(())), Task::new(), panics_when_woken());
    let (guard, mut row) = (Write.take(&lock), [(); 200].map(|()| lock.read()));
    for (index, reader) in row.iter_mut().enumerate() {
        let will_panic = index % 2 == 0 && index / 2 < most;
        let mut cx = if will_panic { Context::from_waker(&panics) } else { task.cx() };
        assert!(reader.poll_unpin(&mut cx).is_pending());
    }
    assert_eq!(panic_of(|| drop(guard)), "in a waker");
    assert_eq!(task.wakes(), 200 - most);
    drop(row);
    assert_eq!(room(&lock), FREE);
}

/// Queues a reader and then a `second` waiter behind a writer, which unlocks. The reader's waker
/// drops the first so many of the two waits, and this gives the room that it then finds.
fn room_in_a_waker(lock: &Lock, second: super::Access, dropped: usize) -> [bool; 2] {
    let (waits, seen) = (Arc::new(Mutex::new(Vec::<Wait>::new())), Arc::new(Mutex::new(None)));
    let (in_waker, guard) = ((lock.clone(), waits.clone(), seen.clone()), Write.take(lock));
    let waker = hooked_waker(move |event| {
        let (lock, waits, seen) = &in_waker;
        if event == Event::Wake {
            drop(waits.lock().unwrap().drain(..dropped));
            *seen.lock().unwrap() = Some(room(lock));
        }
    });
    for (access, waker) in [(Read, &waker), (second, Waker::noop())] {
        let mut wait = access.wait(lock);
        assert!(wait.poll_unpin(&mut Context::from_waker(waker)).is_pending());
        waits.lock().unwrap().push(wait);
    }
    drop(guard);
    seen.lock().unwrap().expect("the reader is woken")
}

#[test]
fn a_waker_finds_the_unlock_finished() {
    for second in [Read, Write] {
        assert_eq!(room_in_a_waker(&Arc::new(RwLock::new(())), second, 2), FREE);
        // The second waiter has the lock, so no newcomer can pass it.
        assert_eq!(room_in_a_waker(&Arc::new(RwLock::with_max_readers((), 1)), second, 1), SHUT);
    }
}
