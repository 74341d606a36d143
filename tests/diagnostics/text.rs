//! The text of a stall, and the traits of the public types.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::Duration;

use abortable_mutex::Mutex;
use abortable_mutex::diagnostics::{
    Access, Call, Congestion, Edge, Inversion, LockOrder, LockSnapshot, Profile, ProfileLine,
    ProfileReport, Snapshot, Stall, Verdict, stalls,
};

use crate::task::Task;
use crate::{at, the_stall, turn};

#[test]
fn waiters_and_those_that_gave_up_are_grouped_by_line() {
    let _turn = turn();
    let (mutex, task) = (Mutex::new(()), Task::new());
    let _guard = mutex.try_lock();
    let first = line!() + 2;
    let queue = |line: usize| match line {
        0 => task.queue(mutex.lock()),
        1 => task.queue(mutex.lock()),
        2 => task.queue(mutex.lock()),
        3 => task.queue(mutex.lock()),
        4 => task.queue(mutex.lock()),
        _ => task.queue(mutex.lock()),
    };
    let rows = |start: &str| -> Vec<String> {
        let text = the_stall().to_string();
        text.lines().filter(|row| row.starts_with(start)).map(String::from).collect()
    };
    let place = |line: u32| format!("{}:{}:", file!(), first + line);

    let mut waits = Vec::from([0, 1, 0, 2, 3, 0, 3].map(queue));
    assert_eq!(
        (rows("  holder: ").len(), rows("  and ").len(), rows("  gave up").len()),
        (1, 0, 0)
    );
    assert!(rows("  other mutexes").is_empty());
    waits.extend([4, 5, 4].map(queue));
    let waiters = rows("  waiter: ");
    assert_eq!(waiters.len(), 4);
    for (line, end) in (0..).zip(["(and 2 more like it)", "s", "s", "(and 1 more like it)"]) {
        let row = &waiters[line as usize];
        assert!(row.contains(&place(line)) && row.ends_with(end), "{row}");
    }
    assert_eq!(rows("  and "), ["  and 3 more waiting at other lines"]);

    let _stays = queue(0);
    waits.drain(..7);
    assert_eq!(rows("  gave up: ").len(), 4);
    drop(waits);
    let gave_up = rows("  gave up: ");
    for (line, count) in (0..).zip([3, 1, 1, 2]) {
        let row = &gave_up[line as usize];
        assert!(row.starts_with(&format!("  gave up: {count} at {}", place(line))), "{row}");
    }
    assert_eq!(gave_up[4..], ["  gave up: 3 at other lines"]);
    assert_eq!(the_stall().given_up(), 10);
}

#[test]
fn each_mutex_keeps_a_number_of_its_own_which_the_headline_gives() {
    let _turn = turn();
    let number = |mutex: &Mutex<()>| {
        let (guard, _wait) = (mutex.try_lock(), Task::new().queue(mutex.lock()));
        let slow = the_stall();
        drop(guard);
        let id = slow.lock_id();
        assert!(slow.to_string().starts_with(&format!("slow holder: mutex {id} has been held")));
        assert!(the_stall().to_string().starts_with(&format!("futurelock: mutex {id} has waited")));
        id
    };
    let (one, other) = (Mutex::new(()), Mutex::barging(()));
    let id = number(&one);
    assert_ne!(number(&other), id);
    assert_eq!(number(&Box::new(one)), id);
}

#[test]
fn the_debug_text_has_the_blamed_call() {
    let _turn = turn();
    let mutex = Mutex::new(());
    let (_guard, held) = at!(mutex.try_lock());
    let _wait = Task::new().queue(mutex.lock());
    let text = format!("{:?}", stalls(Duration::ZERO)[0]);
    let (_, blamed) = text.split_once("blamed: [Call {").unwrap();
    assert!(blamed.contains(&format!("line: {held},")), "{text}");
}

const _: () = {
    const fn has_every_auto_trait<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
    has_every_auto_trait::<(Stall, Call, Verdict, Profile, ProfileReport, ProfileLine)>();
    has_every_auto_trait::<(Snapshot, LockSnapshot, abortable_mutex::LockTimeoutError)>();
    has_every_auto_trait::<(Access, Congestion, LockOrder, Inversion, Edge)>();
};
