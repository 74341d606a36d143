//! `Mutex::transaction`.

use std::rc::Rc;

use super::*;

fn mutexes_of<T: Clone>(data: T) -> [Mutex<T>; 2] {
    [Mutex::new(data.clone()), Mutex::barging(data)]
}

async fn three_steps(data: &mut u8) -> Result<u8, ()> {
    three_awaits(data).await;
    Ok(*data)
}

#[test]
fn a_cancel_at_any_await_changes_nothing_and_the_next_caller_carries_on() {
    for polls in 1..=4 {
        for mutex in mutexes_of(0) {
            let task = Task::new();
            let mut change = task.queue(Box::pin(mutex.transaction(three_steps)));
            let next = task.queue(mutex.lock());
            for _ in 1..polls {
                _ = task.poll(&mut change);
            }
            drop(change);
            assert_eq!(*task.finish(next), if polls == 4 { 10 } else { 0 });
        }
    }
}

#[test]
fn only_ok_replaces_the_data() {
    for mutex in mutexes_of(0) {
        let add = |ending: fn() -> Result<u8, u8>| {
            block_on(mutex.transaction(async |count| {
                *count += 1;
                ending()
            }))
        };
        assert_eq!(add(|| Err(7)), Err(7));
        assert_eq!(panic_of(|| add(|| panic!("midway"))), "midway");
        assert_eq!(*mutex.try_lock().unwrap(), 0);
        assert_eq!(add(|| Ok(8)), Ok(8));
        assert_eq!(*mutex.try_lock().unwrap(), 1);
    }
}

#[test]
fn a_panic_in_the_clone_keeps_the_old_value_and_one_in_its_destructor_keeps_the_new() {
    #[derive(Debug, PartialEq)]
    enum Value {
        PanicsWhenCloned,
        PanicsWhenDropped,
        New,
    }

    impl Clone for Value {
        fn clone(&self) -> Self {
            assert!(!matches!(self, Self::PanicsWhenCloned), "cloned");
            Self::New
        }
    }

    impl Drop for Value {
        fn drop(&mut self) {
            assert!(!matches!(self, Self::PanicsWhenDropped), "dropped");
        }
    }

    for (old, message, left) in [
        (Value::PanicsWhenCloned, "cloned", Value::PanicsWhenCloned),
        (Value::PanicsWhenDropped, "dropped", Value::New),
    ] {
        let mutex = Mutex::new(old);
        assert_eq!(panic_of(|| block_on(mutex.transaction(async |_| Ok::<_, ()>(())))), message);
        assert_eq!(*mutex.try_lock().unwrap(), left);
    }
}

#[test]
fn a_change_to_what_the_clone_shares_is_not_undone() {
    let mutex = Mutex::new(Arc::new(AtomicUsize::new(0)));
    let change = mutex.transaction(async |count| Err::<(), _>(count.fetch_add(1, SeqCst)));
    assert_eq!(block_on(change), Err(0));
    assert_eq!(mutex.into_inner().load(SeqCst), 1);
}

#[test]
fn neither_the_data_nor_the_closure_has_to_be_send() {
    let (mutex, step) = (Mutex::new(Rc::new(1)), Rc::new(2));
    let change = mutex.transaction(async |number| {
        *Rc::make_mut(number) += *step;
        Ok::<_, ()>(())
    });
    assert_eq!(block_on(change), Ok(()));
    assert_eq!(*mutex.into_inner(), 3);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn under_cancellation_the_data_has_exactly_the_changes_that_returned_ok() {
    // A `Cell`, because data that is not `Sync` must be usable in a task.
    for mutex in mutexes_of([Cell::new(0), Cell::new(0)]).map(Arc::new) {
        let task = async |mutex: Arc<Mutex<[Cell<usize>; 2]>>| {
            let mut done = 0;
            for round in 0..many(300) {
                let change = mutex.transaction(async |[first, second]| {
                    *first.get_mut() += 1;
                    yield_now().await;
                    if round % 3 == 0 {
                        return Err(());
                    }
                    *second.get_mut() += 1;
                    Ok(())
                });
                let result =
                    if round % 2 == 0 { change.now_or_never() } else { Some(change.await) };
                done += usize::from(result == Some(Ok(())));
            }
            done
        };
        let tasks: JoinSet<_> = (0..3).map(|_| task(Arc::clone(&mutex))).collect();
        let done: usize = tasks.join_all().await.into_iter().sum();
        assert!(done > 0);
        assert_eq!(*mutex.lock().await, [Cell::new(done), Cell::new(done)]);
    }
}
