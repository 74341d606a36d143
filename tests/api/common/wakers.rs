//! Every kind of wait keeps one waker, which is its latest, and only while it waits.

use std::any::Any;
use std::future::poll_fn;

use futures::future::LocalBoxFuture;

use crate::prelude::*;

type Wait = LocalBoxFuture<'static, Box<dyn Any>>;
type NewWait = Box<dyn Fn() -> Wait>;
type MutexWay = fn(&Arc<Mutex<()>>) -> NewWait;

/// Four ways to take one lock.
struct Scene {
    holder: NewWait,
    /// The holder blocks it.
    waiter: NewWait,
    /// Nobody else gets in beside it.
    writer: NewWait,
    /// It shares the lock, if the lock can be shared.
    reader: NewWait,
}

impl Scene {
    fn hold(&self) -> Box<dyn Any> {
        Task::new().finish((self.holder)())
    }
}

fn way<L: Clone + 'static, F: Future + 'static>(lock: &L, take: fn(L) -> F) -> NewWait {
    let lock = lock.clone();
    Box::new(move || take(lock.clone()).map(|guard| Box::new(guard) as _).boxed_local())
}

fn polled(mut seat: OwnedSeat<()>) -> impl Future {
    poll_fn(move |cx| seat.poll_lock(cx))
}

fn scenes() -> Vec<Scene> {
    let mut scenes = Vec::new();
    let ways: [MutexWay; 3] = [
        |mutex| way(mutex, Mutex::lock_owned),
        |mutex| way(mutex, |mutex| polled(mutex.seat_owned())),
        |mutex| way(mutex, |mutex| polled(mutex.reserved_seat_owned())),
    ];
    for (wait, new) in pairs(ways, CONSTRUCTORS) {
        let mutex = Arc::new(new(()));
        let [holder, waiter, writer, reader] = [(); 4].map(|()| wait(&mutex));
        scenes.push(Scene { holder, waiter, writer, reader });
    }
    for (holder_reads, waiter_reads) in [(false, false), (false, true), (true, false)] {
        let mut add = |take: &dyn Fn(bool) -> NewWait| {
            let [holder, waiter, writer, reader] =
                [holder_reads, waiter_reads, false, true].map(take);
            scenes.push(Scene { holder, waiter, writer, reader });
        };
        for lock in [RwLock::new(()), RwLock::barging(())].map(Arc::new) {
            add(&|reads| match reads {
                true => way(&lock, RwLock::read_owned),
                false => way(&lock, RwLock::write_owned),
            });
        }
        #[cfg(feature = "std")]
        {
            let map = LockMap::new();
            add(&|reads| match reads {
                true => way(&map, |map| map.lock_shared(1)),
                false => way(&map, |map| map.lock(1)),
            });
        }
    }
    scenes
}

#[test]
fn only_the_latest_waker_is_woken_and_the_place_is_kept() {
    for scene in scenes() {
        let (guard, [old, new, behind]) = (scene.hold(), tasks());
        let (first, second) = (old.queue((scene.waiter)()), behind.queue((scene.writer)()));
        let first = new.queue(first);
        assert_eq!((old.clones(), new.clones()), (0, 1));
        drop(guard);
        assert_eq!([old.wakes(), new.wakes(), behind.wakes()], [0, 1, 0]);
        drop(new.finish(first));
        assert!(behind.take_wake());
        drop(behind.finish(second));
        assert_eq!((new.clones(), behind.clones()), (0, 0));
    }
}

#[test]
fn polling_again_and_again_wakes_nobody() {
    for scene in scenes() {
        let (guard, tasks) = (scene.hold(), tasks::<4>());
        let mut waits = [&scene.waiter, &scene.writer, &scene.reader, &scene.writer].map(|it| it());
        for index in (0..waits.len()).cycle().take(many(400)) {
            tasks[index].queue(&mut waits[index]);
        }
        assert_eq!(tasks.each_ref().map(|task| (task.wakes(), task.clones())), [(0, 1); 4]);
        drop(guard);
        assert_eq!(tasks.each_ref().map(Task::wakes), [1, 0, 0, 0]);
    }
}

#[test]
fn a_cancelled_wait_drops_its_waker_at_once_wherever_it_stands() {
    for (count, cancelled) in [(1, 0), (3, 0), (3, 1), (3, 2)] {
        for scene in scenes() {
            let (_guard, tasks) = (scene.hold(), tasks::<3>());
            let queue = |task: &Task| task.queue((scene.waiter)());
            let mut waits: Vec<_> = tasks[..count].iter().map(queue).collect();
            assert_eq!(tasks[cancelled].clones(), 1);
            drop(waits.remove(cancelled));
            assert_eq!((tasks[cancelled].clones(), tasks[cancelled].wakes()), (0, 0));
            drop(waits);
            assert_eq!(tasks.each_ref().map(Task::clones), [0; 3]);
        }
    }
}
