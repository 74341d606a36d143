//! The watch for locks on which no wait is short.

use std::collections::VecDeque;
use std::sync::mpsc::{Receiver, channel};
use std::thread::sleep;
use std::time::{Duration, Instant};

use abortable_mutex::diagnostics::{Congestion, Watch, watch_congestion};
use abortable_mutex::{Mutex, RwLock};

use crate::task::Task;
use crate::{CONSTRUCTORS, PATIENCE, RWLOCKS, at, heap, ms, turn};

fn start(longer_than: Duration, lasting: Duration) -> (Watch, Receiver<Congestion>) {
    let (send, reports) = channel();
    (watch_congestion(longer_than, lasting, move |it| _ = send.send(it)), reports)
}

/// The reports so far. They come in order, so one more congested lock marks their end.
fn drain(
    reports: &Receiver<Congestion>,
    longer_than: Duration,
    lasting: Duration,
) -> Vec<Congestion> {
    let last = Mutex::new(()).named("last");
    let (_guard, waits) = (last.try_lock(), [(); 3].map(|()| Task::new().queue(last.lock())));
    sleep(longer_than);
    waits.into_iter().for_each(|wait| (sleep(lasting / 2 + ms(1)), drop(wait)).0);
    let reports = std::iter::repeat_with(|| reports.recv_timeout(PATIENCE).unwrap());
    reports.take_while(|it| it.name() != Some("last")).collect()
}

#[test]
fn a_standing_queue_is_reported_once_for_each_streak_with_its_figures() {
    let _turn = turn();
    for mutex in CONSTRUCTORS.map(|new| new(()).named("pool")) {
        let ((_watch, reports), task, began) = (start(ms(2), ms(30)), Task::new(), Instant::now());
        let (queue, waits) = at!(|| task.queue(mutex.lock()));
        for _streak in 0..2 {
            let (mut guard, mut line) = (mutex.try_lock().ok(), VecDeque::from([queue(), queue()]));
            for _ in 0..25 {
                line.extend([queue(), queue()]);
                sleep(ms(3));
                drop((line.pop_front(), guard.take()));
                guard = line.pop_front().map(|wait| task.finish(wait));
            }
            sleep(ms(3));
        }
        let found = drain(&reports, ms(2), ms(30));
        assert_eq!(found.len(), 2);
        for it in found {
            assert!(
                (ms(30)..began.elapsed()).contains(&it.duration()) && it.name() == Some("pool")
            );
            assert!(it.served() >= 1 && it.given_up().abs_diff(it.served()) <= 1, "{it}");
            assert!([ms(3), it.shortest_wait(), it.mean_wait(), it.longest_wait()].is_sorted());
            let (top, time) = it.holders().next().unwrap();
            assert!(top.line() == waits && (ms(3)..=it.duration()).contains(&time), "{it}");
            let text = it.to_string();
            assert!(text.contains(&format!(" mutex {} \"pool\" took ", it.lock_id())), "{text}");
            assert!(text.contains(&format!("  held: {time:.1?} at {top}\n")), "{text}");
            assert!(text.contains(&format!(
                "{} served and {} given up",
                it.served(),
                it.given_up()
            )));
        }
    }
}

#[test]
fn a_burst_that_drains_in_time_gets_no_report() {
    let _turn = turn();
    for mutex in CONSTRUCTORS.map(|new| new(())) {
        let ((_watch, reports), task) = (start(ms(20), ms(60)), Task::new());
        let guard = mutex.try_lock();
        let waits: Vec<_> = (0..100).map(|_| task.queue(mutex.lock())).collect();
        sleep(ms(80));
        let start = Instant::now();
        drop(guard);
        waits.into_iter().for_each(|wait| drop(task.finish(wait)));
        let is_excused = start.elapsed() >= ms(60);
        assert!(drain(&reports, ms(20), ms(60)).is_empty() || is_excused);
    }
}

#[test]
fn nor_does_a_lock_that_serves_a_short_wait_among_the_long() {
    let _turn = turn();
    for mutex in CONSTRUCTORS.map(|new| new(())) {
        let ((_watch, reports), task) = (start(ms(20), ms(40)), Task::new());
        let (mut guard, mut long) = (mutex.try_lock().unwrap(), task.queue(mutex.lock()));
        let mut is_excused = false;
        // Somebody is queued all the time.
        for _ in 0..5 {
            sleep(ms(25));
            let start = Instant::now();
            let (short, next) = (task.queue(mutex.lock()), task.queue(mutex.lock()));
            drop((std::mem::replace(&mut long, next), guard));
            guard = task.finish(short);
            is_excused |= start.elapsed() >= ms(20);
        }
        assert!(drain(&reports, ms(20), ms(40)).is_empty() || is_excused);
    }
}

#[test]
fn a_health_check_that_gives_up_early_does_not_hide_congestion() {
    let _turn = turn();
    for mutex in CONSTRUCTORS.map(|new| new(())) {
        let ((_watch, reports), task) = (start(ms(20), ms(40)), Task::new());
        let (mut guard, mut request) = (mutex.try_lock().unwrap(), task.queue(mutex.lock()));
        let mut slow_checks = 0;
        for _ in 0..5 {
            let start = Instant::now();
            drop(task.queue(mutex.lock()));
            slow_checks += u64::from(start.elapsed() >= ms(20));
            sleep(ms(25));
            let served = std::mem::replace(&mut request, task.queue(mutex.lock()));
            drop(guard);
            guard = task.finish(served);
        }
        let [it] = drain(&reports, ms(20), ms(40)).try_into().unwrap();
        assert!(it.shortest_wait() > ms(20) && it.given_up() <= slow_checks, "{it}");
    }
}

#[test]
fn long_waits_are_no_streak_if_the_lock_is_to_be_had_between_them_or_they_are_only_two() {
    let _turn = turn();
    let ((_watch, reports), task) = (start(ms(1), ms(10)), Task::new());
    let (mutex, lock) = (Mutex::new(()), RwLock::new(()));
    let _reader = lock.try_read();
    for _ in 0..5 {
        let (guard, wait) = (mutex.try_lock(), task.queue(mutex.lock()));
        let writer = task.queue(lock.write());
        sleep(ms(6));
        drop((guard, writer));
        drop((task.finish(wait), lock.try_read().unwrap()));
    }
    let (_guard, waits) = (mutex.try_lock(), [(); 2].map(|()| task.queue(mutex.lock())));
    waits.into_iter().for_each(|wait| (sleep(ms(30)), drop(wait)).0);
    assert!(drain(&reports, ms(1), ms(10)).is_empty());
}

#[test]
fn readers_and_writers_that_take_turns_are_congested_though_only_one_waits_at_a_time() {
    let _turn = turn();
    let ((_watch, reports), lock, task) = (start(ms(1), ms(10)), RwLock::new(()), Task::new());
    let mut writer = lock.try_write().unwrap();
    for _ in 0..3 {
        let read = task.queue(lock.read());
        sleep(ms(6));
        drop(writer);
        let (reader, write) = (task.finish(read), task.queue(lock.write()));
        sleep(ms(6));
        drop(reader);
        writer = task.finish(write);
    }
    assert_eq!(drain(&reports, ms(1), ms(10)).len(), 1);
}

#[test]
fn each_watch_has_its_own_terms_and_the_readers_are_the_holders() {
    let _turn = turn();
    for lock in RWLOCKS.map(|new| new(())) {
        let [(_keen, reports), (_lax, none)] = [ms(1), PATIENCE].map(|it| start(it, ms(10)));
        let (_readers, reads) = at!([(); 3].map(|()| lock.try_read()));
        for _ in 0..8 {
            let _writer = Task::new().queue(lock.write());
            sleep(ms(3));
        }
        let [it] = drain(&reports, ms(1), ms(10)).try_into().unwrap();
        assert!(it.holders().map(|(at, time)| (at.line(), time)).eq([(reads, it.duration())]));
        assert!(it.to_string().contains(" (read)\n") && it.to_string().contains(" (made at "));
        assert!(it.served() == 0 && none.try_recv().is_err());
    }
}

#[test]
fn nothing_is_kept_of_a_streak_that_is_over() {
    let _turn = turn();
    let (_watch, _reports) = start(Duration::ZERO, PATIENCE);
    let work = |_| {
        let mutex = Mutex::new(());
        std::mem::forget(mutex.try_lock());
        drop(Task::new().queue(mutex.lock()));
    };
    (0..200).for_each(work);
    assert_eq!(heap::growth(|| (0..200).for_each(work)), 0);
}

#[cfg(feature = "tokio")]
#[test]
#[cfg_attr(miri, ignore = "runs in real time")]
fn requests_that_each_hang_under_the_lock_until_their_deadline_are_one_report() {
    use std::sync::Arc;

    use tokio::time::{interval, timeout};

    let _turn = turn();
    let builder = tokio::runtime::Builder::new_multi_thread;
    let runtime = builder().worker_threads(2).enable_time().build().unwrap();
    for mutex in CONSTRUCTORS.map(|new| Arc::new(new(()))) {
        let (_watch, reports) = start(ms(20), ms(100));
        let locks = line!() + 2;
        let request = async |mutex: Arc<Mutex<()>>| {
            let _guard = mutex.lock().await;
            std::future::pending::<()>().await;
        };
        let (mut found, mut longest_gap, began) = (Vec::new(), Duration::ZERO, Instant::now());
        runtime.block_on(async {
            let (mut ticks, mut requests) = (interval(ms(5)), Vec::new());
            while (found.is_empty() || requests.len() < 100) && began.elapsed() < PATIENCE {
                let (mutex, before) = (Arc::clone(&mutex), Instant::now());
                ticks.tick().await;
                requests.push(tokio::spawn(async move {
                    let gap = before.elapsed();
                    timeout(ms(80), request(mutex))
                        .await
                        .map_err(|_| gap.max(before.elapsed() - ms(80)))
                }));
                found.extend(reports.try_iter());
            }
            for request in requests {
                longest_gap = longest_gap.max(request.await.unwrap().unwrap_err());
            }
        });
        found.extend(drain(&reports, ms(20), ms(100)));
        // A pause in the requests makes a short wait, and so a new streak.
        assert!(found.len() == 1 || found.len() > 1 && longest_gap > ms(20), "{found:?}");
        assert!(found[0].holders().map(|(at, _)| at.line()).eq([locks]), "{}", found[0]);
    }
}
