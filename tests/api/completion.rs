//! `run_to_completion`.

use std::sync::Arc;

use abortable_mutex::{Mutex, OwnedMutexGuard};
use tokio::runtime::Builder;
use tokio::time::{sleep, timeout};
use tracing::{Instrument, Span};

use crate::ms;
use crate::task::Task;

async fn three_steps(mut count: OwnedMutexGuard<u8>) -> u8 {
    for _ in 0..3 {
        sleep(ms(10)).await;
        *count += 1;
    }
    *count
}

#[tokio::test(start_paused = true)]
async fn a_section_finishes_whichever_await_its_caller_is_dropped_at() {
    for (patience, result) in [(0, None), (5, None), (15, None), (25, None), (35, Some(Ok(3)))] {
        let mutex = Arc::new(Mutex::new(0));
        let call = timeout(ms(patience), Arc::clone(&mutex).run_to_completion(three_steps));
        assert_eq!(call.await.ok(), result);
        assert_eq!(*mutex.lock().await, 3);
    }
}

#[tokio::test(start_paused = true)]
async fn a_cancelled_wait_never_starts_its_section() {
    let mutex = Arc::new(Mutex::new(0));
    let guard = mutex.lock().await;
    assert!(timeout(ms(5), Arc::clone(&mutex).run_to_completion(three_steps)).await.is_err());
    drop(guard);
    sleep(ms(100)).await;
    assert_eq!(*mutex.try_lock().unwrap(), 0);
}

#[tokio::test]
async fn a_panic_reaches_the_caller_and_releases_the_lock() {
    let mutex = Arc::new(Mutex::new(0));
    let call = Arc::clone(&mutex).run_to_completion(async |_guard| panic!("in the section"));
    let panic = tokio::spawn(call).await.map(|_: Result<(), _>| ()).unwrap_err().into_panic();
    assert_eq!(panic.downcast_ref(), Some(&"in the section"));
    assert!(mutex.try_lock().is_ok());
}

#[test]
fn a_shutdown_interrupts_the_section_and_releases_the_lock() {
    let runtime = Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
    let mutex = Arc::new(Mutex::new(0));
    let (mut call, line) = (Box::pin(Arc::clone(&mutex).run_to_completion(three_steps)), line!());
    assert!(runtime.block_on(async { timeout(ms(15), &mut call).await }).is_err());
    drop(runtime);
    let error = Task::new().finish(call).unwrap_err();
    assert!(error.is_cancelled());
    assert_eq!(error.location().line(), line);
    assert_eq!(*mutex.try_lock().unwrap(), 1);
}

#[test]
fn locking_once_more_inside_block_on_lets_the_section_finish() {
    for locks_again in [false, true] {
        let runtime = Builder::new_current_thread().enable_time().start_paused(true).build();
        let (runtime, mutex) = (runtime.unwrap(), Arc::new(Mutex::new(0)));
        runtime.block_on(async {
            let call = Arc::clone(&mutex).run_to_completion(three_steps);
            assert!(timeout(ms(15), call).await.is_err());
            if locks_again {
                drop(mutex.lock().await);
            }
        });
        drop(runtime);
        assert_eq!(*mutex.try_lock().unwrap(), if locks_again { 3 } else { 1 });
    }
}

#[tokio::test]
async fn the_closure_sees_the_callers_span_and_task_locals() {
    tokio::task_local!(static REQUEST: u8);
    let _subscriber = tracing::subscriber::set_default(tracing_subscriber::registry());
    let span = tracing::info_span!("caller");
    let call = Arc::new(Mutex::new(())).run_to_completion(|_| {
        let request = REQUEST.get();
        async move { (request, Span::current().id()) }.in_current_span()
    });
    let seen = REQUEST.scope(7, call).instrument(span.clone()).await;
    assert_eq!(seen, Ok((7, Some(span.id().unwrap()))));
}

#[tokio::test]
async fn a_panic_in_the_closure_itself_releases_the_lock() {
    let mutex = Arc::new(Mutex::new(0));
    let call = Arc::clone(&mutex).run_to_completion(|guard| {
        assert_eq!(*guard, 1, "in the closure");
        three_steps(guard)
    });
    assert!(tokio::spawn(call).await.unwrap_err().is_panic());
    assert!(mutex.try_lock().is_ok());
}
