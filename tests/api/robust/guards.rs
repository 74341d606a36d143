//! The guards of a `RobustMutex`: those that are a section, and those that only look.

use super::*;

type Failure = Box<dyn std::error::Error + Send + Sync>;
type Pair = [Arc<RobustMutex<u8>>; 2];

fn accounts() -> impl Iterator<Item = Pair> {
    both(2).into_iter().zip(both(0)).map(Into::into)
}

macro_rules! either_guard {
    ($name:ident, $guard:ident, $section:ident, $handle:expr, [$repair:ident, $inspect:ident]) => {
        mod $name {
            use super::*;

            #[test]
            fn a_guard_for_repair_changes_nothing_and_only_a_finished_repair_clears_the_mark() {
                for mutex in both(0) {
                    let task = Task::new();
                    let lock = || task.finish($handle(&mutex).$repair());
                    let guard = lock();
                    let chosen = task.queue($handle(&mutex).$repair());
                    drop((guard, chosen));
                    assert_eq!((read(&mutex), Arc::strong_count(&mutex)), (Ok(0), 1));

                    for _marked in [false, true] {
                        *$guard::begin(lock()) += 1;
                        let error = read(&mutex).unwrap_err();
                        drop(lock());
                        assert_eq!(read(&mutex), Err(error));
                    }
                    $section::finish($guard::begin(lock()));
                    assert_eq!(read(&mutex), Ok(2));
                }
            }

            async fn look_up(table: Arc<RobustMutex<[u8; 2]>>, key: usize) -> Result<u8, Failure> {
                let table = $handle(&table).$inspect().await?;
                yield_now().await;
                Ok(*table.get(key).ok_or("not found")?)
            }

            #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
            async fn a_lookup_that_returns_early_leaves_later_requests_working() {
                for table in both([7, 8]) {
                    let requests =
                        [5, 0, 5, 1].map(|key| tokio::spawn(look_up(table.clone(), key)));
                    let expected = [Err("not found"), Ok(7), Err("not found"), Ok(8)];
                    for (request, expected) in requests.into_iter().zip(expected) {
                        let reply = request.await.unwrap().map_err(|error| error.to_string());
                        assert_eq!(reply, expected.map_err(String::from));
                    }
                    assert_eq!(*table.inspect().await.unwrap(), [7, 8]);
                }
            }

            #[test]
            fn no_way_of_dropping_it_marks_until_begin_starts_a_section_at_its_own_line() {
                for mutex in both(0) {
                    let task = Task::new();
                    let guard = task.finish($handle(&mutex).$inspect()).unwrap();
                    assert_eq!(format!("{guard:?} {guard:>2}"), "0  0");
                    let chosen = task.queue($handle(&mutex).$inspect());
                    drop((guard, chosen));
                    panic_of(|| {
                        let _guard = task.finish($handle(&mutex).$inspect()).unwrap();
                        panic!("while looking")
                    });
                    assert_eq!((read(&mutex), Arc::strong_count(&mutex)), (Ok(0), 1));

                    let task = Task::new();
                    let guard = task.finish($handle(&mutex).$inspect()).unwrap();
                    let waiter = task.queue($handle(&mutex).$inspect());
                    let mut guard = $guard::begin(guard);
                    assert_eq!(task.wakes(), 0);
                    let waiter = task.queue(waiter);
                    *guard += 1;
                    assert_eq!(format!("{guard:?} {guard:>2}"), "1  1");
                    $section::finish(guard);

                    let guard = task.finish(waiter).unwrap();
                    assert_eq!(*guard, 1);
                    let (guard, line) = ($guard::begin(guard), line!());
                    let waiter = task.queue($handle(&mutex).$inspect());
                    drop(guard);
                    let error = task.finish(waiter).unwrap_err();
                    assert!(!error.is_cancelled() && !error.is_panic());
                    let text = error.to_string();
                    assert!(text.ends_with(" was cancelled, or ended without `finish`"));
                    assert_eq!((line_of(error), read(&mutex)), (line, Err(error)));
                }
            }

            /// Moves one unit, and takes the lock with the lower index first.
            async fn transfer(pair: &Pair, from: usize) -> Result<(), Failure> {
                let first = $handle(&pair[0]).$inspect().await?;
                let second = timeout(ms(5), $handle(&pair[1]).$inspect()).await??;
                let guards = [first, second];
                let left = guards[from].checked_sub(1).ok_or("empty")?;
                let mut guards = guards.map($guard::begin);
                *guards[from] = left;
                yield_now().await;
                *guards[1 - from] += 1;
                guards.into_iter().for_each($section::finish);
                Ok(())
            }

            #[tokio::test(start_paused = true)]
            async fn a_transfer_that_gives_up_before_it_begins_marks_neither_account() {
                for pair in accounts() {
                    let busy = pair[1].inspect().await;
                    let error = transfer(&pair, 0).await.unwrap_err();
                    assert!(error.is::<tokio::time::error::Elapsed>());
                    drop(Task::new().queue(Box::pin(transfer(&pair, 0))));
                    drop(busy);
                    assert_eq!(transfer(&pair, 1).await.unwrap_err().to_string(), "empty");
                    transfer(&pair, 0).await.unwrap();
                    assert_eq!(pair.each_ref().map(|account| read(account)), [Ok(1), Ok(1)]);

                    drop(Task::new().queue(Box::pin(transfer(&pair, 0))));
                    assert!(pair.iter().all(|account| read(account).is_err()));
                }
            }

            #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
            async fn transfers_in_both_directions_conserve_the_total() {
                for pair in accounts() {
                    let task = async |pair, from| {
                        for _ in 0..many(50) {
                            _ = transfer(&pair, from).await;
                        }
                    };
                    let tasks: JoinSet<_> = (0..4).map(|n| task(pair.clone(), n % 2)).collect();
                    tasks.join_all().await;
                    assert_eq!(read(&pair[0]).unwrap() + read(&pair[1]).unwrap(), 2);
                }
            }
        }
    };
}

either_guard!(borrowed, InspectGuard, RobustGuard, Arc::as_ref, [lock_for_repair, inspect]);
either_guard! {
    owned, OwnedInspectGuard, OwnedRobustGuard, Arc::clone,
    [lock_owned_for_repair, inspect_owned]
}

#[test]
fn a_change_through_a_shared_reference_is_not_noticed() {
    let (mut mutex, task) = (RobustMutex::new(Cell::new(0)), Task::new());
    task.finish(mutex.inspect()).unwrap().set(1);
    assert_eq!((mutex.interruption(), mutex.into_inner().get()), (None, 1));
}

#[test]
fn each_wait_for_a_guard_can_be_a_branch_of_select() {
    let mutex = Arc::new(RobustMutex::new(0));
    let guard = mutex.try_inspect();
    let (mut inspect, mut repair) = (mutex.inspect(), mutex.lock_for_repair());
    let mut owned_inspect = Arc::clone(&mutex).inspect_owned();
    let mut owned_repair = Arc::clone(&mutex).lock_owned_for_repair();
    let count_branches = async {
        let mut branches = 0;
        loop {
            futures::select! {
                _ = inspect => branches += 1,
                _ = repair => branches += 1,
                _ = owned_inspect => branches += 1,
                _ = owned_repair => branches += 1,
                complete => return branches,
            }
        }
    };
    let count_branches = Task::new().queue(Box::pin(count_branches));
    drop(guard);
    assert_eq!(block_on(count_branches), 4);
}

#[test]
fn try_inspect_marks_nothing_and_tells_a_busy_mutex_from_a_marked_one() {
    for mutex in both(0) {
        assert!(mutex.try_inspect().is_ok());
        assert_eq!(read(&mutex), Ok(0));
        let (guard, line) = (begin(&mutex), line!());
        assert!(mutex.try_inspect().is_err());
        drop(guard);
        let error = mutex.try_inspect().unwrap().unwrap_err();
        assert_eq!((line_of(error), read(&mutex)), (line, Err(error)));
    }
}

#[cfg(feature = "std")]
#[test]
fn threads_take_turns_and_learn_of_an_unfinished_guard_but_blocking_in_a_task_marks_nothing() {
    for mutex in both(0) {
        #[cfg(feature = "tokio")]
        paused_runtime().block_on(async {
            panic_of(|| mutex.blocking_inspect());
            let mutex = Arc::clone(&mutex);
            let elsewhere = move || mutex.blocking_inspect().map(drop);
            assert_eq!(tokio::task::spawn_blocking(elsewhere).await.unwrap(), Ok(()));
        });
        let add = |_| {
            let mut guard = InspectGuard::begin(mutex.blocking_inspect().unwrap());
            *guard += 1;
            RobustGuard::finish(guard);
        };
        thread::scope(|scope| (0..2).for_each(|_| _ = scope.spawn(|| (0..100).for_each(add))));
        let (guard, line) = (begin(&mutex), line!());
        assert_eq!(*guard, 200);
        thread::scope(|scope| {
            scope.spawn(|| assert_eq!(line_of(mutex.blocking_inspect().unwrap_err()), line));
            drop(guard);
        });
    }
}
