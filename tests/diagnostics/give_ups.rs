//! Stalls whose waiters give up.

use std::sync::mpsc::channel;
use std::thread::sleep;
use std::time::Duration;

use abortable_mutex::Mutex;
use abortable_mutex::diagnostics::{Verdict, stalls, watch};

use crate::task::Task;
use crate::{CONSTRUCTORS, assert_blames, at, heap, lines, ms, stopwatch, the_stall, turn, until};

/// Queues and leaves at once. Returns the line of the wait.
fn ask(mutex: &Mutex<()>) -> u32 {
    at!(drop(Task::new().queue(mutex.lock()))).1
}

#[test]
fn a_guard_is_a_stall_while_callers_keep_asking_though_none_is_queued() {
    let _turn = turn();
    for mutex in CONSTRUCTORS.map(|new| new(())) {
        let (guard, held) = at!(mutex.try_lock());
        let elapsed = stopwatch();
        let asks = ask(&mutex);
        sleep(ms(60));
        assert!(stalls(ms(40)).is_empty(), "nobody has asked lately");

        let mut count = 1;
        let stall = until(|| {
            count += 1;
            ask(&mutex);
            stalls(ms(40)).pop()
        });
        assert_blames(&stall, Verdict::SlowHolder, &[held]);
        assert!((ms(60)..=elapsed()).contains(&stall.age()));
        assert_eq!((stall.given_up(), lines(stall.waiters())), (count, vec![asks]));
        assert!(stall.waiters()[0].age() <= elapsed() - ms(40));
        let text = stall.to_string();
        assert!(text.contains(&format!("  gave up: {count} at {}:{asks}:", file!())), "{text}");
        assert!(text.contains(", which gave up after "), "{text}");

        sleep(ms(40));
        assert!(stalls(ms(40)).is_empty(), "the callers have stopped");
        drop(guard);
    }
}

#[test]
fn one_short_wait_is_never_a_stall() {
    let _turn = turn();
    let mutex = Mutex::new(());
    let (_guard, elapsed) = (mutex.try_lock(), stopwatch());
    let wait = Task::new().queue(mutex.lock());
    sleep(ms(30));
    drop(wait);
    let waited = elapsed();
    // The guard is older than this threshold by now, and the wait ended within it.
    sleep(ms(5));
    assert!(stalls(waited + ms(1)).is_empty());
}

#[test]
fn what_is_remembered_goes_when_the_lock_changes_hands() {
    let _turn = turn();
    for mutex in CONSTRUCTORS.map(|new| new(())) {
        let (guard, task) = (mutex.try_lock(), Task::new());
        ask(&mutex);
        let [next, _last, one, two] = [(); 4].map(|()| task.queue(mutex.lock()));
        assert_eq!(the_stall().given_up(), 1);
        drop(guard);
        assert_eq!(the_stall().given_up(), 0);
        drop((one, two));
        assert_eq!((the_stall().verdict(), the_stall().given_up()), (Verdict::Futurelock, 2));
        let _guard = task.finish(next);
        assert_eq!((the_stall().verdict(), the_stall().given_up()), (Verdict::SlowHolder, 0));
    }
}

#[test]
fn and_when_the_guard_or_the_mutex_is_dropped() {
    let _turn = turn();
    for (new, is_forgotten) in CONSTRUCTORS.into_iter().flat_map(|new| [(new, false), (new, true)])
    {
        let work = || {
            let mutex = new(());
            let guard = mutex.try_lock();
            ask(&mutex);
            if is_forgotten {
                std::mem::forget(guard);
            }
        };
        work();
        assert_eq!(heap::growth(|| (0..20).for_each(|_| work())), 0);
    }
}

#[test]
fn giving_up_allocates_nothing_even_where_retries_are_followed() {
    let _turn = turn();
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let (_entered, mutex, task) = (runtime.enter(), Mutex::new(()), Task::new());
    let _guard = mutex.try_lock();
    for _ in 0..4 {
        let waits = [(); 6].map(|()| task.queue(mutex.lock()));
        assert_eq!(heap::allocated(|| drop(waits)), 0);
    }
}

#[test]
fn nor_does_it_as_a_long_queue_drains_in_any_order() {
    let _turn = turn();
    let (mutex, lock, task) = (Mutex::new(()), abortable_mutex::RwLock::new(()), Task::new());
    let _guards = (mutex.try_lock(), lock.try_read());
    for (count, is_shuffled) in [(20, false), (20, true), (300, false), (300, true)] {
        let queue = |_| (task.queue(mutex.lock()), task.queue(lock.write()));
        let mut waits: Vec<_> = (0..count).map(queue).collect();
        if is_shuffled {
            fastrand::shuffle(&mut waits);
        }
        assert_eq!(heap::allocated(|| drop(waits)), 0);
    }
}

#[test]
fn an_unanswered_offer_keeps_its_age_and_its_count_while_the_lock_changes_hands() {
    let _turn = turn();
    let (mutex, task) = (Mutex::barging(()), Task::new());
    let guard = mutex.try_lock();
    let (head, kept) = at!(task.queue(mutex.lock()));
    drop(guard);
    let mut count = 0;
    let stall = until(|| {
        let guard = mutex.try_lock().unwrap();
        ask(&mutex);
        count += 1;
        drop(guard);
        stalls(ms(40)).pop().filter(|stall| stall.given_up() > 0)
    });
    assert_blames(&stall, Verdict::Futurelock, &[kept]);
    assert!(stall.age() >= ms(40));
    assert_eq!((stall.given_up(), lines(stall.waiters())), (count, vec![kept]));

    let _guard = mutex.try_lock();
    let _answered = task.queue(head);
    assert!(stalls(ms(40)).iter().all(|stall| stall.verdict() == Verdict::SlowHolder));
}

#[test]
fn a_stall_that_is_out_of_sight_between_callers_is_still_reported_once() {
    let _turn = turn();
    let (mutex, (send, reports)) = (Mutex::new(()), channel());
    let _guard = mutex.try_lock();
    let _watch = watch(ms(1), move |stall| send.send(stall).unwrap());
    let wait = Task::new().queue(mutex.lock());
    reports.recv_timeout(Duration::from_secs(30)).unwrap();
    drop(wait);
    sleep(ms(40));
    let _wait = Task::new().queue(mutex.lock());
    assert!(reports.recv_timeout(ms(40)).is_err());
}
