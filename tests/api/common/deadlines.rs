//! Every timed wait keeps the same rules, on every kind of lock.

use futures::future::BoxFuture;
use tokio::runtime::Builder;
use tokio::time::sleep_until;

use crate::prelude::*;

struct Locks {
    mutex: Arc<Mutex<()>>,
    rwlock: RwLock<()>,
    map: LockMap<u8>,
}

type Guard<'a> = Box<dyn Send + 'a>;
/// A wait that releases the lock as soon as it has it.
type Timed<'a> = BoxFuture<'a, Result<(), LockTimeoutError>>;

/// A way to hold a lock, and a timed wait that this blocks.
struct Scene {
    locks: Locks,
    hold: fn(&Locks) -> Guard<'_>,
    wait: fn(&Locks, Duration) -> Timed<'_>,
}

impl Scene {
    fn hold(&self) -> Guard<'_> {
        (self.hold)(&self.locks)
    }

    fn within(&self, time: Duration) -> Timed<'_> {
        (self.wait)(&self.locks, time)
    }

    fn is_free(&self) -> bool {
        let Locks { mutex, rwlock, map } = &self.locks;
        mutex.try_lock().is_ok() && rwlock.try_write().is_ok() && map.is_empty()
    }
}

fn locks(is_barging: bool) -> Locks {
    let mutex = Arc::new(if is_barging { Mutex::barging(()) } else { Mutex::new(()) });
    let rwlock = if is_barging { RwLock::barging(()) } else { RwLock::new(()) };
    Locks { mutex, rwlock, map: LockMap::new() }
}

/// The latest instant that is at most `time` from now.
fn after(time: Duration) -> Instant {
    let mut last = Instant::now();
    if let Some(instant) = last.checked_add(time) {
        return instant;
    }
    for nanos in (0..94).rev().map(|bit| 1_u128 << bit) {
        let step = Duration::new((nanos / 1_000_000_000) as u64, (nanos % 1_000_000_000) as u32);
        last = last.checked_add(step).unwrap_or(last);
    }
    last
}

fn scenes() -> impl Iterator<Item = Scene> {
    macro_rules! scenes {
        ($l:ident, $time:ident => $($hold:expr => $wait:expr;)*) => {
            [false, true].into_iter().flat_map(|is_barging| [$(Scene {
                locks: locks(is_barging),
                hold: |$l| Box::new($hold.unwrap()),
                wait: |$l, $time| $wait.map(|result| result.map(drop)).boxed(),
            }),*])
        };
    }
    let all = scenes! { l, time =>
        l.mutex.try_lock() => l.mutex.lock_timeout(time);
        l.mutex.try_lock() => l.mutex.lock_timeout_at(after(time));
        l.mutex.try_lock() => l.mutex.clone().lock_timeout_owned(time);
        l.mutex.try_lock() => l.mutex.clone().lock_timeout_at_owned(after(time));
        l.rwlock.try_write() => l.rwlock.read_timeout(time);
        l.rwlock.try_write() => l.rwlock.write_timeout(time);
        l.rwlock.try_read() => l.rwlock.write_timeout(time);
        l.map.try_lock(1) => l.map.lock_shared_timeout(1, time);
        l.map.try_lock(1) => l.map.lock_timeout(1, time);
        l.map.try_lock_shared(1) => l.map.lock_timeout(1, time);
    };
    all.step_by(if cfg!(miri) { 7 } else { 1 })
}

#[tokio::test(start_paused = true)]
async fn a_wait_ends_at_its_deadline_and_leaves_nothing_even_if_it_is_kept() {
    for scene in scenes() {
        let (guard, start) = (scene.hold(), Instant::now());
        let mut kept = scene.within(ms(10));
        sleep(ms(4)).await;
        let error = timeout(ms(1_000), &mut kept).await.unwrap().unwrap_err();
        assert_eq!(start.elapsed(), ms(10), "counted from the call");
        assert!(error.to_string().starts_with("timed out waiting for the lock"));
        drop(guard);
        assert!(scene.is_free());
        assert_eq!(Arc::strong_count(&scene.locks.mutex), 1);
    }
}

#[test]
fn a_missing_timer_shows_at_the_first_poll_and_the_wait_keeps_its_deadline() {
    let no_timer = Builder::new_current_thread().build().unwrap();
    for time in [Duration::ZERO, ms(1), Duration::MAX] {
        for (scene, is_held) in [false, true].iter().flat_map(|&it| scenes().map(move |s| (s, it)))
        {
            let guard = is_held.then(|| scene.hold());
            let mut wait = scene.within(time);
            assert!(panic_of(|| Task::new().poll(&mut wait)).contains("Tokio"));
            assert!(panic_of(|| no_timer.block_on(&mut wait)).contains("timers are disabled"));
            let ended = paused_runtime().block_on(async { timeout(ms(60_000), wait).await });
            let expected = (!is_held || time != Duration::MAX).then_some(!is_held);
            assert_eq!(ended.ok().map(|result| result.is_ok()), expected);
            drop(guard);
            assert!(scene.is_free());
        }
    }
}

#[test]
fn a_timed_condvar_wait_shows_a_missing_timer_even_if_it_need_not_wait() {
    let (mutex, condvar) = (Arc::new(Mutex::new(())), Condvar::new());
    let (guard, owned) = (|| mutex.try_lock().unwrap(), || mutex.clone().try_lock_owned().unwrap());
    for time in [Duration::ZERO, ms(1), Duration::MAX] {
        let messages = [
            panic_of(|| condvar.wait_timeout(guard(), time).now_or_never()),
            panic_of(|| condvar.wait_timeout_owned(owned(), time).now_or_never()),
            panic_of(|| condvar.wait_timeout_while(guard(), time, |()| false).now_or_never()),
            panic_of(|| condvar.wait_timeout_while_owned(owned(), time, |()| false).now_or_never()),
        ];
        assert!(messages.iter().all(|message| message.contains("Tokio")));
    }
}

#[tokio::test]
async fn the_futures_are_fused_and_can_be_sent() {
    for mutex in mutexes() {
        finishes_once(mutex.lock_timeout(Duration::ZERO), "LockTimeout");
        finishes_once(mutex.clone().lock_timeout_owned(Duration::MAX), "OwnedLockTimeout");
        assert!(tokio::spawn(mutex.clone().lock_timeout_owned(ms(0))).await.unwrap().is_ok());
        assert!(tokio::spawn(mutex.lock_timeout_at_owned(Instant::now())).await.unwrap().is_ok());
    }
    let Locks { rwlock, map, .. } = locks(false);
    futures::select! {
        it = rwlock.read_timeout(ms(0)) => drop(it.unwrap()),
        it = rwlock.write_timeout(ms(0)) => drop(it.unwrap()),
        it = map.lock_timeout(1, ms(0)) => drop(it.unwrap()),
        it = map.lock_shared_timeout(2, ms(0)) => drop(it.unwrap()),
    }
    assert!(tokio::spawn(map.lock_timeout(1, ms(0))).await.unwrap().is_ok());
}

#[tokio::test]
async fn a_zero_timeout_fails_at_its_first_poll_on_the_real_clock() {
    for scene in scenes() {
        let guard = scene.hold();
        assert!(Task::new().finish(scene.within(Duration::ZERO)).is_err());
        drop(guard);
        assert!(scene.is_free());
    }
}

#[tokio::test(start_paused = true)]
async fn a_zero_timeout_takes_a_free_lock_with_no_budget_or_behind_cancelled_waits() {
    for scene in scenes() {
        spend_the_budget();
        assert!(scene.within(Duration::ZERO).await.is_ok());
        let (task, guard) = (Task::new(), scene.hold());
        let queue = |_| task.queue(scene.within(Duration::MAX));
        let mut waits: Vec<_> = (0..many(3_000)).map(queue).collect();
        let last = waits.pop();
        waits.into_iter().rev().for_each(drop);
        drop((last, guard));
        assert!(scene.within(Duration::ZERO).await.is_ok());
    }
}

#[tokio::test(start_paused = true)]
async fn no_timeout_is_too_long() {
    for scene in scenes() {
        let (guard, mut wait) = (scene.hold(), scene.within(Duration::MAX));
        assert!(timeout(ms(1_000_000), &mut wait).await.is_err());
        drop(guard);
        assert!(wait.await.is_ok());
    }
}

#[tokio::test(start_paused = true)]
async fn the_lock_wins_if_both_have_come_even_with_no_budget() {
    for has_budget in [true, false] {
        for scene in scenes() {
            let (guard, mut wait) = (scene.hold(), scene.within(ms(5)));
            assert!(poll!(&mut wait).is_pending());
            advance(ms(5)).await;
            drop(guard);
            if !has_budget {
                spend_the_budget();
            }
            assert!(wait.await.is_ok() && scene.is_free());
            yield_now().await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_loop_of_zero_timeouts_lets_others_run_and_a_deadline_ends_a_wait_with_no_budget() {
    for is_held in [false, true] {
        for scene in scenes() {
            let (_guard, other) = (is_held.then(|| scene.hold()), tokio::spawn(async {}));
            for _ in 0..OVER_BUDGET {
                assert_eq!(scene.within(Duration::ZERO).await.is_ok(), !is_held);
            }
            assert!(other.is_finished());

            let mut wait = scene.within(ms(5));
            spend_the_budget();
            assert!(poll!(&mut wait).is_pending());
            advance(ms(5)).await;
            assert_eq!(starved_of_budget(wait).await.map(|it| it.is_ok()), Some(!is_held));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_timeout_costs_a_unit_only_if_it_had_passed_at_the_first_poll() {
    for scene in scenes() {
        let (_guard, task) = (scene.hold(), Task::new());
        let (wait, late) = (task.queue(scene.within(ms(5))), scene.within(ms(5)));
        sleep(ms(10)).await;
        assert_eq!(spent(|| assert!(task.finish(wait).is_err())).await, 0);
        assert_eq!(spent(|| assert!(task.finish(late).is_err())).await, 1);
    }
}

#[tokio::test(start_paused = true)]
async fn past_its_deadline_a_wait_needs_no_budget_at_a_later_poll() {
    for scene in scenes() {
        yield_now().await;
        let (guard, mut wait) = (scene.hold(), Task::new().queue(scene.within(ms(5))));
        sleep(ms(5)).await;
        spend_the_budget();
        assert!(matches!(poll!(&mut wait), Poll::Ready(Err(_))));
        let yielded = Task::new().queue(scene.within(Duration::ZERO));
        drop(guard);
        assert!(matches!(poll!(yielded), Poll::Ready(Ok(()))));
    }
}

#[tokio::test(start_paused = true)]
async fn a_writer_holds_readers_back_only_until_it_times_out() {
    for Locks { rwlock, .. } in [false, true].map(locks) {
        let (_slow, task) = (rwlock.read().await, Task::new());
        assert!(rwlock.read_timeout(Duration::ZERO).await.is_ok());
        let writer = Task::new().queue(Box::pin(rwlock.write_timeout(ms(10))));
        assert!(rwlock.read_timeout(ms(5)).await.is_err());
        let readers = [(); 2].map(|()| task.queue(rwlock.read()));
        assert!(timeout(ms(1_000), writer).await.unwrap().is_err() && task.take_wake());
        drop(readers.map(|reader| task.finish(reader)));
        assert!(rwlock.try_read().is_ok() && rwlock.try_write().is_err());
    }
}

#[tokio::test(start_paused = true)]
async fn a_reader_times_out_at_a_full_lock() {
    let full = RwLock::with_max_readers((), 1);
    let guard = full.read().await;
    assert!(timeout(ms(1_000), full.read_timeout(ms(10))).await.unwrap().is_err());
    drop(guard);
    assert!(full.try_write().is_ok());
}

/// The next turn is saved for a reader that has yet to run, so a new read has to queue.
#[tokio::test(start_paused = true)]
async fn a_timed_read_does_not_fail_where_try_read_would_succeed() {
    for time in [Duration::ZERO, ms(5)] {
        let (lock, task) = (RwLock::barging(()), Task::new());
        let (guard, head) = (lock.try_write(), task.queue(lock.read()));
        drop(guard);
        let (guard, head) = (lock.try_write(), task.queue(head));
        drop(guard);
        assert!(lock.try_read().is_ok() && poll!(lock.read()).is_pending());
        let reader = lock.read_timeout(time).await.unwrap();
        drop(task.finish(head));
        assert!(lock.try_write().is_err());
        drop(reader);
        assert!(lock.try_write().is_ok());
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn zero_timeouts_never_fail_on_a_lock_that_is_only_read() {
    const ROUNDS: usize = if cfg!(miri) { 2 } else { 50 };
    for Locks { rwlock, .. } in (0..ROUNDS).map(|round| locks(round % 5 != 0)) {
        let (lock, mut readers) = (Arc::new(rwlock), JoinSet::new());
        let guard = lock.write().await;
        for _ in 0..if cfg!(miri) { 2 } else { 16 } {
            let (lock, first) = (lock.clone(), Task::new().queue(lock.clone().read_owned()));
            readers.spawn(async move {
                drop(first.await);
                for _ in 0..many(200) {
                    assert!(lock.read_timeout(Duration::ZERO).await.is_ok());
                }
            });
        }
        drop(guard);
        readers.join_all().await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_release_at_the_deadline_strands_nobody() {
    let mut outcomes = Vec::new();
    for release_first in [true, false] {
        let (mutex, at) = (Mutex::new(()), Instant::now() + ms(5));
        let guard = mutex.lock().await;
        let release = async {
            sleep_until(at).await;
            drop(guard);
        };
        let bounded = async { mutex.lock_timeout_at(at).await.is_ok() };
        let behind = async { drop(mutex.lock().await) };
        outcomes.push(match release_first {
            true => futures::join!(release, bounded, behind).1,
            false => futures::join!(bounded, release, behind).0,
        });
        assert!(mutex.try_lock().is_ok());
    }
    assert_eq!(outcomes, [true, false]);
}

#[tokio::test(start_paused = true)]
async fn owned_guards_and_seats_take_tokios_timeout() {
    let mutex = Arc::new(Mutex::new(()));
    let mut seat = Arc::clone(&mutex).reserved_seat_owned();
    let guard = timeout(ms(1), Arc::clone(&mutex).lock_owned()).await.unwrap();
    assert!(timeout(ms(1), Arc::clone(&mutex).lock_owned()).await.is_err());
    assert!(timeout(ms(1), seat.lock()).await.is_err());
    drop(guard);
    assert!(mutex.try_lock().is_ok());
    assert!(timeout(ms(1), seat.lock()).await.is_ok());
}

#[tokio::test]
async fn a_timed_wait_makes_a_last_try_after_it_has_left_the_queue() {
    for mutex in mutexes() {
        // The abort drops the waker, which unlocks.
        let holder = std::sync::Mutex::new(Arc::clone(&mutex).try_lock_owned().ok());
        let waker = hooked_waker(move |event| {
            if event == Event::Drop {
                let _guard = holder.lock().unwrap().take();
            }
        });
        let wait = std::pin::pin!(mutex.lock_timeout(Duration::ZERO));
        assert!(matches!(wait.poll(&mut Context::from_waker(&waker)), Poll::Ready(Ok(_))));
    }
}
