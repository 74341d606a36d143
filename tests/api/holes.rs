//! Small programs that look right, and that the API has to refuse or to answer well.

use std::sync::Arc;

use abortable_mutex::{Interrupted, Mutex, OwnedMappedMutexGuard, OwnedMutexGuard, RobustMutex};

/// `tests/compile_fail.md` has the programs that these two refuse.
#[test]
fn remap_narrows_an_owned_guard_and_keeps_the_lock() {
    let mutex = Arc::new(Mutex::new((0, vec![1, 2, 3])));
    let list = OwnedMutexGuard::map(mutex.clone().try_lock_owned().unwrap(), |all| &mut all.1);
    let tail = OwnedMappedMutexGuard::remap(list, |list| &mut list[1..]);
    let tail = OwnedMappedMutexGuard::try_remap(tail, |tail| tail.get_mut(2)).unwrap_err();
    let mut last = OwnedMappedMutexGuard::try_remap(tail, |tail| tail.last_mut()).unwrap();
    *last = 4;
    assert!(mutex.try_lock().is_err());
    drop(last);
    assert_eq!(mutex.try_lock().unwrap().1, [1, 2, 4]);
}

#[derive(Debug, PartialEq)]
enum Refusal {
    Backend,
    Marked(Interrupted),
}

impl From<Interrupted> for Refusal {
    fn from(mark: Interrupted) -> Self {
        Self::Marked(mark)
    }
}

#[tokio::test]
async fn an_error_from_a_fallible_section_marks_the_mutex() {
    for accounts in [RobustMutex::new([10, 0]), RobustMutex::barging([10, 0])] {
        let line = line!() + 2;
        let transfer = |backend: Result<(), Refusal>| {
            accounts.run_fallible(async move |accounts| {
                accounts[0] -= 3;
                tokio::task::yield_now().await;
                backend?;
                accounts[1] += 3;
                Ok(accounts[1])
            })
        };
        assert_eq!(transfer(Ok(())).await, Ok(3));
        assert_eq!(transfer(Err(Refusal::Backend)).await, Err(Refusal::Backend));

        let mark = accounts.inspect().await.unwrap_err();
        assert!(mark.is_cancelled() && mark.to_string().ends_with(" returned an error"));
        assert_eq!(mark.location().line(), line);
        assert_eq!(transfer(Ok(())).await, Err(Refusal::Marked(mark)));
        assert_eq!(accounts.repair(async |accounts| *accounts).await, [4, 3]);

        let mut cancelled = Box::pin(transfer(Ok(())));
        assert!(futures::poll!(&mut cancelled).is_pending());
        drop(cancelled);
        assert!(accounts.inspect().await.unwrap_err().to_string().ends_with(" was cancelled"));
    }
}

#[tokio::test]
async fn lines_written_for_a_plain_mutex_mark_a_robust_one_and_their_replacements_do_not() {
    let mut counts: [_; 3] = std::array::from_fn(|_| RobustMutex::new(0));
    *counts[0].lock().await.unwrap() += 1;
    assert!(counts[1].try_lock().is_ok());
    counts[2].update(|n| *n += 1).await.unwrap();
    assert!(counts[2].inspect().await.is_ok());
    assert_eq!(counts.each_mut().map(|count| count.interruption().is_some()), [true, true, false]);
}

#[cfg(feature = "std")]
#[test]
fn an_interruption_is_not_an_io_error_that_callers_retry() {
    let mut mutex = RobustMutex::new(());
    drop(mutex.try_lock());
    let mark = mutex.interruption().unwrap();
    let error = std::io::Error::from(mark);
    assert_eq!(error.kind(), std::io::ErrorKind::Other);
    assert_eq!(error.downcast::<Interrupted>().unwrap(), mark);
}

#[cfg(feature = "tokio")]
#[tokio::test]
async fn a_deadline_that_has_passed_fails_at_the_first_poll_on_the_real_clock() {
    use tokio::time::{Duration, Instant};

    let task = helpers::task::Task::new();
    for mutex in helpers::CONSTRUCTORS.map(|new| Arc::new(new(()))) {
        let _guard = mutex.lock().await;
        assert!(task.finish(Box::pin(mutex.lock_timeout(Duration::ZERO))).is_err());
        assert!(task.finish(Box::pin(mutex.lock_timeout_at(Instant::now()))).is_err());
        assert!(task.finish(Box::pin(mutex.clone().lock_timeout_owned(Duration::ZERO))).is_err());
    }
}
