//! Small programs that get stuck, in real time. Each runs four times at once: with both kinds of
//! mutex, on both kinds of runtime.

use std::future::pending;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, channel};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use abortable_mutex::Mutex;
use abortable_mutex::diagnostics::{Stall, Verdict, Watch, stalls, watch};
use futures::future::join_all;
use futures::{FutureExt, StreamExt, stream};
use tokio::runtime::Builder;
use tokio::sync::{Barrier, oneshot};
use tokio::time::{interval, sleep, timeout};

use crate::task::Task;
use crate::{CONSTRUCTORS, assert_blames, at, causes, lines, ms, turn, until};

type New = fn(()) -> Mutex<()>;

const COPIES: usize = 4;
const OLD: Duration = Duration::from_millis(60);

/// The copies of a program. Dropping this shuts their runtimes down.
pub struct Running(Vec<(oneshot::Sender<()>, JoinHandle<()>)>);

pub fn run<F: Future<Output = ()> + Send + 'static>(program: impl Fn(New) -> F) -> Running {
    let builders = [Builder::new_current_thread(), Builder::new_multi_thread()];
    let start = |mut builder: Builder| {
        let runtime = builder.worker_threads(2).enable_time().build().unwrap();
        CONSTRUCTORS.into_iter().for_each(|new| _ = runtime.spawn(program(new)));
        let (stop, stopped) = oneshot::channel();
        (stop, thread::spawn(move || _ = runtime.block_on(stopped)))
    };
    Running(builders.map(start).into())
}

impl Drop for Running {
    fn drop(&mut self) {
        for (stop, thread) in self.0.drain(..) {
            drop(stop);
            thread.join().unwrap();
        }
    }
}

/// The watcher that the guide recommends.
pub struct Watcher(Receiver<Stall>, #[expect(dead_code)] Watch);

impl Watcher {
    pub fn start() -> Self {
        let (send, reports) = channel();
        Self(reports, watch(OLD, move |stall| _ = stall.is_cause().then(|| _ = send.send(stall))))
    }

    /// One report with this verdict for each copy. No more come in the next few looks.
    pub fn once_each(&self, verdict: Verdict) -> Vec<Stall> {
        let within = |patience: Duration| {
            let reports = std::iter::from_fn(move || self.0.recv_timeout(patience).ok());
            reports.filter(|stall| stall.verdict() == verdict)
        };
        let found: Vec<_> = within(ms(30_000)).take(COPIES).collect();
        assert_eq!((found.len(), within(OLD).count()), (COPIES, 0));
        found
    }
}

/// Waits until each copy has this many stalls with one cause, and returns what a watcher says then.
pub fn settled(stalls_each: usize, verdict: Verdict) -> Vec<Stall> {
    until(|| {
        let found = stalls(OLD);
        let causes: Vec<_> = found.iter().filter(|stall| stall.is_cause()).collect();
        let is_whole = (found.len(), causes.len()) == (COPIES * stalls_each, COPIES);
        (is_whole && causes.iter().all(|stall| stall.verdict() == verdict)).then_some(())
    });
    Watcher::start().once_each(verdict)
}

/// Has another task take a guard, and keep it until the runtime shuts down.
async fn leak_a_guard(mutex: &Arc<Mutex<()>>) {
    let (mutex, (send, taken)) = (Arc::clone(mutex), oneshot::channel());
    tokio::spawn(async move {
        let _guard = (mutex.lock().await, send.send(()));
        pending::<()>().await;
    });
    _ = taken.await;
}
const LEAKED: u32 = line!() - 5;

#[test]
#[cfg_attr(miri, ignore = "runs in real time")]
fn a_retry_loop_behind_a_leaked_guard_is_one_slow_holder() {
    let _turn = turn();
    for way in ["timeout", "backoff", "seat", "reserved seat"] {
        let watcher = Watcher::start();
        let _running = run(|new| async move {
            let mutex = Arc::new(new(()));
            leak_a_guard(&mutex).await;
            let mut seat = if way == "seat" { mutex.seat() } else { mutex.reserved_seat() };
            loop {
                match way {
                    "timeout" => drop(mutex.lock_timeout(ms(15)).await),
                    "backoff" => _ = (mutex.lock_timeout(ms(0)).await, sleep(ms(10)).await),
                    _ => drop(timeout(ms(3), seat.lock()).await),
                }
            }
        });
        for stall in watcher.once_each(Verdict::SlowHolder) {
            assert_blames(&stall, Verdict::SlowHolder, &[LEAKED]);
            assert!(stall.age() >= OLD && stall.waiters().len() == 1);
        }
        until(|| {
            (stalls(OLD).iter().filter(|it| it.given_up() > 1).count() == COPIES).then_some(())
        });
    }
}

#[test]
#[cfg_attr(miri, ignore = "runs in real time")]
fn long_waits_one_after_another_are_one_stall_with_its_whole_age() {
    let _turn = turn();
    let watcher = Watcher::start();
    let _running = run(async |new| {
        let mutex = Arc::new(new(()));
        leak_a_guard(&mutex).await;
        for _ in 0..3 {
            mutex.lock_timeout(ms(90)).await.unwrap_err();
        }
        drop(mutex.lock().await);
    });
    let is_last = |stall: &&Stall| stall.given_up() == 3 && stall.age() >= ms(270);
    until(|| (stalls(OLD).iter().filter(is_last).count() == COPIES).then_some(()));
    watcher.once_each(Verdict::SlowHolder);
}

/// Spawns a task for each mutex, which holds it and then runs `next` on the following one.
fn ring<F: Future<Output = ()> + Send>(
    new: New,
    length: usize,
    next: impl Fn(Arc<Mutex<()>>) -> F + Copy + Send + 'static,
) {
    let mutexes: Vec<_> = (0..length).map(|_| Arc::new(new(()))).collect();
    let all_hold = Arc::new(Barrier::new(length));
    for index in 0..length {
        let (mine, wanted) = (mutexes[index].clone(), mutexes[(index + 1) % length].clone());
        let all_hold = Arc::clone(&all_hold);
        tokio::spawn(async move {
            let _guard = mine.lock().await;
            all_hold.wait().await;
            next(wanted).await;
        });
    }
}
const RING_HOLDS: u32 = line!() - 6;

#[test]
#[cfg_attr(miri, ignore = "runs in real time")]
fn a_cycle_through_retry_loops_is_a_deadlock() {
    let _turn = turn();
    let first = line!();
    let retry = |way: u32, mutex: Arc<Mutex<()>>| async move {
        let (mut seat, mut ticks) = (mutex.seat(), interval(ms(3)));
        loop {
            match way {
                5 => tokio::select! { _ = seat.lock() => {} _ = ticks.tick() => {} },
                6 => drop(mutex.lock_timeout(ms(10)).await),
                _ => _ = (mutex.lock_timeout(ms(0)).await, sleep(ms(10)).await),
            }
        }
    };
    // Each way is numbered by its line.
    for way in 5..=7 {
        let _running = run(|new| async move { ring(new, 2, move |mutex| retry(way, mutex)) });
        for stall in settled(2, Verdict::Deadlock) {
            assert_blames(&stall, Verdict::Deadlock, &[RING_HOLDS, first + way].repeat(2));
            assert!(stall.blamed()[1].age() >= OLD * 3 / 4);
        }
        let is_told = |stall: &Stall| stall.to_string().contains(" was seen retrying at ");
        until(|| causes(OLD).iter().any(is_told).then_some(()));
    }
}

#[test]
#[cfg_attr(miri, ignore = "runs in real time")]
fn requests_that_time_out_behind_an_unpolled_head_are_a_futurelock() {
    let _turn = turn();
    // On a barging mutex, a request that looks once more at its deadline finds the lock free.
    for looks_once_more in [false, true] {
        let watcher = Watcher::start();
        let kept = line!() + 4;
        let _running = run(|new| async move {
            let mutex = new(());
            let guard = mutex.try_lock();
            let _head = Task::new().queue(mutex.lock());
            drop(guard);
            loop {
                // A barging mutex keeps changing hands, and is free while the request waits.
                let guard = mutex.try_lock();
                let request = Task::new().queue(mutex.lock());
                drop(guard);
                sleep(ms(5)).await;
                if looks_once_more {
                    drop(request.now_or_never());
                }
            }
        });
        for stall in watcher.once_each(Verdict::Futurelock) {
            assert_blames(&stall, Verdict::Futurelock, &[kept]);
        }
        let is_whole = |it: &&Stall| it.age() >= 2 * OLD && (looks_once_more || it.given_up() > 1);
        until(|| (stalls(OLD).iter().filter(is_whole).count() == COPIES).then_some(()));
    }
}

#[test]
#[cfg_attr(miri, ignore = "runs in real time")]
fn a_deadlock_of_three_is_printed_once() {
    let _turn = turn();
    let (lock, waits) = at!(async |mutex: Arc<Mutex<()>>| drop(mutex.lock().await));
    let _running = run(|new| async move { ring(new, 3, lock) });
    for stall in settled(3, Verdict::Deadlock) {
        assert_blames(&stall, Verdict::Deadlock, &[RING_HOLDS, waits].repeat(3));
        let text = stall.to_string();
        assert!(text.starts_with("deadlock: 3 tasks wait for each other, and mutex "), "{text}");
        assert!(
            text.contains(" (and 2 more like it)\n") && !text.contains("in the cycle"),
            "{text}"
        );
        assert!(text.contains("  other mutexes stuck because of this: 2\n"), "{text}");
    }
}

#[test]
#[cfg_attr(miri, ignore = "runs in real time")]
fn an_index_and_its_many_keys_make_one_short_report() {
    const KEYS: usize = 400;
    let _turn = turn();
    let _running = run(async |new| {
        let (index, all_hold) = (Arc::new(new(())), Arc::new(Barrier::new(KEYS + 1)));
        let keys: Vec<_> = (0..KEYS).map(|_| Arc::new(new(()))).collect();
        let _index = index.lock().await;
        for key in &keys {
            let (key, index, all_hold) = (key.clone(), index.clone(), all_hold.clone());
            tokio::spawn(async move {
                let _key = key.lock().await;
                all_hold.wait().await;
                drop(index.lock().await);
            });
        }
        all_hold.wait().await;
        join_all(keys.iter().map(|key| key.lock())).await;
    });
    for stall in settled(KEYS + 1, Verdict::Deadlock) {
        assert!(stall.blamed().len() == 4 && stall.to_string().lines().count() <= 10, "{stall}");
    }
}

#[test]
#[cfg_attr(miri, ignore = "runs in real time")]
fn the_sleeper_at_the_end_of_a_chain_is_the_cause() {
    let _turn = turn();
    let _running = run(async |new| {
        let (a, b) = (Arc::new(new(())), Arc::new(new(())));
        leak_a_guard(&b).await;
        let _a = a.lock().await;
        tokio::spawn(Arc::clone(&a).lock_owned());
        drop(b.lock().await);
    });
    let holds_a = line!() - 4;
    let roots = settled(2, Verdict::SlowHolder);
    roots.iter().for_each(|root| assert_blames(root, Verdict::SlowHolder, &[LEAKED]));
    for stall in stalls(OLD).iter().filter(|stall| !stall.is_cause()) {
        assert_blames(stall, Verdict::SlowHolder, &[holds_a]);
        let text = stall.to_string();
        assert!(text.contains(&format!(" at {}:{holds_a}:", file!())), "{text}");
        let root = roots.iter().find(|root| root.waiters()[0].task() == stall.blamed()[0].task());
        assert!(text.ends_with(&format!("; the cause is mutex {}", root.unwrap().lock_id())));
    }
}

#[test]
#[cfg_attr(miri, ignore = "runs in real time")]
fn a_task_that_both_holds_and_waits_is_told_what_else_that_may_mean() {
    let _turn = turn();
    for moves_the_guard in [false, true] {
        let (open, gate) = tokio::sync::watch::channel(());
        let (finish, finished) = channel();
        let _running = run(|new| {
            let (mutex, gate, finish) = (Arc::new(new(())), gate.clone(), finish.clone());
            let job = move |_| {
                let (mutex, mut gate) = (mutex.clone(), gate.clone());
                async move {
                    let guard = mutex.lock_owned().await;
                    let slow = async move { _ = (gate.changed().await, guard) };
                    match moves_the_guard {
                        true => {
                            _ = tokio::task::spawn_blocking(|| futures::executor::block_on(slow))
                        }
                        false => slow.await,
                    }
                }
            };
            async move {
                stream::iter(0..3).for_each_concurrent(None, job).await;
                finish.send(()).unwrap();
            }
        });
        // If a check fails, this has to be dropped before the runtimes can shut down.
        let open = open;
        for stall in settled(1, Verdict::Deadlock) {
            let expected = format!(
                "deadlock: one task both holds and waits for mutex {}, \
                 but this may be concurrent branches or a moved guard",
                stall.lock_id()
            );
            assert_eq!(stall.to_string().lines().next(), Some(&*expected));
        }
        drop(open);
        (0..COPIES).for_each(|_| finished.recv_timeout(ms(30_000)).unwrap());
    }
}

#[test]
#[cfg_attr(miri, ignore = "runs in real time")]
fn a_section_that_locks_what_its_caller_holds_is_a_deadlock_while_the_caller_awaits_it() {
    let _turn = turn();
    let (leave, left) = tokio::sync::watch::channel(());
    let first = line!();
    let program = async |new: New, mut left: tokio::sync::watch::Receiver<()>| {
        let (a, b) = (Arc::new(new(())), Arc::new(new(())));
        let (_guard, again) = (a.lock().await, Arc::clone(&a));
        let section = async move |_b| drop(again.lock().await);
        let call = b.run_to_completion(section);
        tokio::select! { _ = call => {} _ = left.changed() => {} }
        pending().await
    };
    let _running = run(|new| program(new, left.clone()));
    for stall in settled(1, Verdict::Deadlock) {
        assert_blames(&stall, Verdict::Deadlock, &[first + 3, first + 5, first + 5, first + 4]);
        let runner = stall.waiters()[0].task().unwrap();
        assert!(stall.to_string().contains(&format!("for a section that runs as task {runner}\n")));
    }
    drop(leave);
    for stall in settled(1, Verdict::SlowHolder) {
        assert_eq!(lines(stall.blamed()), [first + 3]);
    }
}
