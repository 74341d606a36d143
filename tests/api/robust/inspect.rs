//! Looking at the data of a `RobustMutex`, and beginning a section afterwards.

use std::cell::Cell;
use std::error::Error;
use std::sync::Arc;

use abortable_mutex::{
    InspectGuard, OwnedInspectGuard, OwnedRobustGuard, RobustGuard, RobustMutex,
};
use tokio::task::{JoinSet, yield_now};
use tokio::time::timeout;

use super::{both, read};
use crate::task::Task;
use crate::{ms, panic_of};

type Failure = Box<dyn Error + Send + Sync>;

macro_rules! either_guard {
    ($name:ident, $guard:ident, $section:ident, $inspect:path, $handle:expr) => {
        mod $name {
            use super::*;

            async fn look_up(table: Arc<RobustMutex<[u8; 2]>>, key: usize) -> Result<u8, Failure> {
                let table = $inspect($handle(&table)).await?;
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
                    assert_eq!(table.update(|table| *table).await, Ok([7, 8]));
                }
            }

            #[test]
            fn the_guard_excludes_others_and_no_way_of_dropping_it_marks() {
                for mutex in both(1) {
                    let task = Task::new();
                    let guard = task.finish($inspect($handle(&mutex))).unwrap();
                    assert_eq!(format!("{guard:?} {guard:>2}"), "1  1");
                    let chosen = task.queue($inspect($handle(&mutex)));
                    drop((guard, chosen));
                    panic_of(|| {
                        let _guard = task.finish($inspect($handle(&mutex))).unwrap();
                        panic!("while looking")
                    });
                    assert_eq!(read(&mutex), Ok(1));
                    assert_eq!(Arc::strong_count(&mutex), 1);
                }
            }

            #[test]
            fn begin_keeps_the_lock_and_starts_a_section_at_its_own_line() {
                for mutex in both(0) {
                    let task = Task::new();
                    let guard = task.finish($inspect($handle(&mutex))).unwrap();
                    let waiter = task.queue($inspect($handle(&mutex)));
                    let mut guard = $guard::begin(guard);
                    assert_eq!((task.wakes(), $section::interruption(&guard)), (0, None));
                    let waiter = task.queue(waiter);
                    *guard += 1;
                    $section::finish(guard);

                    let guard = task.finish(waiter).unwrap();
                    assert_eq!(*guard, 1);
                    let (guard, line) = ($guard::begin(guard), line!());
                    drop(guard);
                    let error = task.finish($inspect($handle(&mutex))).unwrap_err();
                    assert_eq!((error.location().file(), error.location().line()), (file!(), line));
                    assert_eq!(read(&mutex), Err(error));
                }
            }

            /// Moves one unit, and takes the lock with the lower index first.
            async fn transfer(
                pair: &[Arc<RobustMutex<u8>>; 2],
                from: usize,
            ) -> Result<(), Failure> {
                let first = $inspect($handle(&pair[0])).await?;
                let second = timeout(ms(5), $inspect($handle(&pair[1]))).await??;
                let guards = [first, second];
                let left = guards[from].checked_sub(1).ok_or("empty")?;
                let mut guards = guards.map($guard::begin);
                *guards[from] = left;
                yield_now().await;
                *guards[1 - from] += 1;
                guards.into_iter().for_each($section::finish);
                Ok(())
            }

            fn pairs() -> impl Iterator<Item = [Arc<RobustMutex<u8>>; 2]> {
                both(2).into_iter().zip(both(0)).map(Into::into)
            }

            #[tokio::test(start_paused = true)]
            async fn a_transfer_that_gives_up_before_it_begins_marks_neither_account() {
                for pair in pairs() {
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
                for pair in pairs() {
                    let task = async |pair, from| {
                        for _ in 0..if cfg!(miri) { 3 } else { 50 } {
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

either_guard!(borrowed, InspectGuard, RobustGuard, RobustMutex::inspect, Arc::as_ref);
either_guard!(owned, OwnedInspectGuard, OwnedRobustGuard, RobustMutex::inspect_owned, Arc::clone);

#[test]
fn a_change_through_a_shared_reference_is_not_noticed() {
    let (mut mutex, task) = (RobustMutex::new(Cell::new(0)), Task::new());
    task.finish(mutex.inspect()).unwrap().set(1);
    assert_eq!((mutex.interruption(), mutex.into_inner().get()), (None, 1));
}
