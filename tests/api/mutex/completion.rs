//! `run_to_completion`.

use futures::future::Ready;
use tracing::{Instrument, Span};

use crate::prelude::*;

async fn three_steps(mut count: OwnedMutexGuard<u8>) -> u8 {
    for _ in 0..3 {
        sleep(ms(10)).await;
        *count += 1;
    }
    *count
}

#[tokio::test(start_paused = true)]
async fn a_section_finishes_wherever_its_caller_is_dropped_but_a_cancelled_wait_starts_none() {
    for (patience, result) in [(0, None), (5, None), (15, None), (25, None), (35, Some(Ok(3)))] {
        let mutex = Arc::new(Mutex::new(0));
        let call = timeout(ms(patience), Arc::clone(&mutex).run_to_completion(three_steps));
        assert_eq!(call.await.ok(), result);
        let guard = mutex.lock().await;
        assert_eq!(*guard, 3);
        assert!(timeout(ms(5), Arc::clone(&mutex).run_to_completion(three_steps)).await.is_err());
        drop(guard);
        sleep(ms(100)).await;
        assert_eq!(*mutex.try_lock().unwrap(), 3);
    }
}

#[tokio::test]
async fn a_panic_reaches_the_caller_and_releases_the_lock() {
    let mutex = Arc::new(Mutex::new(0));
    let call = Arc::clone(&mutex).run_to_completion(async |_guard| panic!("in the section"));
    let panic = tokio::spawn(call).await.map(|_: Result<(), _>| ()).unwrap_err().into_panic();
    assert_eq!(panic.downcast_ref(), Some(&"in the section"));
    assert!(mutex.try_lock().is_ok());
    let call = Arc::clone(&mutex).run_to_completion(|_| -> Ready<()> { panic!("in the closure") });
    assert!(tokio::spawn(call).await.unwrap_err().is_panic() && mutex.try_lock().is_ok());
}

#[test]
fn a_shutdown_interrupts_the_section_unless_the_mutex_is_locked_once_more_first() {
    let (runtime, mutex) = (paused_runtime(), Arc::new(Mutex::new(0)));
    let (mut call, line) = (Box::pin(Arc::clone(&mutex).run_to_completion(three_steps)), line!());
    assert!(runtime.block_on(async { timeout(ms(15), &mut call).await }).is_err());
    drop(runtime);
    let error = Task::new().finish(call).unwrap_err();
    assert_eq!((error.is_cancelled(), error.location().line()), (true, line));
    assert_eq!(*mutex.try_lock().unwrap(), 1);

    for (locks_again, count) in [(false, 2), (true, 5)] {
        paused_runtime().block_on(async {
            assert!(timeout(ms(15), mutex.clone().run_to_completion(three_steps)).await.is_err());
            if locks_again {
                drop(mutex.lock().await);
            }
        });
        assert_eq!(*mutex.try_lock().unwrap(), count);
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
