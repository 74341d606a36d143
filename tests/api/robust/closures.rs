//! `update` and `run_fallible`, and waits that are dropped.

use super::*;

#[test]
fn a_panic_in_an_update_marks_and_the_next_closure_does_not_run() {
    for mutex in both(0) {
        Task::new().finish(Box::pin(mutex.update(|data| *data = 1))).unwrap();
        let (update, line) = (Box::pin(mutex.update(|_| panic!("midway"))), line!());
        assert_eq!(panic_of(|| Task::new().finish(update)), "midway");
        let error = Task::new().finish(Box::pin(mutex.update(|data| *data = 9))).unwrap_err();
        assert!(error.is_panic() && line_of(error) == line);
        assert_eq!(Arc::into_inner(mutex).unwrap().into_inner(), 1);
    }
}

#[test]
fn a_wait_dropped_before_or_after_its_turn_comes_marks_nothing() {
    for mutex in both(0) {
        let (task, add) = (Task::new(), || Box::pin(mutex.update(|data| *data += 1)));
        let holder = task.queue(Box::pin(mutex.run(async |_| pending!())));
        let (early, late, kept) = (task.queue(add()), task.queue(add()), task.queue(add()));
        drop(task.queue(Box::pin(mutex.run(three_awaits))));
        drop((task.queue(Box::pin(mutex.repair(three_awaits))), early));
        assert_eq!(task.finish(holder), Ok(()));
        drop(late);
        assert_eq!((task.finish(kept), read(&mutex)), (Ok(()), Ok(1)));
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn under_cancellation_it_counts_exactly_the_calls_that_returned() {
    for mutex in both(0_usize) {
        let task = async |mutex: Arc<RobustMutex<usize>>| {
            let mut returned = 0;
            for _ in 0..many(300) {
                let outcome = mutex.update(|count| *count += 1).now_or_never();
                returned += outcome.map(Result::unwrap).iter().count();
                let _guard = mutex.inspect().await.unwrap();
                yield_now().await;
            }
            returned
        };
        let tasks: JoinSet<_> = (0..3).map(|_| task(Arc::clone(&mutex))).collect();
        let returned = tasks.join_all().await.into_iter().sum();
        assert_eq!(*mutex.inspect().await.unwrap(), returned);
    }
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
    for accounts in both([10, 0]) {
        let line = line!() + 2;
        let transfer = |backend: Result<(), Refusal>| {
            accounts.run_fallible(async move |accounts| {
                accounts[0] -= 3;
                yield_now().await;
                backend?;
                accounts[1] += 3;
                Ok(accounts[1])
            })
        };
        assert_eq!(transfer(Ok(())).await, Ok(3));
        assert_eq!(transfer(Err(Refusal::Backend)).await, Err(Refusal::Backend));

        let mark = accounts.inspect().await.unwrap_err();
        assert!(!mark.is_cancelled() && !mark.is_panic());
        assert!(mark.to_string().ends_with(" returned an error"));
        assert_eq!(line_of(mark), line);
        assert_eq!(transfer(Ok(())).await, Err(Refusal::Marked(mark)));
        #[cfg(feature = "std")]
        {
            // Callers retry the kind `Interrupted` at once.
            let error = std::io::Error::from(mark);
            assert_eq!(
                (error.kind(), error.downcast().ok()),
                (std::io::ErrorKind::Other, Some(mark))
            );
        }
        accounts.repair(async |_| ()).await;
        assert_eq!(*accounts.inspect().await.unwrap(), [4, 3]);

        drop(Task::new().queue(Box::pin(transfer(Ok(())))));
        assert!(accounts.inspect().await.unwrap_err().to_string().ends_with(" was cancelled"));
    }
}
