//! `RobustMutex::run_to_completion`. What it shares with the mutex's is tested with that.

use super::*;

#[derive(Clone, Copy, PartialEq)]
enum Exit {
    Refuses,
    PanicsBeforeBegin,
    Finishes,
    ReturnsEarly,
    Panics,
}

async fn section(count: OwnedInspectGuard<u8>, exit: Exit) -> Exit {
    sleep(ms(10)).await;
    assert!(exit != Exit::PanicsBeforeBegin, "before begin");
    if exit == Exit::Refuses {
        return exit;
    }
    let mut count = OwnedInspectGuard::begin(count);
    *count += 1;
    sleep(ms(10)).await;
    assert!(exit != Exit::Panics, "after begin");
    if exit == Exit::Finishes {
        OwnedRobustGuard::finish(count);
    }
    exit
}

#[tokio::test(start_paused = true)]
async fn only_leaving_between_begin_and_finish_marks_whenever_the_caller_goes() {
    // An error says whether the mark tells of a panic.
    let cases = [
        (Exit::Refuses, Ok(0)),
        (Exit::PanicsBeforeBegin, Ok(0)),
        (Exit::Finishes, Ok(1)),
        (Exit::ReturnsEarly, Err(false)),
        (Exit::Panics, Err(true)),
    ];
    for ((exit, expected), patience) in pairs(cases, [5, 15, 100]) {
        for mutex in both(0) {
            let call = Arc::clone(&mutex).run_to_completion(move |count| section(count, exit));
            let result = tokio::spawn(timeout(ms(patience), call)).await;
            match result {
                Ok(Ok(output)) => assert!(output == Ok(exit)),
                Ok(Err(_elapsed)) => assert!(patience < 100),
                Err(_panic) => assert!(matches!(exit, Exit::PanicsBeforeBegin | Exit::Panics)),
            }
            let left = mutex.inspect().await.map(|count| *count);
            assert_eq!(left.map_err(|mark| mark.is_panic()), expected);
            assert!(!left.is_err_and(|mark| mark.is_cancelled()));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_closure_is_not_called_after_a_cancelled_wait_or_on_a_marked_mutex() {
    for mutex in both(0) {
        let was_called = Arc::new(AtomicBool::new(false));
        let call = || {
            let was_called = Arc::clone(&was_called);
            Arc::clone(&mutex).run_to_completion(async move |_| was_called.store(true, SeqCst))
        };
        let guard = begin(&mutex);
        assert!(timeout(ms(5), call()).await.is_err());
        drop(guard);
        assert_eq!(call().await, Err(read(&mutex).unwrap_err()));
        sleep(ms(5)).await;
        assert!(!was_called.load(SeqCst));
    }
}

#[test]
fn a_shutdown_marks_the_mutex_only_after_begin() {
    for (stops_at, is_marked) in [(5, false), (15, true)] {
        for mutex in both(0) {
            let call = Arc::clone(&mutex).run_to_completion(|it| section(it, Exit::Finishes));
            let mut call = Box::pin(call);
            paused_runtime().block_on(async { _ = timeout(ms(stops_at), &mut call).await });
            assert!(Task::new().finish(call).is_err_and(|error| error.is_cancelled()));
            assert_eq!(read(&mutex).is_err(), is_marked);
        }
    }
}
