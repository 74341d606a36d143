//! `RobustMutex`, and the other ways to keep a change from being left half done.

mod closures;
#[cfg(feature = "tokio")]
mod completion;
mod guards;
mod repair;
#[cfg(feature = "tokio")]
mod shop;
mod spawned;
mod transaction;

use crate::prelude::*;

/// Both kinds of mutex.
fn both<T: Clone>(data: T) -> [Arc<RobustMutex<T>>; 2] {
    [RobustMutex::new(data.clone()), RobustMutex::barging(data)].map(Arc::new)
}

fn read(mutex: &RobustMutex<u8>) -> Result<u8, Interrupted> {
    Task::new().finish(mutex.inspect()).map(|data| *data)
}

/// Begins a change to a mutex that is free and not marked.
#[track_caller]
fn begin<T>(mutex: &RobustMutex<T>) -> RobustGuard<'_, T> {
    InspectGuard::begin(mutex.try_inspect().unwrap().unwrap())
}

/// The line of the caller's file that `error` blames.
#[track_caller]
fn line_of(error: Interrupted) -> u32 {
    assert_eq!(error.location().file(), std::panic::Location::caller().file());
    error.location().line()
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
                assert!(error.is_cancelled() && !error.is_panic() && line_of(error) == line);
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
fn a_panic_is_blamed_only_on_a_section_that_began_before_it_and_was_running() {
    struct LocksAsItDrops<'a>(&'a RobustMutex<u8>);

    impl Drop for LocksAsItDrops<'_> {
        fn drop(&mut self) {
            drop(begin(self.0));
        }
    }

    fn panic_with<T>(_held: T) {
        panic!("with it held")
    }

    let (mutex, task) = (RobustMutex::new(0), Task::new());
    let is_blamed = |body: &dyn Fn()| {
        panic_of(body);
        let error = read(&mutex).unwrap_err();
        assert!(!(error.is_panic() && error.is_cancelled()));
        assert_eq!(error.to_string().ends_with(" panicked"), error.is_panic());
        task.finish(Box::pin(mutex.repair(async |_| ())));
        error.is_panic()
    };
    let later = || {
        Box::pin(mutex.run(async |_| {
            pending!();
            panic!("later")
        }))
    };
    assert!(is_blamed(&|| _ = task.finish(Box::pin(mutex.run(async |_| panic!("at once"))))));
    assert!(is_blamed(&|| _ = task.finish(task.queue(later()))));
    assert_eq!(is_blamed(&|| panic_with(begin(&mutex))), cfg!(feature = "std"));
    assert!(!is_blamed(&|| panic_with(task.queue(Box::pin(mutex.run(three_awaits))))));
    assert!(!is_blamed(&|| panic_with(LocksAsItDrops(&mutex))));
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
    assert_eq!(line_of(read(&mutex).unwrap_err()), line);
    task.finish(Box::pin(mutex.repair(async |data| *data *= 10)));
    assert_eq!(read(&mutex), Ok(20));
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
fn a_section_is_stored_at_most_twice_and_the_mark_costs_two_words_or_one_in_a_guard() {
    let (mutex, capture) = (RobustMutex::new(0), [1_u8; 4_096]);
    let section = async move |data: &mut u8| {
        pending!();
        *data = capture[usize::from(*data)];
    };
    let limit = 2 * capture.len() + 256;
    assert!(size_of_val(&mutex.run(section)) <= limit);
    assert!(size_of_val(&mutex.repair(section)) <= limit);
    let fallible = async move |data: &mut u8| {
        pending!();
        Ok::<_, Interrupted>(capture[usize::from(*data)])
    };
    assert!(size_of_val(&mutex.run_fallible(fallible)) <= limit);
    assert!(size_of_val(&Mutex::new(0).transaction(fallible)) <= limit);

    let word = size_of::<usize>();
    assert_eq!(size_of::<RobustMutex<usize>>(), size_of::<Mutex<[usize; 3]>>());
    assert_eq!(size_of::<RobustGuard<'_, u8>>(), size_of::<MutexGuard<'_, u8>>() + word);
    assert_eq!(size_of::<OwnedRobustGuard<u8>>(), size_of::<OwnedMutexGuard<u8>>() + word);
    assert_eq!(size_of::<InspectGuard<'_, u8>>(), size_of::<MutexGuard<'_, u8>>());
}
