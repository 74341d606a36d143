//! Which verdict a stuck mutex gets, and whom it blames.

use std::time::Duration;

use abortable_mutex::Mutex;
use abortable_mutex::diagnostics::{Verdict, stalls};

use crate::task::Task;
use crate::{CONSTRUCTORS, assert_blames, at, ms, stopwatch, the_stall, turn, until};

#[test]
fn the_verdicts_have_their_names() {
    let names =
        [Verdict::SlowHolder, Verdict::Futurelock, Verdict::Deadlock].map(|v| v.to_string());
    assert_eq!(names, ["slow holder", "futurelock", "deadlock"]);
}

#[test]
fn the_blame_follows_the_lock() {
    let _turn = turn();
    for mutex in CONSTRUCTORS.map(|new| new(())) {
        let (guard, held) = at!(mutex.try_lock());
        assert!(stalls(Duration::ZERO).is_empty());
        let (first, one) = at!(Task::new().queue(mutex.lock()));
        let (_second, two) = at!(Task::new().queue(mutex.lock()));
        // All on one thread, but an unknown executor may run many tasks there.
        assert_blames(&the_stall(), Verdict::SlowHolder, &[held]);
        drop(guard);
        assert_blames(&the_stall(), Verdict::Futurelock, &[one]);
        assert!(the_stall().holders().is_empty());

        std::thread::sleep(ms(30));
        let elapsed = stopwatch();
        drop(first);
        assert_blames(&the_stall(), Verdict::Futurelock, &[two]);
        assert!(the_stall().age() <= elapsed());
    }
}

#[test]
fn waiters_that_come_and_go_are_no_progress() {
    let _turn = turn();
    let (mutex, task) = (Mutex::new(()), Task::new());
    let mut guard = mutex.try_lock().ok();
    let first = task.queue(mutex.lock());
    std::thread::sleep(ms(20));
    let _second = task.queue(mutex.lock());
    drop(first);
    assert_eq!(stalls(ms(20)).len(), 1);
    guard.take();
    std::thread::sleep(ms(20));
    drop(task.queue(mutex.lock()));
    assert_eq!(stalls(ms(20)).len(), 1);
}

/// Whether `step` counts as progress. A report is excused if this thread was held up meanwhile.
fn is_progress(step: impl FnOnce()) -> bool {
    std::thread::sleep(ms(50));
    let elapsed = stopwatch();
    step();
    stalls(ms(50)).is_empty() || elapsed() >= ms(50)
}

#[test]
fn a_busy_lock_is_not_reported_however_long_its_waiters_wait() {
    let _turn = turn();
    for mutex in CONSTRUCTORS.map(|new| new(())) {
        let (mut guard, task) = (mutex.try_lock().ok(), Task::new());
        for waiter in [(); 5].map(|()| task.queue(mutex.lock())) {
            assert!(is_progress(|| guard = None));
            assert!(is_progress(|| guard = Some(task.finish(waiter))));
        }
    }
}

#[test]
fn a_barging_lock_that_moves_is_reported_only_if_its_queue_is_stuck_behind_the_head() {
    let _turn = turn();
    let (mutex, task) = (Mutex::barging(()), Task::new());
    let guard = mutex.try_lock();
    let (head, kept) = at!(task.queue(mutex.lock()));
    drop(guard);
    assert!(is_progress(|| drop(mutex.try_lock().unwrap())));
    let elapsed = stopwatch();
    drop(mutex.try_lock().unwrap());
    assert!(the_stall().age() <= elapsed());

    let guard = mutex.try_lock();
    let mut behind = None;
    assert!(is_progress(|| {
        drop(guard);
        let _guard = mutex.try_lock();
        behind = Some(task.queue(mutex.lock()));
    }));
    std::thread::sleep(ms(50));
    drop(mutex.try_lock().unwrap());
    assert_blames(&stalls(ms(50))[0], Verdict::Futurelock, &[kept]);

    // A head that is polled and loses is not to blame.
    let mut held = None;
    assert!(is_progress(|| held = Some((mutex.try_lock(), task.queue(head)))));
}

#[test]
fn a_thread_that_blocks_on_its_own_lock_is_a_deadlock() {
    let _turn = turn();
    static MUTEX: Mutex<()> = Mutex::new(());
    let (send, receive) = std::sync::mpsc::channel();
    let first = line!();
    let thread = std::thread::spawn(move || {
        send.send(MUTEX.blocking_lock()).unwrap();
        drop(MUTEX.blocking_lock());
    });
    let stall = until(|| stalls(Duration::ZERO).pop());
    assert_blames(&stall, Verdict::Deadlock, &[first + 2, first + 3]);
    // The guard had in fact moved, which is the documented way to be wrong.
    drop(receive.recv());
    thread.join().unwrap();
}

#[cfg(feature = "tokio")]
mod tasks {
    use std::sync::Arc;

    use futures::{StreamExt, stream};
    use tokio::task::yield_now;
    use tokio::time::{sleep, timeout};

    use super::*;
    use crate::lines;

    /// Runs `work` until nothing more can happen on the paused clock.
    async fn hang<F: Future>(work: F) -> std::pin::Pin<Box<F>> {
        let mut work = Box::pin(work);
        tokio::select! {
            biased;
            () = sleep(ms(100_000)) => {}
            _ = &mut work => panic!("it ended"),
        }
        work
    }

    #[tokio::test(start_paused = true)]
    async fn a_cycle_blames_each_of_its_lines_and_no_others() {
        let _turn = turn();
        for (length, new) in (1..=3).flat_map(|length| CONSTRUCTORS.map(|new| (length, new))) {
            let mutexes = [(); 4].map(|()| Arc::new(new(())));
            let first = line!();
            let spawn = |mine: usize, wanted: usize| {
                let (mine, wanted) = (mutexes[mine].clone(), mutexes[wanted].clone());
                tokio::spawn(async move {
                    let _guard = mine.lock().await;
                    yield_now().await;
                    drop(wanted.lock().await);
                })
            };
            let mut tasks: Vec<_> = (0..length).map(|n| spawn(n, (n + 1) % length)).collect();
            let cycle: Vec<_> = tasks.iter().map(|task| Some(task.id())).collect();
            tasks.push(spawn(3, 0));
            sleep(ms(1)).await;
            let outside = hang(mutexes[3].lock()).await;

            let mut found = stalls(Duration::ZERO);
            found.sort_by_key(|stall| stall.verdict() == Verdict::SlowHolder);
            assert_blames(&found.pop().unwrap(), Verdict::SlowHolder, &[first + 4]);
            assert_eq!(found.len(), length);
            for stall in found {
                assert_blames(&stall, Verdict::Deadlock, &[first + 4, first + 6].repeat(length));
                let start = cycle.iter().position(|id| *id == stall.holders()[0].task());
                let task = |n: usize| cycle[(start.unwrap() + n) % length];
                for (n, call) in stall.blamed().iter().enumerate() {
                    assert_eq!(call.task(), task(n / 2));
                }
                if !stall.is_cause() {
                    continue;
                }
                let (one, next) = (task(0).unwrap(), task(1).unwrap());
                let text = stall.to_string();
                let (_, rest) = text.split_once(&format!("task {one} was seen waiting")).unwrap();
                assert!(rest.lines().nth(1).unwrap().contains(&format!("task {next} locked")));
            }
            drop(outside);
            tasks.iter().for_each(|task| task.abort());
            futures::future::join_all(tasks).await;
        }
    }

    #[tokio::test(start_paused = true)]
    async fn the_future_of_block_on_counts_as_a_task_once_its_wait_is_old() {
        let _turn = turn();
        let mutex = Arc::new(Mutex::new(()));
        let (guard, held) = at!(mutex.lock().await);
        let other = tokio::spawn(Arc::clone(&mutex).lock_owned());
        yield_now().await;
        std::thread::sleep(ms(50));
        let elapsed = stopwatch();
        let (wait, waits) = at!(hang(mutex.lock()).await);
        assert!(stalls(ms(50))[0].verdict() == Verdict::SlowHolder || elapsed() >= ms(50));
        assert_blames(&the_stall(), Verdict::Deadlock, &[held, waits]);
        assert_eq!(the_stall().holders()[0].task(), None);
        drop((wait, guard));
        drop(other.await.unwrap());
    }

    #[tokio::test(start_paused = true)]
    async fn a_future_that_is_pending_for_budget_is_a_futurelock() {
        let _turn = turn();
        let mutex = Mutex::new(0);
        let (job, made) = at!(async |_| *mutex.lock().await += 1);
        let (consume, waits) = at!(async |()| *mutex.lock().await += 1);
        let _work = hang(stream::iter(0..1_000).map(job).buffered(2).for_each(consume)).await;
        assert_blames(&the_stall(), Verdict::Futurelock, &[made]);
        assert_eq!(lines(the_stall().waiters().last()), [waits]);
    }

    #[tokio::test(start_paused = true)]
    async fn even_alone_but_not_if_it_has_yet_to_try_a_barging_mutex() {
        let _turn = turn();
        let (mutex, fifo) = (Mutex::barging(()), Mutex::new(()));
        drop(fifo.lock().await);
        while tokio::task::coop::has_budget_remaining() {
            tokio::task::coop::consume_budget().await;
        }
        let (task, mut seat) = (Task::new(), mutex.seat());
        let _waits = (task.queue(mutex.lock()), task.queue(seat.lock()));
        assert!(stalls(Duration::ZERO).is_empty());
        let (_alone, made) = at!(task.queue(fifo.lock()));
        assert_blames(&the_stall(), Verdict::Futurelock, &[made]);
        drop(task.queue(fifo.lock()));
        assert_eq!(the_stall().given_up(), 1);
    }

    #[tokio::test(start_paused = true)]
    async fn a_stream_that_its_consumer_stalls_blames_the_job() {
        let _turn = turn();
        for lingers in [false, true] {
            let mutex = Mutex::new(());
            let made = line!() + 2;
            let job = async |_| {
                let guard = mutex.lock().await;
                sleep(ms(2)).await;
                drop(guard);
                if lingers {
                    sleep(ms(1)).await;
                }
            };
            let (consume, waits) = at!(async |()| drop(mutex.lock().await));
            let _work =
                hang(stream::iter(0..4).map(job).buffer_unordered(4).for_each(consume)).await;
            match lingers {
                false => assert_blames(&the_stall(), Verdict::Futurelock, &[made]),
                true => assert_blames(&the_stall(), Verdict::Deadlock, &[made, waits]),
            }
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_section_that_runs_to_completion_is_held_by_its_own_task() {
        let _turn = turn();
        let (mutex, (send, receive)) = (Arc::new(Mutex::new(())), std::sync::mpsc::channel());
        let section = async move |_guard| {
            send.send(tokio::task::id()).unwrap();
            sleep(ms(1_000_000)).await;
        };
        let (call, held) = at!(Arc::clone(&mutex).run_to_completion(section));
        assert!(timeout(ms(1), call).await.is_err());
        assert!(stalls(Duration::ZERO).is_empty());
        let wait = hang(mutex.lock()).await;
        assert_blames(&the_stall(), Verdict::SlowHolder, &[held]);
        assert_eq!(the_stall().holders()[0].task(), receive.recv().ok());
        drop(wait.await);
    }

    #[test]
    fn it_works_while_the_runtime_is_wedged() {
        let _turn = turn();
        static MUTEX: Mutex<()> = Mutex::new(());
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).build().unwrap();
        let (unwedge, wedge) = std::sync::mpsc::channel::<()>();
        let guard = MUTEX.try_lock().unwrap();
        let (waiter, made) = at!(runtime.spawn(MUTEX.lock()));
        until(|| stalls(Duration::ZERO).pop());
        runtime.spawn(async move { (drop(guard), wedge.recv()) });
        let stall = until(|| stalls(ms(10)).pop().filter(|stall| stall.holders().is_empty()));
        assert_blames(&stall, Verdict::Futurelock, &[made]);
        assert_eq!(stall.blamed()[0].task(), Some(waiter.id()));
        drop(unwedge);
        drop(runtime.block_on(waiter));
    }
}
