//! `Mutex::barging`.

use super::seats::with_each_seat;
use crate::prelude::*;

#[test]
fn it_is_const_and_the_same_type_and_a_robust_mutex_barges_too() {
    static BOTH: [Mutex<u8>; 2] = [Mutex::new(1), Mutex::barging(2)];
    static ROBUST: RobustMutex<u8> = RobustMutex::barging(3);
    assert_eq!(format!("{BOTH:?}"), "[Mutex { data: 1 }, Mutex { data: 2 }]");
    let (task, read) = (Task::new(), || ROBUST.inspect().map(|guard| guard.map(|data| *data)));
    let holder = task.queue(Box::pin(ROBUST.run(async |_| pending!())));
    let waiter = task.queue(read());
    assert_eq!((task.finish(holder), task.finish(read())), (Ok(()), Ok(3)));
    assert_eq!(task.finish(waiter), Ok(3));
}

#[test]
fn a_newcomer_or_any_polled_waiter_takes_a_free_lock_and_a_mapped_guard_releases_it() {
    let (mutex, [a, b, c]) = (Arc::new(Mutex::barging((0, 0))), tasks());
    let guard = MutexGuard::map(mutex.try_lock().unwrap(), |pair| &mut pair.0);
    let [first, second, third] = [&a, &b, &c].map(|task| task.queue(mutex.clone().lock_owned()));
    drop(guard);
    drop(mutex.try_lock().unwrap());
    drop(Task::new().finish(mutex.lock()));
    drop(b.finish(second));
    assert_eq!([a.wakes(), b.wakes(), c.wakes()], [1, 0, 0]);
    let mut guard = OwnedMutexGuard::map(a.finish(first), |pair| &mut pair.1);
    *guard += 1;
    assert_eq!(c.wakes(), 0, "nobody is woken while the lock is held");
    drop(guard);
    assert_eq!((c.wakes(), *c.finish(third)), (1, (0, 1)));
}

#[test]
fn after_one_lost_race_the_lock_is_saved_for_the_head() {
    with_each_seat(Mutex::barging, |mutex, guard, mut seat, [a, b]| {
        let (mut head, behind) = (a.queue(seat.lock()), b.queue(mutex.lock()));
        (0..5).for_each(|_| assert!(a.poll(&mut head).is_pending()));
        drop(guard);
        let guard = mutex.try_lock().expect("a poll with no news is no lost race");
        assert!(a.take_wake() && a.poll(&mut head).is_pending());
        drop(guard);
        assert!(a.take_wake() && mutex.try_lock().is_err());
        let (behind, newcomer) = (b.queue(behind), b.queue(mutex.lock()));
        drop(a.finish(head));
        drop(b.finish(newcomer));
        drop(b.finish(behind));
    });
}

#[test]
fn a_starving_head_that_leaves_opens_the_lock() {
    for leaves_first in [true, false] {
        let (mutex, a, b) = (Mutex::barging(()), Task::new(), Task::new());
        let guard = mutex.try_lock().unwrap();
        let (head, behind) = (a.queue(mutex.lock()), b.queue(mutex.lock()));
        drop(guard);
        let (guard, head) = (mutex.try_lock().unwrap(), a.queue(head));
        let head = (!leaves_first).then_some(head);
        drop((guard, head));
        assert_eq!(b.wakes(), 1);
        assert!(mutex.try_lock().is_ok());
        drop(b.finish(behind));
    }
}

/// Has a waiter lose a race and then leave, in the way with that `number`. `behind` is called once
/// it has queued.
fn leave_a_turn<'a, R>(
    mutex: &'a Mutex<()>,
    number: usize,
    behind: impl FnOnce() -> R,
) -> (MutexGuard<'a, ()>, R) {
    let (guard, task) = (mutex.try_lock().unwrap(), Task::new());
    let mut seat = SEATS[number % 2](mutex);
    let mut head = task.queue(if number < 2 { seat.lock().boxed() } else { mutex.lock().boxed() });
    let behind = behind();
    drop(guard);
    let guard = mutex.try_lock().unwrap();
    // The last way is to be woken, and to leave without a poll.
    assert!(number == 3 || task.poll(&mut head).is_pending());
    drop(head);
    drop(seat);
    (guard, behind)
}

#[test]
fn an_earned_turn_passes_to_the_waiter_behind_once_that_has_run() {
    for (way, is_polled) in pairs(0..4, [true, false]) {
        let (mutex, task) = (Mutex::barging(()), Task::new());
        let (guard, mut heir) = leave_a_turn(&mutex, way, || task.queue(mutex.lock()));
        assert!(task.take_wake());
        assert!(!is_polled || task.poll(&mut heir).is_pending());
        drop(guard);
        assert_eq!(mutex.try_lock().is_err(), is_polled, "way {way}");
        drop(task.finish(heir));
        assert!(mutex.try_lock().is_ok());
    }
}

#[test]
fn with_nobody_behind_the_turn_waits_for_the_next_to_queue_and_run() {
    for ((way, is_polled), kind) in pairs(pairs(0..4, [true, false]), [0, 1, 2]) {
        let (mutex, task) = (Mutex::barging(()), Task::new());
        drop(leave_a_turn(&mutex, way, || ()));
        (0..3).for_each(|_| drop(mutex.try_lock().unwrap()));
        let (guard, mut seat) = (mutex.try_lock().unwrap(), SEATS[kind % 2](&mutex));
        let mut heir =
            task.queue(if kind < 2 { seat.lock().boxed() } else { mutex.lock().boxed() });
        assert!(task.take_wake());
        assert!(!is_polled || task.poll(&mut heir).is_pending());
        drop(guard);
        assert_eq!(mutex.try_lock().is_err(), is_polled, "way {way}, kind {kind}");
        drop(task.finish(heir));
        if is_polled {
            let (_guard, _next) = (mutex.try_lock().unwrap(), task.take_wake());
            let _patient = task.queue(mutex.lock());
            assert!(!task.take_wake(), "the turn is used up");
        }
    }
}

#[test]
fn stepping_away_is_no_lost_race_for_a_seat_or_for_a_newcomer_behind_it() {
    for returns in [true, false] {
        with_each_seat(Mutex::barging, |mutex, guard, mut seat, [task]| {
            drop(task.queue(seat.lock()));
            let wait = task.queue(if returns { seat.lock().boxed() } else { mutex.lock().boxed() });
            drop(guard);
            assert!(mutex.try_lock().is_ok());
            drop(task.finish(wait));
            assert_eq!(seat.regained_place(), returns);
        });
    }
}

#[test]
fn a_seat_that_is_away_at_every_unlock_does_not_starve_the_waiter_behind() {
    for kind in SEATS {
        let (mutex, a, b) = (Mutex::barging(()), Task::new(), Task::new());
        let (mut guard, mut seat) = (mutex.try_lock().ok(), kind(&mutex));
        assert!(seat.poll_lock(&mut a.cx()).is_pending());
        let mut behind = b.queue(mutex.lock());
        let served = (0..10).position(|_| {
            seat.abort();
            guard = None;
            guard = mutex.try_lock().ok();
            assert!(seat.poll_lock(&mut a.cx()).is_pending());
            b.take_wake() && b.poll(&mut behind).is_ready()
        });
        assert_eq!(served, Some(1));
    }
}

/// Another thread, which acts at the worst moments: a waker is cloned just before its waiter
/// listens, and dropped just after a listen has failed.
#[derive(Clone)]
struct Rival {
    mutex: Arc<Mutex<()>>,
    /// Its guard, and how often it has unlocked.
    state: Arc<std::sync::Mutex<(Option<OwnedMutexGuard<()>>, usize)>>,
}

impl Rival {
    fn holding() -> Self {
        let rival = Self { mutex: Arc::new(Mutex::barging(())), state: Arc::default() };
        rival.lock();
        rival
    }

    fn lock(&self) {
        if let Ok(guard) = Arc::clone(&self.mutex).try_lock_owned() {
            self.state.lock().unwrap().0 = Some(guard);
        }
    }

    fn unlock(&self) {
        let mut state = self.state.lock().unwrap();
        let guard = state.0.take();
        state.1 += usize::from(guard.is_some());
        assert!(state.1 < 10, "a waiter is starving");
        drop(state);
    }

    fn waker(&self, hook: impl Fn(&Self, Event) + Send + Sync + 'static) -> Waker {
        let rival = self.clone();
        hooked_waker(move |event| {
            if !std::thread::panicking() {
                hook(&rival, event);
            }
        })
    }
}

#[test]
fn a_head_that_is_passed_each_time_it_tries_to_listen_gets_the_lock() {
    for kind in [None, Some(SEATS[0]), Some(SEATS[1])] {
        let rival = Rival::holding();
        let waker = rival.waker(|rival, event| match event {
            Event::Clone => rival.unlock(),
            Event::Drop | Event::Wake => rival.lock(),
        });
        let cx = &mut Context::from_waker(&waker);
        let poll = match kind {
            Some(kind) => kind(&rival.mutex).poll_lock(cx),
            None => rival.mutex.lock().poll_unpin(cx),
        };
        assert!(poll.is_ready());
        assert_eq!(rival.state.lock().unwrap().1, 2);
    }
}

#[test]
fn a_seat_that_is_just_coming_back_at_an_unlock_has_lost_its_place() {
    let (rival, behind) = (Rival::holding(), Task::new());
    let mut seat = rival.mutex.seat();
    let waiter = (Task::new().queue(seat.lock()), behind.queue(rival.mutex.lock())).1;
    let waker = rival.waker(|rival, event| {
        if event == Event::Clone && rival.state.lock().unwrap().1 == 0 {
            rival.unlock();
            rival.lock();
        }
    });
    assert!(seat.poll_lock(&mut Context::from_waker(&waker)).is_pending());
    assert!(!seat.regained_place() && behind.take_wake());
    let waiter = behind.queue(waiter);
    rival.unlock();
    assert!(rival.mutex.try_lock().is_err());
    drop(behind.finish(waiter));
}

#[test]
fn a_seat_behind_the_head_takes_a_free_lock_and_gives_its_place_up() {
    with_each_seat(Mutex::barging, |mutex, guard, mut seat, [a, b]| {
        let (head, attempt) = (a.queue(mutex.lock()), a.queue(seat.lock()));
        let last = b.queue(mutex.lock());
        drop(guard);
        drop(a.finish(attempt));
        drop(a.finish(head));
        assert_eq!(b.wakes(), 1);
        drop(b.finish(last));
    });
}

#[tokio::test]
async fn tasks_that_relock_at_once_starve_nobody() {
    let (mutex, mut tasks) = (Arc::new(Mutex::barging(Vec::new())), JoinSet::new());
    for (id, mutex) in std::iter::repeat_n(Arc::clone(&mutex), 8).enumerate() {
        tasks.spawn(async move {
            for _ in 0..if cfg!(miri) { 5 } else { 100 } {
                let mut log = mutex.lock().await;
                log.push(id);
                yield_now().await;
            }
        });
    }
    tasks.join_all().await;
    let log = mutex.lock().await;
    assert!((0..8).all(|id| log[..16].contains(&id)), "{:?}", &log[..16]);
}

#[cfg(feature = "tokio")]
#[tokio::test(start_paused = true)]
async fn no_future_holds_the_lock_while_it_is_pending_for_budget() {
    let mutex = Mutex::barging(());
    spend_the_budget();
    let (task, mut seats) = (Task::new(), SEATS.map(|kind| kind(&mutex)));
    let _waits = (task.queue(mutex.lock()), task.queue(Box::pin(mutex.lock_timeout(ms(1)))));
    assert!(seats.iter_mut().all(|seat| seat.poll_lock(&mut task.cx()).is_pending()));
    assert!(mutex.try_lock().is_ok());
}

#[cfg(feature = "tokio-util")]
#[tokio::test(start_paused = true)]
async fn deadlines_tokens_and_sections_work() {
    let (mutex, token) = (Arc::new(Mutex::barging(0)), tokio_util::sync::CancellationToken::new());
    let guard = mutex.lock_timeout(ms(0)).await.unwrap();
    assert!(mutex.lock_timeout(ms(5)).await.is_err());
    let starved = starved_of_budget(mutex.lock_until_cancelled(&token));
    assert!(matches!(tokio::join!(starved, async { token.cancel() }).0, Some(None)));
    let section = Arc::clone(&mutex).run_to_completion(async |mut count| *count += 1);
    assert_eq!(tokio::join!(section, async { drop(guard) }).0, Ok(()));
    assert_eq!(*starved_of_budget(mutex.lock_timeout(ms(5))).await.unwrap().unwrap(), 1);
}
