//! What reports say of a map's keys.

use abortable_mutex::LockMap;
use abortable_mutex::diagnostics::{Access, Call};

use crate::task::Task;
use crate::{at, lines, the_stall, turn};

#[test]
fn each_call_is_known_by_its_own_line() {
    let (_turn, map, task) = (turn(), LockMap::new(), Task::new());
    let holders: [&dyn Fn() -> (Vec<_>, u32); 6] = [
        &|| at!(vec![task.finish(map.lock(1))]),
        &|| at!(vec![task.finish(map.lock_shared(1))]),
        &|| at!(Vec::from_iter(task.finish(map.lock_all([1, 0])))),
        &|| at!(vec![map.blocking_lock(1)]),
        &|| at!(vec![map.try_lock(1).unwrap()]),
        &|| at!(vec![map.try_lock_shared(1).unwrap()]),
    ];
    for hold in holders {
        let (_guards, held) = hold();
        let (_sole, sole) = at!(task.queue(map.lock(1)));
        let (_shared, shared) = at!(task.queue(map.lock_shared(1)));
        let (_all, all) = at!(task.queue(map.lock_all([2, 1])));
        let stall = the_stall();
        assert_eq!(lines(stall.holders()), [held]);
        assert_eq!(lines(stall.waiters()), [sole, shared, all]);
        let accesses: Vec<_> = stall.waiters().iter().map(Call::access).collect();
        assert_eq!(accesses, [Access::Write, Access::Read, Access::Write]);
    }
}

#[cfg(feature = "tokio")]
#[tokio::test]
async fn so_is_each_timed_wait() {
    let (_turn, map, task, long) = (turn(), LockMap::new(), Task::new(), crate::ms(100_000));
    let guard = map.try_lock(1);
    let (wait, sole) = at!(task.queue(Box::pin(map.lock_timeout(1, long))));
    let (_wait, shared) = at!(task.queue(Box::pin(map.lock_shared_timeout(1, long))));
    assert_eq!(lines(the_stall().waiters()), [sole, shared]);
    drop(guard);
    let _guard = wait.await;
    assert_eq!(lines(the_stall().holders()), [sole]);
}

#[test]
fn a_report_gives_the_line_that_made_the_map_and_a_key_only_by_its_given_name() {
    let (_turn, task) = (turn(), Task::new());
    let maps = [
        (at!(LockMap::new()), None),
        (at!(LockMap::default()), None),
        (
            at!(LockMap::with_key_names(|key: &&str| format!("token {}", &key[..2]))),
            Some("token hu"),
        ),
    ];
    for ((map, made), name) in maps {
        let _calls = (map.try_lock("hunter"), task.queue(map.clone().lock("hunter")));
        let stall = the_stall();
        assert_eq!((stall.made_at().file(), stall.made_at().line()), (file!(), made));
        assert_eq!(stall.name(), name);
        let text = stall.to_string();
        assert!(text.contains(name.unwrap_or(&format!("{}:{made}:", file!()))), "{text}");
        assert!(!format!("{text} {stall:?}").contains("hunter"), "{stall:?}");
    }
}

#[cfg(feature = "tokio")]
#[tokio::test]
async fn a_deadlock_between_two_keys_names_both_and_all_four_lines() {
    use abortable_mutex::diagnostics::Verdict::Deadlock;
    use abortable_mutex::diagnostics::stalls;
    use tokio::task::{JoinSet, yield_now};

    let (_turn, map) = (turn(), LockMap::with_key_names(|id: &u8| format!("account {id}")));
    let (one, other, mut tasks) = (map.clone(), map.clone(), JoinSet::new());
    let line = line!();
    tasks.spawn(async move {
        let _guard = one.lock(1).await;
        yield_now().await;
        let _guard = one.lock(2).await;
    });
    tasks.spawn(async move {
        let _guard = other.lock_shared(2).await;
        yield_now().await;
        let _guard = other.lock(1).await;
    });
    for _ in 0..10 {
        yield_now().await;
    }
    let all = stalls(std::time::Duration::ZERO);
    assert_eq!(all.iter().map(|stall| stall.verdict()).collect::<Vec<_>>(), [Deadlock; 2]);
    let text: String = all.iter().map(ToString::to_string).collect();
    assert!(text.contains("account 1") && text.contains("account 2"), "{text}");
    let mut blamed = lines(all[0].blamed());
    blamed.sort_unstable();
    assert_eq!(blamed, [2, 4, 7, 9].map(|offset| line + offset), "{text}");
    tasks.shutdown().await;
    assert!(map.is_empty());
}
