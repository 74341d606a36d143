//! Futures and guards that are never dropped. These tests leak.

use std::mem::forget;
use std::sync::Arc;

use abortable_mutex::{RwLock, RwLockWriteGuard};

use super::order::Waiter;
use super::{FREE, Read, SHARED, SHUT, Write, room};
use crate::task::Task;

/// The data counts its drops.
type Lock = RwLock<Arc<()>>;

fn queued<F: Future + Unpin>(wait: F) -> F {
    Task::new().queue(wait)
}

/// Forgets the wait once the guard's drop has woken it.
fn forget_woken<G, W>((guard, wait): (G, W)) {
    drop(guard);
    forget(wait);
}

#[test]
fn a_lock_can_be_moved_used_and_dropped_whatever_was_forgotten() {
    /// What is forgotten, and the room that this leaves in a FIFO and in a barging lock.
    type Scene = (fn(&Lock), [[bool; 2]; 2]);
    let scenes: [Scene; 13] = [
        (|it| forget((it.read(), it.write())), [FREE; 2]),
        (|it| forget(it.try_read()), [SHARED; 2]),
        (|it| forget(it.try_write()), [SHUT; 2]),
        (|it| forget(it.try_write().map(RwLockWriteGuard::downgrade)), [SHARED; 2]),
        (|it| forget((it.try_write(), queued(it.read()))), [SHUT; 2]),
        (|it| forget((it.try_write(), queued(it.write()), queued(it.read()))), [SHUT; 2]),
        (|it| forget((it.try_read(), queued(it.write()))), [SHUT; 2]),
        (|it| forget((it.try_read(), queued(it.write()), queued(it.read()))), [SHUT; 2]),
        (|it| forget_woken((it.try_write(), queued(it.read()))), [SHARED, FREE]),
        (|it| forget_woken((it.try_write(), queued(it.write()))), [SHUT, FREE]),
        (|it| forget_woken((it.try_read(), queued(it.write()))), [SHUT; 2]),
        (
            |it| forget_woken((it.try_write(), (queued(it.read()), queued(it.write())))),
            [SHUT, FREE],
        ),
        (
            |it| forget_woken(((it.try_read(), queued(it.write())), queued(it.read()))),
            [SHARED, FREE],
        ),
    ];
    for (index, (scene, rooms)) in scenes.into_iter().enumerate() {
        for (new, expected) in [RwLock::new, RwLock::barging].into_iter().zip(rooms) {
            let (data, task) = (Arc::new(()), Task::new());
            let [dropped, moved] = [(); 2].map(|()| Box::new(new(Arc::clone(&data))));
            scene(&dropped);
            drop(dropped);
            scene(&moved);
            // The old address is freed, so a sanitizer would see a pointer to it being used.
            let lock = Arc::<Lock>::from(moved);
            assert_eq!(room(&lock), expected, "scene {index}");
            let reads = task.poll(&mut lock.read()).is_ready();
            assert_eq!([reads, task.poll(&mut lock.write()).is_ready()], expected, "scene {index}");
            assert_eq!(room(&lock), expected, "scene {index}");
            drop(lock);
            assert_eq!((Arc::strong_count(&data), task.clones()), (1, 0));
        }
    }
}

#[cfg(feature = "tokio")]
#[tokio::test]
async fn a_fifo_wait_that_is_forgotten_as_it_yields_for_budget_keeps_the_lock() {
    let locks = [(); 2].map(|()| Box::new(RwLock::new(())));
    helpers::budget::spend_the_budget();
    forget((queued(locks[0].read()), queued(locks[1].write())));
    assert_eq!(locks.map(|lock| room(&Arc::<RwLock<()>>::from(lock))), [SHARED, SHUT]);
}

/// Forgotten guards fill the lock, and neither they nor forgotten waits take the count further.
fn fills_up(lock: RwLock<()>, limit: u32) {
    let lock = Arc::new(lock);
    (1..limit).for_each(|_| forget(lock.try_read().unwrap()));
    let last = Read.take(&lock);
    assert_eq!(room(&lock), SHUT);
    let [cancelled, next, mut writer] = [Read, Read, Write].map(|it| Waiter::new(it, &lock));
    drop((cancelled, last));
    forget(next.gets_in());
    writer.still_waits();
    drop(writer);
    (0..10).for_each(|_| forget(queued(lock.read())));
    assert_eq!(room(&lock), SHUT);
}

#[test]
fn forgotten_readers_fill_a_lock_and_do_not_overflow_it() {
    [1, 2, 100].into_iter().for_each(|limit| fills_up(RwLock::with_max_readers((), limit), limit));
}

#[cfg(not(any(feature = "diagnostics", feature = "tracing")))]
#[test]
#[ignore = "it takes a billion reads"]
fn so_they_do_with_no_limit_given() {
    [RwLock::new(()), RwLock::barging(())].into_iter().for_each(|it| fills_up(it, u32::MAX >> 3));
}
