//! `RobustMutex::update`.

use std::borrow::Cow;
use std::fmt::Debug;
use std::sync::Arc;

use abortable_mutex::{InspectGuard, RobustGuard, RobustMutex};
use futures::FutureExt;
use tokio::task::{JoinSet, yield_now};

use super::{both, read};
use crate::panic_of;
use crate::task::Task;

#[test]
fn a_closure_that_returns_has_finished_even_with_an_error() {
    for mutex in both(0) {
        let update = mutex.update(|data| {
            *data += 1;
            Err::<(), _>("its own")
        });
        assert_eq!(Task::new().finish(Box::pin(update)), Ok(Err("its own")));
        assert_eq!(read(&mutex), Ok(1));
    }
}

#[test]
fn a_panic_marks_and_the_next_closure_does_not_run() {
    for mutex in both(0) {
        let (update, line) = (Box::pin(mutex.update(|_| panic!("midway"))), line!());
        assert_eq!(panic_of(|| Task::new().finish(update)), "midway");
        let error = Task::new().finish(Box::pin(mutex.update(|data| *data = 9))).unwrap_err();
        assert!(error.is_panic());
        assert_eq!((error.location().file(), error.location().line()), (file!(), line));
        assert_eq!(Arc::into_inner(mutex).unwrap().into_inner(), 0);
    }
}

#[test]
fn a_wait_that_is_dropped_before_or_after_its_turn_comes_does_nothing() {
    for mutex in both(0) {
        let (task, add) = (Task::new(), || Box::pin(mutex.update(|data| *data += 1)));
        let guard = task.finish(mutex.inspect());
        let (early, late, kept) = (task.queue(add()), task.queue(add()), task.queue(add()));
        drop((early, guard, late));
        assert_eq!(task.finish(kept), Ok(()));
        assert_eq!(read(&mutex), Ok(1));
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn under_cancellation_it_counts_exactly_the_calls_that_returned() {
    for mutex in both(0_usize) {
        let task = async |mutex: Arc<RobustMutex<usize>>| {
            let mut returned = 0;
            for _ in 0..if cfg!(miri) { 5 } else { 300 } {
                let outcome = mutex.update(|count| *count += 1).now_or_never();
                returned += outcome.map(Result::unwrap).iter().count();
                let _guard = mutex.inspect().await.unwrap();
                yield_now().await;
            }
            returned
        };
        let tasks: JoinSet<_> = (0..3).map(|_| task(Arc::clone(&mutex))).collect();
        let returned = tasks.join_all().await.into_iter().sum();
        assert_eq!(mutex.update(|count| *count).await, Ok(returned));
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn it_and_inspect_can_be_spawned_on_data_whose_type_has_a_lifetime() {
    // Not a generic function, which would hide the lifetime from the compiler.
    macro_rules! spawned {
        ($type:ty, $mutex:expr, $shown:expr) => {
            let mutex: Arc<RobustMutex<$type>> = Arc::new($mutex);
            let task = tokio::spawn(async move {
                let guard = mutex.inspect().await?;
                yield_now().await;
                RobustGuard::finish(InspectGuard::begin(guard));
                drop(tokio::spawn(Arc::clone(&mutex).inspect_owned()).await.unwrap()?);
                let mut shown = String::new();
                mutex.update(|data| shown = format!("{data:?}")).await.map(|()| shown)
            });
            assert_eq!(task.await.unwrap().unwrap(), $shown);
        };
    }
    spawned!(Box<dyn Debug + Send>, RobustMutex::new(Box::new(1)), "1");
    spawned!(dyn Debug + Send, RobustMutex::new(2), "2");
    spawned!(Vec<&'static str>, RobustMutex::new(vec!["a"]), r#"["a"]"#);
    spawned!(Cow<'static, str>, RobustMutex::barging("b".into()), r#""b""#);
}
