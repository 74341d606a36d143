//! `RobustMutex`.

mod inspect;
mod repair;
mod sync;
mod update;

use std::sync::Arc;

use abortable_mutex::{Interrupted, RobustMutex};
use futures::pending;

use crate::panic_of;
use crate::task::Task;

/// Both kinds of mutex.
fn both<T: Clone>(data: T) -> [Arc<RobustMutex<T>>; 2] {
    [RobustMutex::new(data.clone()), RobustMutex::barging(data)].map(Arc::new)
}

pub fn read(mutex: &RobustMutex<u8>) -> Result<u8, Interrupted> {
    Task::new().finish(Box::pin(mutex.run(async |data| *data)))
}

async fn three_awaits(data: &mut u8) {
    for _ in 0..3 {
        *data += 1;
        pending!();
    }
    *data = 10;
}

#[test]
fn a_section_cancelled_at_each_await_in_turn_is_reported() {
    for polls in 0..=4 {
        let (mut mutex, task) = (RobustMutex::new(0), Task::new());
        let (mut section, line) = (Box::pin(mutex.run(three_awaits)), line!());
        (0..polls).for_each(|_| _ = task.poll(&mut section));
        drop(section);
        match polls {
            0 => assert_eq!(read(&mutex), Ok(0)),
            4 => assert_eq!(read(&mutex), Ok(10)),
            _ => {
                let error = read(&mutex).unwrap_err();
                assert!(error.is_cancelled() && !error.is_panic());
                assert_eq!((error.location().file(), error.location().line()), (file!(), line));
                let at = error.location();
                let expected = format!("the critical section started at {at} was cancelled");
                assert_eq!(error.to_string(), expected);

                assert_eq!(*mutex.get_mut(), polls);
                let refused = task.finish(Box::pin(mutex.run(async |data| *data = 99)));
                assert_eq!(refused, Err(error));
                assert_eq!(mutex.into_inner(), polls);
            }
        }
    }
}

#[test]
fn a_panic_is_reported_wherever_it_comes() {
    let (mutex, task) = (RobustMutex::new(0), Task::new());
    let check = || {
        let error = read(&mutex).unwrap_err();
        assert!(error.is_panic() && !error.is_cancelled());
        assert!(error.to_string().ends_with(" panicked"));
        task.finish(Box::pin(mutex.repair(async |_| ())));
    };
    panic_of(|| task.finish(Box::pin(mutex.run(async |_| panic!("at once")))));
    check();
    let later = task.queue(Box::pin(mutex.run(async |_| {
        pending!();
        panic!("after an await")
    })));
    panic_of(|| task.finish(later));
    check();
}

#[test]
fn a_section_dropped_by_an_unrelated_panic_was_cancelled() {
    let (mutex, task) = (RobustMutex::new(0), Task::new());
    panic_of(|| {
        let _section = task.queue(Box::pin(mutex.run(three_awaits)));
        panic!("elsewhere")
    });
    assert!(read(&mutex).unwrap_err().is_cancelled());
}

#[test]
fn a_cancelled_waiter_and_a_sections_own_error_mark_nothing() {
    let (mutex, task) = (RobustMutex::new(0), Task::new());
    let holder = task.queue(Box::pin(mutex.run(async |_| {
        pending!();
        Err::<(), _>("its own")
    })));
    drop(task.queue(Box::pin(mutex.run(three_awaits))));
    drop(task.queue(Box::pin(mutex.repair(three_awaits))));
    assert_eq!(task.finish(holder), Ok(Err("its own")));
    assert_eq!(read(&mutex), Ok(0));
}

#[test]
fn a_waiter_learns_of_the_interruption_and_only_a_finished_repair_clears_it() {
    let (mutex, task) = (RobustMutex::new(0), Task::new());
    let holder = task.queue(Box::pin(mutex.run(three_awaits)));
    let waiter = task.queue(Box::pin(mutex.run(async |_| ())));
    drop(holder);
    assert!(task.finish(waiter).is_err());

    let (repair, line) = (mutex.repair(three_awaits), line!());
    drop(task.queue(Box::pin(repair)));
    assert_eq!(read(&mutex).unwrap_err().location().line(), line);
    assert_eq!(task.finish(Box::pin(mutex.repair(async |data| std::mem::take(data)))), 2);
    assert_eq!(read(&mutex), Ok(0));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_section_borrows_its_surroundings_inside_a_spawned_task() {
    let mutex: Arc<RobustMutex<[usize]>> = Arc::new(RobustMutex::new([0]));
    let task = tokio::spawn(async move {
        let (text, mut seen) = (String::from("abc"), Vec::new());
        let section = mutex.run(async |data| {
            tokio::task::yield_now().await;
            data[0] = text.len();
            seen.push(data[0]);
        });
        section.await.unwrap();
        mutex.repair(async |data| seen.push(data[0] + text.len())).await;
        seen
    });
    assert_eq!(task.await.unwrap(), [3, 6]);
}

#[test]
fn a_section_is_stored_at_most_twice() {
    let (mutex, capture) = (RobustMutex::new(0), [1_u8; 4_096]);
    let section = async move |data: &mut u8| {
        pending!();
        *data = capture[usize::from(*data)];
    };
    let limit = 2 * capture.len() + 256;
    assert!(size_of_val(&mutex.run(section)) <= limit);
    assert!(size_of_val(&mutex.repair(section)) <= limit);
}

#[test]
fn construction_and_formatting() {
    static SHARED: RobustMutex<u8> = RobustMutex::new(1);
    assert_eq!(format!("{SHARED:?}"), "RobustMutex { data: 1, mark: None }");
    let _section = Task::new().queue(Box::pin(SHARED.run(three_awaits)));
    assert_eq!(format!("{SHARED:?}"), "RobustMutex { data: <locked>, .. }");
    assert_eq!((read(&RobustMutex::from(2)), read(&RobustMutex::default())), (Ok(2), Ok(0)));
}

#[test]
fn the_mark_costs_two_words_in_the_mutex_and_one_in_a_guard_that_can_write() {
    use abortable_mutex::*;

    let word = size_of::<usize>();
    assert_eq!(size_of::<RobustMutex<usize>>(), size_of::<Mutex<[usize; 3]>>());
    assert_eq!(size_of::<RobustGuard<'_, u8>>(), size_of::<MutexGuard<'_, u8>>() + word);
    assert_eq!(size_of::<OwnedRobustGuard<u8>>(), size_of::<OwnedMutexGuard<u8>>() + word);
    assert_eq!(size_of::<InspectGuard<'_, u8>>(), size_of::<MutexGuard<'_, u8>>());
}
