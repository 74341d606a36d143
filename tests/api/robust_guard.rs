//! The guard form of a `RobustMutex` section.

use std::borrow::Cow;
use std::fmt::Debug;
use std::sync::Arc;

use abortable_mutex::{Interrupted, OwnedRobustGuard, RobustGuard, RobustMutex};
use tokio::time::timeout;

use crate::robust::read;
use crate::task::Task;
use crate::{ms, panic_of};

macro_rules! either_guard {
    ($name:ident, $guard:ident, $lock:path, $repair:path, $handle:expr) => {
        mod $name {
            use super::*;

            #[test]
            fn only_finish_ends_a_section_cleanly() {
                let (mutex, task) = (Arc::new(RobustMutex::new(0)), Task::new());
                let mut guard = task.finish($lock($handle(&mutex))).unwrap();
                *guard += 1;
                assert_eq!(format!("{guard:?} {guard:>2}"), "1  1");
                $guard::finish(guard);
                assert_eq!(read(&mutex), Ok(1));

                let (lock, at) = ($lock($handle(&mutex)), std::panic::Location::caller());
                let waiter = (task.finish(lock), task.queue($lock($handle(&mutex)))).1;
                let error = task.finish(waiter).unwrap_err();
                assert!(error.is_cancelled() && !error.is_panic());
                assert_eq!(
                    (error.location().file(), error.location().line()),
                    (file!(), at.line())
                );
                assert!(error.to_string().ends_with(" was cancelled, or ended without `finish`"));
                assert_eq!(read(&mutex), Err(error));
            }

            #[test]
            fn only_a_finished_repair_clears_the_mark() {
                let (mutex, task) = (Arc::new(RobustMutex::new(0)), Task::new());
                for _marked in [false, true] {
                    *task.finish($repair($handle(&mutex))) += 1;
                    assert!(read(&mutex).is_err());
                }
                $guard::finish(task.finish($repair($handle(&mutex))));
                assert_eq!(read(&mutex), Ok(2));
            }

            #[tokio::test(start_paused = true)]
            async fn a_cancelled_wait_marks_nothing() {
                let mutex = Arc::new(RobustMutex::new(0));
                let guard = $lock($handle(&mutex)).await.unwrap();
                assert!(timeout(ms(1), $lock($handle(&mutex))).await.is_err());
                let chosen = Task::new().queue($repair($handle(&mutex)));
                $guard::finish(guard);
                drop(chosen);
                assert_eq!(read(&mutex), Ok(0));
                assert_eq!(Arc::strong_count(&mutex), 1);
            }
        }
    };
}

either_guard!(borrowed, RobustGuard, RobustMutex::lock, RobustMutex::lock_for_repair, Arc::as_ref);
either_guard!(
    owned,
    OwnedRobustGuard,
    RobustMutex::lock_owned,
    RobustMutex::lock_owned_for_repair,
    Arc::clone
);

#[test]
fn a_panic_is_blamed_only_on_a_section_that_began_before_it() {
    struct LocksAsItDrops<'a>(&'a RobustMutex<u8>);

    impl Drop for LocksAsItDrops<'_> {
        fn drop(&mut self) {
            drop(Task::new().finish(self.0.lock_for_repair()));
        }
    }

    let mutex = RobustMutex::new(0);
    panic_of(|| {
        let _guard = Task::new().finish(mutex.lock());
        panic!("in the section")
    });
    assert_eq!(read(&mutex).unwrap_err().is_panic(), cfg!(feature = "std"));
    panic_of(|| {
        let _later = LocksAsItDrops(&mutex);
        panic!("before the section")
    });
    assert!(read(&mutex).unwrap_err().is_cancelled());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_task_may_hold_it_on_data_whose_type_has_a_lifetime() {
    // Not a generic function, which would hide the lifetime from the compiler.
    macro_rules! spawned {
        ($type:ty, $mutex:expr, $shown:expr) => {
            let mutex: Arc<RobustMutex<$type>> = Arc::new($mutex);
            let task = tokio::spawn(async move {
                let guard = mutex.lock().await?;
                tokio::task::yield_now().await;
                RobustGuard::finish(guard);
                RobustGuard::finish(mutex.lock_for_repair().await);
                OwnedRobustGuard::finish(Arc::clone(&mutex).lock_owned_for_repair().await);
                let guard = mutex.lock_owned().await?;
                tokio::task::yield_now().await;
                Ok::<String, Interrupted>(format!("{guard:?}"))
            });
            assert_eq!(task.await.unwrap().unwrap(), $shown);
        };
    }
    spawned!(Box<dyn Debug + Send>, RobustMutex::new(Box::new(1)), "1");
    spawned!(dyn Debug + Send, RobustMutex::new(2), "2");
    spawned!(Vec<&'static str>, RobustMutex::new(vec!["a"]), r#"["a"]"#);
    spawned!(Cow<'static, str>, RobustMutex::barging("b".into()), r#""b""#);
}
