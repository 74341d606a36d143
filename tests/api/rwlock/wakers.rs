//! Wakers that panic, or use the lock. `random.rs` has them misbehave at any point.

use std::sync::{Arc, Mutex};
use std::task::{Context, Waker};

use abortable_mutex::RwLock;
use futures::FutureExt;

use super::order::Waiter;
use super::{FREE, Lock, Read, SHUT, Wait, Write, locks, room};
use crate::hook::{Event, hooked_waker};
use crate::panic_of;
use crate::task::Task;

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
fn wakers_that_panic_do_not_strand_the_readers_admitted_with_them() {
    // Without `std` a second panic cannot be caught, and ends the process.
    let most = if cfg!(feature = "std") { 4 } else { 1 };
    for panicking in (1..16_u32).filter(|set| set.count_ones() <= most) {
        let (lock, task, panics) = (Arc::new(RwLock::new(())), Task::new(), panics_when_woken());
        let (guard, mut readers) = (Write.take(&lock), [(); 4].map(|()| lock.read()));
        for (index, reader) in readers.iter_mut().enumerate() {
            let mut cx =
                if panicking >> index & 1 == 1 { Context::from_waker(&panics) } else { task.cx() };
            assert!(reader.poll_unpin(&mut cx).is_pending());
        }
        let writer = Waiter::new(Write, &lock);
        assert_eq!(panic_of(|| drop(guard)), "in a waker");
        assert_eq!(task.wakes(), 4 - panicking.count_ones() as usize);
        drop(readers.map(|reader| task.finish(reader)));
        drop(writer.gets_in());
    }
}

#[test]
fn nor_do_they_among_readers_that_are_woken_in_batches() {
    let most = if cfg!(feature = "std") { 100 } else { 1 };
    let (lock, task, panics) = (Arc::new(RwLock::new(())), Task::new(), panics_when_woken());
    let (guard, mut readers) = (Write.take(&lock), [(); 200].map(|()| lock.read()));
    for (index, reader) in readers.iter_mut().enumerate() {
        let will_panic = index % 2 == 0 && index / 2 < most;
        let mut cx = if will_panic { Context::from_waker(&panics) } else { task.cx() };
        assert!(reader.poll_unpin(&mut cx).is_pending());
    }
    assert_eq!(panic_of(|| drop(guard)), "in a waker");
    assert_eq!(task.wakes(), 200 - most);
    drop(readers);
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
