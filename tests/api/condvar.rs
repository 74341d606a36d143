//! `Condvar`.

use futures::future::LocalBoxFuture;
use proptest::prelude::*;

use crate::prelude::*;

type Wait<'a> = LocalBoxFuture<'a, ()>;
type Form = for<'a> fn(&'a Condvar, &'a Arc<Mutex<()>>) -> Wait<'a>;

/// A condition that is true once.
fn once() -> impl FnMut(&mut ()) -> bool {
    let mut is_first = true;
    move |()| std::mem::take(&mut is_first)
}

const LONG: Duration = Duration::from_secs(1_000);

macro_rules! form {
    ($lock:expr => $($method:ident($($argument:expr),*)),+) => {
        [$(|condvar, mutex| {
            condvar.$method($lock(mutex).unwrap() $(, $argument)*).map(drop).boxed_local()
        }),+]
    };
}

/// Each way to wait for one notification, with a mutex of each kind.
fn cases() -> impl Iterator<Item = (Form, Condvar, Arc<Mutex<()>>)> {
    let borrowed: [Form; 4] = form!(Mutex::try_lock =>
        wait(), wait_while(once()), wait_timeout(LONG), wait_timeout_while(LONG, once()));
    let owned: [Form; 4] = form!(|mutex: &Arc<Mutex<()>>| Arc::clone(mutex).try_lock_owned() =>
        wait_owned(), wait_while_owned(once()), wait_timeout_owned(LONG),
        wait_timeout_while_owned(LONG, once()));
    let with = |form| CONSTRUCTORS.map(|new| (form, Condvar::default(), Arc::new(new(()))));
    borrowed.into_iter().chain(owned).flat_map(with)
}

#[tokio::test]
async fn notify_one_goes_to_the_longest_waiter_and_is_forgotten_if_there_is_none() {
    for (form, condvar, mutex) in cases() {
        condvar.notify_one();
        condvar.notify_all();
        condvar.notify_one();
        let tasks: [_; 3] = tasks();
        let waits = tasks.each_ref().map(|task| task.queue(form(&condvar, &mutex)));
        for (task, wait) in tasks.iter().zip(waits) {
            assert!(tasks.iter().all(|task| task.wakes() == 0));
            condvar.notify_one();
            assert!(task.take_wake());
            task.finish(wait);
        }
        yield_now().await;
    }
}

#[tokio::test]
async fn a_waiter_that_is_dropped_at_any_point_unlocks_and_passes_its_notification_on() {
    for (stage, (form, condvar, mutex)) in (0..5).flat_map(|n| cases().map(move |it| (n, it))) {
        drop(form(&condvar, &mutex));
        let (task, next) = (Task::new(), Task::new());
        let mut first = task.queue(form(&condvar, &mutex));
        let second = next.queue(form(&condvar, &mutex));
        let mut guard = mutex.try_lock().ok();
        (stage >= 1).then(|| condvar.notify_one());
        assert!(!matches!(stage, 2 | 3) || task.poll(&mut first).is_pending());
        guard.take_if(|_| stage >= 3);
        if stage == 4 {
            spend_the_budget();
            first = task.queue(first);
        }
        assert_eq!(next.wakes(), 0);
        drop((first, guard));
        assert_eq!([next.wakes(), task.clones()], [stage >= 1, stage == 4].map(usize::from));
        drop(second);
        assert!(mutex.try_lock().is_ok());
        assert_eq!(Arc::strong_count(&mutex), 1);
        yield_now().await;
    }
}

#[tokio::test]
async fn after_notify_all_a_waiter_holds_nobody_up_and_passes_nothing_on() {
    for (form, condvar, mutex) in cases() {
        let (task, later) = (Task::new(), Task::new());
        let [unpolled, relocking, last] = [(); 3].map(|()| task.queue(form(&condvar, &mutex)));
        condvar.notify_all();
        assert_eq!(task.wakes(), 3);
        task.finish(last);

        let newcomer = later.queue(form(&condvar, &mutex));
        let guard = mutex.try_lock();
        drop((task.queue(relocking), guard));
        assert_eq!(later.wakes(), 0);
        condvar.notify_one();
        later.finish(newcomer);
        drop(unpolled);
        yield_now().await;
    }
}

#[tokio::test]
async fn a_notification_from_the_very_next_holder_is_not_missed() {
    for (form, condvar, mutex) in cases() {
        let condvar = Arc::new(condvar);
        let mut wait = form(&condvar, &mutex);
        // The unlock itself runs this, before the wait has gone any further.
        let notifier = Arc::clone(&condvar);
        let waker =
            hooked_waker(move |event| _ = (event == Event::Wake).then(|| notifier.notify_one()));
        let mut next = mutex.lock();
        assert!(next.poll_unpin(&mut Context::from_waker(&waker)).is_pending());
        let is_ready = Task::new().poll(&mut wait).is_ready();
        drop(next);
        assert!(is_ready || Task::new().poll(&mut wait).is_ready());
        yield_now().await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_timeout_gives_the_guard_back() {
    let (mutex, condvar, start) = (Arc::new(Mutex::new(0)), Condvar::new(), Instant::now());
    let (guard, wait) = condvar.wait_timeout(mutex.lock().await, ms(10)).await;
    assert!(wait.timed_out());
    let (guard, wait) = condvar.wait_timeout_while(guard, ms(0), |count| *count > 0).await;
    assert!(!wait.timed_out() && start.elapsed() == ms(10));

    // Notifications do not extend it, and a change that came with none still counts.
    let count_up = async {
        for _ in 0..10 {
            sleep(ms(3)).await;
            *mutex.lock().await += 1;
            condvar.notify_all();
        }
    };
    let wait = condvar.wait_timeout_while(guard, ms(10), |_| true).map(|(n, wait)| (*n, wait));
    let ((count, wait), ()) = tokio::join!(wait, count_up);
    assert!(wait.timed_out() && count == 3);
    let guard = Arc::clone(&mutex).lock_owned().await;
    let wait = condvar.wait_timeout_while_owned(guard, ms(10), |count| *count > 0);
    assert!(!tokio::join!(wait, async { *mutex.lock().await = 0 }).0.1.timed_out());

    let endless = condvar.wait_timeout(mutex.lock().await, Duration::MAX);
    assert!(timeout(LONG, endless).await.is_err());
}

#[tokio::test(start_paused = true)]
async fn a_notification_that_ties_with_a_timeout_is_either_reported_or_passed_on() {
    let (mutex, condvar, task) = (Mutex::new(()), Condvar::new(), Task::new());
    let lock = || mutex.try_lock().unwrap();
    for case in 0..4 {
        let wait = match case {
            0 | 1 => condvar.wait_timeout(lock(), ms(5)).boxed(),
            2 => condvar.wait_timeout_while(lock(), ms(5), once()).boxed(),
            _ => condvar.wait_timeout_while(lock(), ms(5), |()| true).boxed(),
        };
        let (mut wait, next) = (task.queue(wait), Task::new());
        let _second = next.queue(condvar.wait(lock()).boxed());
        advance(ms(6)).await;
        if case == 1 {
            let _guard = lock();
            wait = task.queue(wait);
        }
        condvar.notify_one();
        let timed_out = task.finish(wait).1.timed_out();
        assert_eq!((timed_out, next.take_wake()), (case % 2 == 1, case % 2 == 1), "case {case}");
    }
}

#[test]
fn a_condition_that_panics_unlocks_and_passes_the_notification_on() {
    static CONDVAR: Condvar = Condvar::new();
    let (mutex, task, next) = (Mutex::new(true), Task::new(), Task::new());
    let condition = |is_fine: &mut bool| std::mem::take(is_fine) || panic!("in the condition");
    let first = task.queue(CONDVAR.wait_while(mutex.try_lock().unwrap(), condition).boxed());
    let second = next.queue(CONDVAR.wait(mutex.try_lock().unwrap()).boxed());
    CONDVAR.notify_one();
    panic_of(|| task.finish(first));
    assert!(!*next.finish(second));
    assert_eq!(format!("{CONDVAR:?}"), "Condvar { .. }");
}

#[tokio::test(start_paused = true)]
async fn a_task_may_wait_on_data_whose_type_has_a_lifetime() {
    macro_rules! spawned {
        ($type:ty, $value:expr) => {
            let mutex: Arc<Mutex<$type>> = Arc::new(Mutex::new($value));
            let condvar = Arc::new(Condvar::new());
            let notifier = Arc::clone(&condvar);
            let task = tokio::spawn(async move {
                let guard = condvar.wait(mutex.lock().await).await;
                let guard = condvar.wait_while(guard, |it| format!("{it:?}").is_empty()).await;
                let (guard, _) = condvar.wait_timeout(guard, ms(0)).await;
                drop(condvar.wait_timeout_while(guard, ms(0), |_| true).await);
                let guard = condvar.wait_owned(mutex.lock_owned().await).await;
                let guard = condvar.wait_while_owned(guard, |_| false).await;
                let (guard, _) = condvar.wait_timeout_owned(guard, ms(0)).await;
                format!("{:?}", condvar.wait_timeout_while_owned(guard, ms(0), |_| true).await.0)
            });
            for _ in 0..2 {
                sleep(ms(10)).await;
                notifier.notify_one();
            }
            assert_eq!(task.await.unwrap(), r#"["a"]"#);
        };
    }
    spawned!(Box<dyn Debug + Send>, Box::new(["a"]));
    spawned!(dyn Debug + Send, ["a"]);
    spawned!(Vec<&'static str>, vec!["a"]);
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Woken {
    No,
    ByOne,
    ByAll,
}

/// A wait, and what a plain list would know of it.
struct Listed<'a> {
    wait: LocalBoxFuture<'a, MutexGuard<'a, ()>>,
    task: Task,
    woken: Woken,
}

fn notify_first(list: &mut [Listed<'_>]) {
    if let Some(first) = list.iter_mut().find(|it| it.woken == Woken::No) {
        first.woken = Woken::ByOne;
    }
}

proptest! {
    #![proptest_config(repeatable())]

    #[test]
    fn random_calls_match_a_plain_list(
        is_barging: bool,
        calls in prop::collection::vec((0..8, any::<prop::sample::Index>()), 0..100),
    ) {
        let (mutex, condvar) = (CONSTRUCTORS[usize::from(is_barging)](()), Condvar::new());
        let mut list = Vec::<Listed<'_>>::new();
        for (call, index) in calls {
            match call {
                0..=2 => {
                    let task = Task::new();
                    let wait = task.queue(condvar.wait(mutex.try_lock().unwrap()).boxed_local());
                    list.push(Listed { wait, task, woken: Woken::No });
                }
                3 => (condvar.notify_one(), notify_first(&mut list)).0,
                4 if index.index(3) == 0 => {
                    // Whether a notification that this overtakes is passed on is left open.
                    list.retain_mut(|it| it.woken != Woken::ByOne || it.task.poll(&mut it.wait).is_pending());
                    condvar.notify_all();
                    list.iter_mut().for_each(|it| it.woken = Woken::ByAll);
                }
                _ if list.is_empty() => {}
                4 | 5 => {
                    let index = index.index(list.len());
                    let Listed { wait, task, woken } = &mut list[index];
                    assert_eq!(task.poll(wait).is_ready(), *woken != Woken::No);
                    if *woken != Woken::No {
                        list.remove(index);
                    }
                }
                _ => {
                    let Listed { wait, task, woken } = list.remove(index.index(list.len()));
                    let _guard = mutex.try_lock().unwrap();
                    drop(if call == 6 { task.queue(wait) } else { wait });
                    if woken == Woken::ByOne {
                        notify_first(&mut list);
                    }
                }
            }
            assert!(list.iter().all(|it| (it.task.wakes() > 0) == (it.woken != Woken::No)));
        }
    }
}

/// A queue of one item. A cancelled consumer would pick up what it lost by trying again, so one
/// thread only cancels: it waits for items, and leaves before it could take one.
#[test]
fn each_item_is_taken_once_on_real_threads_under_random_cancellation() {
    const EACH: u32 = if cfg!(miri) { 4 } else { 2_000 };

    /// Polls one attempt a few times at most, with other threads running between. If that is not
    /// enough, it makes a second attempt that is never cancelled.
    fn after_a_cancel<F: Future>(attempt: impl Fn() -> F) -> F::Output {
        let (task, mut first) = (Task::new(), Box::pin(attempt()));
        for _ in 0..fastrand::u8(..4) {
            if let Poll::Ready(output) = task.poll(&mut first) {
                return output;
            }
            std::thread::yield_now();
        }
        drop(first);
        block_on(attempt())
    }

    for new in [Mutex::new, Mutex::barging] {
        let (slot, has_item, has_room) = (new(None), Condvar::new(), Condvar::new());
        let push = async |item: u32| {
            *has_room.wait_while(slot.lock().await, |it| it.is_some()).await = Some(item);
            has_item.notify_one();
        };
        let pop = async || {
            let mut slot = has_item.wait_while(slot.lock().await, |it| it.is_none()).await;
            has_room.notify_one();
            slot.take().unwrap()
        };
        let is_over = AtomicBool::new(false);
        let desert = || {
            while !is_over.load(SeqCst) {
                let mut wait = has_item.wait(slot.blocking_lock()).boxed();
                let returned = (0..fastrand::u8(1..4)).any(|poll| {
                    std::thread::yield_now();
                    let _in_the_way = (poll > 0).then(|| slot.try_lock());
                    Task::new().poll(&mut wait).is_ready()
                });
                if returned {
                    has_item.notify_one();
                }
            }
        };
        let mut taken = std::thread::scope(|scope| {
            scope.spawn(desert);
            let consume = || (0..EACH).map(|_| after_a_cancel(pop)).collect::<Vec<u32>>();
            let consumers = [(); 3].map(|()| scope.spawn(consume));
            for items in [0, 1, 2].map(|n| n * EACH..(n + 1) * EACH) {
                scope.spawn(|| items.for_each(|item| after_a_cancel(|| push(item))));
            }
            let taken = consumers.map(|consumer| consumer.join());
            is_over.store(true, SeqCst);
            taken.map(Result::unwrap).concat()
        });
        taken.sort_unstable();
        assert!(taken.into_iter().eq(0..3 * EACH));
    }
}

#[tokio::test(start_paused = true)]
async fn a_select_loop_that_makes_a_new_wait_each_time_may_lock_in_its_other_branch() {
    for new in [Mutex::new, Mutex::barging] {
        let (mutex, changed) = (new(0), Condvar::new());
        let run = async {
            loop {
                let wait = async { changed.wait_while(mutex.lock().await, |it| *it < 3).await };
                tokio::select! {
                    guard = wait => break *guard,
                    () = sleep(ms(1)) => {
                        changed.notify_one();
                        *mutex.lock().await += 1;
                    }
                }
            }
        };
        assert_eq!(timeout(ms(1_000), run).await, Ok(3));
    }
}
