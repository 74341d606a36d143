//! Which stall is the cause of which, in any tangle of tasks.

use std::collections::HashMap;
use std::future::pending;
use std::sync::Arc;
use std::sync::mpsc::channel;
use std::thread;
use std::time::Duration;

use abortable_mutex::Mutex;
use abortable_mutex::diagnostics::{Stall, Verdict, stalls, watch};
use futures::future::join_all;
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio::task::{Id, JoinHandle, coop::unconstrained};
use tokio::time::sleep;

use crate::task::Task;
use crate::{
    CONSTRUCTORS, assert_blames, at, causes, heap, let_pass, lines, ms, next_tick, stopwatch,
    the_stall, turn,
};

type Shared = Arc<Mutex<()>>;

fn mutexes(count: usize) -> Vec<Shared> {
    (0..count).map(|index| Arc::new(CONSTRUCTORS[index % 2](()))).collect()
}

/// Lets every task run until it is stuck. The clock is paused.
async fn settle() {
    sleep(ms(1)).await;
}

enum Order {
    Hold(Shared),
    Wait(Shared),
    /// Queues, and gives up at once.
    Ask(Shared),
    StopWaiting,
}

/// A task that does as it is told.
struct Puppet(UnboundedSender<Order>, Id);

impl Puppet {
    fn new() -> Self {
        let (send, mut orders) = unbounded_channel();
        let task = tokio::spawn(unconstrained(async move {
            let (mut guards, mut waits, task) = (Vec::new(), Vec::new(), Task::new());
            while let Some(order) = orders.recv().await {
                match order {
                    Order::Hold(mutex) => guards.push(mutex.try_lock_owned().unwrap()),
                    Order::Wait(mutex) => waits.push(task.queue(mutex.lock_owned())),
                    Order::Ask(mutex) => drop(task.queue(mutex.lock())),
                    Order::StopWaiting => waits.clear(),
                }
            }
        }));
        Self(send, task.id())
    }

    async fn holding(mutex: &Shared) -> Self {
        let puppet = Self::new();
        puppet.tell(Order::Hold(mutex.clone())).await;
        puppet
    }

    async fn tell(&self, order: Order) {
        assert!(self.0.send(order).is_ok());
        settle().await;
    }

    async fn waits(&self, mutex: &Shared) {
        self.tell(Order::Wait(mutex.clone())).await;
    }

    async fn asks(&self, mutex: &Shared) {
        self.tell(Order::Ask(mutex.clone())).await;
    }
}

/// Ends the puppets, so that the test leaves no record.
async fn dismiss(puppets: impl Sized) {
    drop(puppets);
    settle().await;
}

async fn abort<T>(tasks: Vec<JoinHandle<T>>) {
    tasks.iter().for_each(JoinHandle::abort);
    join_all(tasks).await;
}

/// The number of a mutex that is free, while nothing is stuck.
fn id_of(mutex: &Mutex<()>) -> u64 {
    let _stuck = (mutex.try_lock(), Task::new().queue(mutex.lock()));
    the_stall().lock_id()
}

fn cause_of(stall: &Stall) -> u64 {
    match stall.is_cause() {
        true => stall.lock_id(),
        false => stall.to_string().rsplit(' ').next().unwrap().parse().unwrap(),
    }
}

#[tokio::test(start_paused = true)]
async fn random_tangles_agree_with_a_plain_search() {
    const MUTEXES: usize = 7;
    let _turn = turn();
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..if cfg!(miri) { 3 } else { 300 } {
        let mutexes = mutexes(MUTEXES);
        let index: HashMap<u64, usize> = mutexes.iter().map(|it| id_of(it)).zip(0..).collect();
        let puppets = [(); 6].map(|()| Puppet::new());
        let holders = [(); MUTEXES].map(|()| random.usize(..puppets.len()));
        for (mutex, holder) in mutexes.iter().zip(holders) {
            puppets[holder].tell(Order::Hold(mutex.clone())).await;
        }
        let mut wait = || (random.usize(..puppets.len()), random.usize(..MUTEXES));
        let waits: Vec<(usize, usize)> = (0..=wait().1 + 3).map(|_| wait()).collect();
        for &(puppet, mutex) in &waits {
            puppets[puppet].waits(&mutexes[mutex]).await;
        }
        let mut reaches: [[bool; MUTEXES]; MUTEXES] =
            holders.map(|holder| std::array::from_fn(|to| waits.contains(&(holder, to))));
        for via in 0..MUTEXES {
            for (from, to) in (0..MUTEXES).flat_map(|from| (0..MUTEXES).map(move |to| (from, to))) {
                reaches[from][to] |= reaches[from][via] && reaches[via][to];
            }
        }

        let found = stalls(Duration::ZERO);
        let stuck = (0..MUTEXES).filter(|mutex| waits.iter().any(|wait| wait.1 == *mutex));
        assert_eq!(found.len(), stuck.count());
        for stall in &found {
            let (me, cause) = (index[&stall.lock_id()], index[&cause_of(stall)]);
            let is_with_me = |other: usize| reaches[me][other] && reaches[other][me];
            assert!(found.iter().any(|it| it.is_cause() && it.lock_id() == cause_of(stall)));
            assert_eq!(stall.verdict() == Verdict::Deadlock, reaches[me][me]);
            if !reaches[me][me] {
                assert_eq!(stall.is_cause(), !reaches[me].contains(&true));
                assert!(stall.is_cause() || reaches[me][cause]);
                continue;
            }
            let fellows = found.iter().filter(|it| is_with_me(index[&it.lock_id()]));
            assert!(is_with_me(cause) && fellows.filter(|it| it.is_cause()).count() == 1);

            // The blame is a true cycle, and has several tasks if it can.
            let puppet = |id: Option<Id>| puppets.iter().position(|it| Some(it.1) == id).unwrap();
            let cycle: Vec<usize> = stall.blamed().iter().map(|call| puppet(call.task())).collect();
            for (step, pair) in cycle.chunks(2).enumerate() {
                let next = cycle[(2 * step + 2) % cycle.len()];
                let is_step = |&(by, on): &(usize, usize)| by == pair[0] && holders[on] == next;
                assert!(pair[0] == pair[1] && waits.iter().any(is_step));
            }
            let has_company = (0..MUTEXES).any(|it| is_with_me(it) && holders[it] != holders[me]);
            assert_eq!(cycle.len() > 2, has_company);
            assert!(!stall.is_cause() || cycle[0] == holders[me]);
        }
        let chosen = |found: &[Stall]| {
            found.iter().map(|it| (it.lock_id(), cause_of(it))).collect::<HashMap<_, _>>()
        };
        assert_eq!(chosen(&found), chosen(&stalls(Duration::ZERO)));
        dismiss(puppets).await;
    }
}

/// Spawns a holder for each of `count` mutexes, which then waits for those that `wanted` gives.
async fn jam(count: usize, wanted: impl Fn(usize) -> Vec<usize>) -> Vec<JoinHandle<()>> {
    let mutexes = Arc::new(mutexes(count));
    let spawn = |mine: usize| {
        let (mutexes, wanted) = (Arc::clone(&mutexes), wanted(mine));
        tokio::spawn(unconstrained(async move {
            let _guard = mutexes[mine].lock().await;
            sleep(ms(1)).await;
            join_all(wanted.into_iter().map(|other| mutexes[other].lock())).await;
            pending().await
        }))
    };
    let tasks = (0..count).map(spawn).collect();
    sleep(ms(2)).await;
    tasks
}

#[tokio::test(start_paused = true)]
async fn a_look_at_a_ring_a_chain_or_an_index_allocates_in_proportion_and_prints_little() {
    let _turn = turn();
    let count = if cfg!(miri) { 20 } else { 4_000 };
    let shapes: [&dyn Fn(usize) -> Vec<usize>; 3] =
        [&|mine| vec![(mine + 1) % count], &|mine| (mine + 1..count).take(1).collect(), &|mine| {
            if mine == 0 { (1..count).collect() } else { vec![0] }
        }];
    for shape in shapes {
        let (tasks, mut found) = (jam(count, shape).await, Vec::new());
        let bytes = heap::allocated(|| found = stalls(Duration::ZERO));
        assert!(bytes < 4_000 * count, "{bytes}");
        assert!(found.len() >= count - 1);
        let printed: usize = found.iter().map(|stall| stall.to_string().lines().count()).sum();
        assert!(printed < found.len() + 10 && causes(Duration::ZERO).len() == 1);
        abort(tasks).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_cycle_through_many_lines_is_cut_short() {
    let _turn = turn();
    let mutexes = Arc::new(mutexes(6));
    let spawn = |mine: usize| {
        let mutexes = Arc::clone(&mutexes);
        tokio::spawn(async move {
            let _guard = mutexes[mine].lock().await;
            sleep(ms(1)).await;
            let _guard = match mine {
                0 => mutexes[1].lock().await,
                1 => mutexes[2].lock().await,
                2 => mutexes[3].lock().await,
                3 => mutexes[4].lock().await,
                4 => mutexes[5].lock().await,
                _ => mutexes[0].lock().await,
            };
        })
    };
    let tasks = (0..6).map(spawn).collect();
    sleep(ms(2)).await;
    let text = causes(Duration::ZERO)[0].to_string();
    assert_eq!(text.matches(" was seen waiting at ").count(), 4);
    assert!(text.contains("\n  and 2 more in the cycle, at other lines\n"), "{text}");
    abort(tasks).await;
}

#[tokio::test(start_paused = true)]
async fn a_futurelock_is_the_cause_of_what_waits_for_it() {
    let _turn = turn();
    let (a, b) = (Shared::default(), Shared::default());
    let guard = b.try_lock();
    let (_kept, made) = at!(Task::new().queue(b.lock()));
    drop(guard);
    let (middle, last) = (Puppet::holding(&a).await, Puppet::new());
    middle.waits(&b).await;
    last.waits(&a).await;
    let [cause] = causes(Duration::ZERO).try_into().unwrap();
    assert_blames(&cause, Verdict::Futurelock, &[made]);
    dismiss((middle, last)).await;
}

#[tokio::test(start_paused = true)]
async fn so_is_a_slow_section_of_what_its_caller_holds() {
    let _turn = turn();
    let (a, b) = (Shared::default(), Shared::default());
    let (_guard, held) = at!(a.lock().await);
    let (call, runs) = at!(b.clone().run_to_completion(async |_b| sleep(ms(1_000)).await));
    let call = Task::new().queue(Box::pin(call));
    let other = Puppet::new();
    other.waits(&a).await;
    assert_blames(&the_stall(), Verdict::SlowHolder, &[held]);
    assert!(the_stall().is_cause());
    other.waits(&b).await;
    let [cause] = causes(Duration::ZERO).try_into().unwrap();
    assert_eq!(lines(cause.blamed()), [runs]);
    dismiss(other).await;
    call.await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_task_that_gave_up_once_or_has_stopped_trying_is_in_no_cycle() {
    let _turn = turn();
    let (a, b) = (Shared::default(), Shared::default());
    let (one, two, other) = (Puppet::holding(&a).await, Puppet::holding(&b).await, Puppet::new());
    two.waits(&a).await;
    other.waits(&b).await;
    let is_deadlock = || stalls(ms(40)).iter().any(|stall| stall.verdict() == Verdict::Deadlock);
    one.waits(&b).await;
    let_pass(ms(60));
    assert!(is_deadlock());
    one.tell(Order::StopWaiting).await;
    assert!(!is_deadlock());

    let elapsed = stopwatch();
    one.asks(&b).await;
    assert!(is_deadlock() || elapsed() >= ms(40));
    thread::sleep(ms(40));
    assert!(!is_deadlock());

    // Nor is one whose tries have only just begun.
    let c = Shared::default();
    let three = Puppet::holding(&c).await;
    two.waits(&c).await;
    thread::sleep(ms(40));
    let since_the_first_try = stopwatch();
    three.asks(&b).await;
    three.asks(&b).await;
    assert!(!is_deadlock() || since_the_first_try() >= ms(40));
    dismiss((one, two, three, other)).await;
}

#[tokio::test(start_paused = true)]
#[cfg_attr(miri, ignore = "runs in real time")]
async fn a_task_that_gives_up_for_good_and_takes_a_spare_lock_is_a_slow_holder() {
    let _turn = turn();
    let (primary, spare) = (Shared::default(), Arc::new(Mutex::new(()).named("spare")));
    let (holder, task, (send, reports)) =
        (Puppet::holding(&primary).await, Puppet::new(), channel());
    let _watch = watch(ms(400), move |stall| _ = send.send(stall));
    for _ in 0..10 {
        task.waits(&primary).await;
        thread::sleep(ms(50));
        task.tell(Order::StopWaiting).await;
    }
    task.tell(Order::Hold(spare.clone())).await;
    holder.waits(&spare).await;
    loop {
        let stall = reports.recv_timeout(ms(30_000)).unwrap();
        assert_eq!(stall.verdict(), Verdict::SlowHolder, "{stall}");
        if stall.name() == Some("spare") {
            break;
        }
    }
    dismiss((holder, task)).await;
}

#[tokio::test(start_paused = true)]
async fn a_task_that_has_taken_any_lock_since_its_last_try_is_not_known_to_be_retrying() {
    let _turn = turn();
    let (a, b, unwanted) = (Shared::default(), Shared::default(), Shared::default());
    let (one, two) = (Puppet::holding(&a).await, Puppet::holding(&b).await);
    let is_deadlock = || stalls(ms(60)).iter().any(|stall| stall.verdict() == Verdict::Deadlock);
    two.waits(&a).await;
    one.asks(&b).await;
    let_pass(ms(90));
    for has_the_other_lock in [false, true] {
        let elapsed = stopwatch();
        one.asks(&b).await;
        assert!(is_deadlock() || elapsed() >= ms(60));
        if !has_the_other_lock {
            one.tell(Order::Hold(unwanted.clone())).await;
            assert!(!is_deadlock());
            next_tick();
        }
    }
    dismiss((one, two)).await;
}

#[tokio::test(start_paused = true)]
async fn a_try_behind_an_earlier_guard_is_not_the_start_of_a_retry_loop() {
    let _turn = turn();
    let (mutex, other) = (Arc::new(Mutex::barging(())), Puppet::new());
    let guard = mutex.try_lock();
    other.waits(&mutex).await;
    other.asks(&mutex).await;
    drop(Task::new().queue(mutex.lock()));
    drop(guard);
    let _guard = mutex.try_lock().unwrap();
    other.asks(&mutex).await;
    let _wait = Task::new().queue(mutex.lock());
    assert!(the_stall().to_string().contains(" was seen waiting at "), "{}", the_stall());
    dismiss(other).await;
}

#[tokio::test(start_paused = true)]
#[cfg_attr(miri, ignore = "needs thousands of tasks")]
async fn a_retry_loop_is_followed_through_a_crowd_of_which_only_so_much_is_remembered() {
    let _turn = turn();
    let (a, b) = (Shared::default(), Shared::default());
    let (one, two) = (Puppet::holding(&a).await, Puppet::holding(&b).await);
    two.waits(&a).await;
    let crowd = async |size: usize| {
        let ask = |b: Shared| tokio::spawn(async move { drop(Task::new().queue(b.lock())) });
        join_all((0..size).map(|_| ask(b.clone()))).await;
    };
    let is_retrying = || causes(Duration::ZERO)[0].to_string().contains(" was seen retrying at ");
    // Any number may give up while the loop is queued, and 256 while it is not.
    one.asks(&b).await;
    for (meanwhile, is_followed) in [(0, true), (1, true), (256, true), (257, false)] {
        crowd(meanwhile).await;
        one.waits(&b).await;
        crowd(if meanwhile == 1 { 1_000 } else { 0 }).await;
        assert_eq!(is_retrying(), is_followed, "{meanwhile}");
        one.tell(Order::StopWaiting).await;
    }
    dismiss((one, two)).await;
}

#[tokio::test(start_paused = true)]
async fn a_watcher_reports_a_stall_again_when_it_becomes_the_cause_but_not_when_it_stops() {
    let _turn = turn();
    let (a, b, (send, reports)) = (Shared::default(), Shared::default(), channel());
    let id = id_of(&a);
    let (middle, root, last) =
        (Puppet::holding(&a).await, Puppet::holding(&b).await, Puppet::new());
    middle.waits(&b).await;
    last.waits(&a).await;
    thread::sleep(ms(1));
    let _watch = watch(Duration::ZERO, move |stall| {
        _ = (stall.lock_id() == id).then(|| send.send(stall.is_cause()));
    });
    assert_eq!(reports.recv_timeout(ms(30_000)), Ok(false));
    middle.tell(Order::StopWaiting).await;
    assert_eq!(reports.recv_timeout(ms(30_000)), Ok(true));
    middle.waits(&b).await;
    assert!(reports.recv_timeout(ms(40)).is_err());
    dismiss((middle, root, last)).await;
}

#[tokio::test(start_paused = true)]
async fn a_deadlock_that_grows_keeps_its_cause() {
    let _turn = turn();
    let (mutexes, (send, reports)) = (mutexes(3), channel());
    let ids: Vec<u64> = mutexes.iter().map(|mutex| id_of(mutex)).collect();
    let puppets = join_all(mutexes.iter().map(Puppet::holding)).await;
    puppets[1].waits(&mutexes[2]).await;
    puppets[2].waits(&mutexes[1]).await;
    puppets[0].waits(&mutexes[1]).await;
    let _watch = watch(Duration::ZERO, move |it| _ = send.send((it.lock_id(), it.is_cause())));
    let next = || reports.recv_timeout(ms(30_000)).unwrap();
    assert_eq!(HashMap::from([next(), next()]), HashMap::from([(ids[1], true), (ids[2], false)]));
    puppets[1].waits(&mutexes[0]).await;
    assert_eq!(next(), (ids[0], false));
    dismiss(puppets).await;
}

#[tokio::test(start_paused = true)]
async fn a_chain_whose_root_gets_stuck_a_little_later_has_one_cause() {
    let _turn = turn();
    let (a, b, (send, reports)) = (Shared::default(), Shared::default(), channel());
    let (middle, root, last) =
        (Puppet::holding(&a).await, Puppet::holding(&b).await, Puppet::new());
    // It looks every 50 ms, so one look falls between the moments when the two become old.
    let _watch = watch(ms(200), move |stall| _ = send.send(stall));
    thread::sleep(ms(35));
    let elapsed = stopwatch();
    last.waits(&a).await;
    thread::sleep(ms(30));
    middle.waits(&b).await;
    let is_excused = elapsed() >= ms(50);
    let found = [(); 2].map(|()| reports.recv_timeout(ms(30_000)).unwrap());
    assert!(found.iter().all(|stall| stall.age() >= ms(200)));
    assert!(found.iter().filter(|stall| stall.is_cause()).count() == 1 || is_excused);
    dismiss((middle, root, last)).await;
}
