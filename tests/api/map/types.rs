//! What a key has to be, and what the map shows of it.

use std::panic::{RefUnwindSafe, UnwindSafe};

use abortable_mutex::LockMap;

use crate::task::Task;

/// It is not `Clone` or `Debug`, and borrows.
#[derive(Hash, PartialEq, Eq, PartialOrd, Ord)]
struct Bare<'a>(&'a str);

#[test]
fn a_key_needs_no_clone_and_may_borrow_and_is_never_shown() {
    let secret = String::from("secret");
    let (map, task) = (LockMap::with_key_names(|key: &Bare| key.0.to_owned()), Task::new());
    let guard = task.finish(map.lock(Bare(&secret)));
    let shared = task.finish(map.lock_shared(Bare(&secret[1..])));
    assert_eq!((guard.key().0, shared.key().0), ("secret", "ecret"));
    assert_eq!(format!("{map:?}"), "LockMap { len: 2, .. }");
    assert_eq!(format!("{guard:?}"), "KeyGuard { shared: false, .. }");
    assert_eq!(format!("{shared:?}"), "KeyGuard { shared: true, .. }");
    assert_eq!(format!("{:?}", map.lock_all([Bare(&secret)])), "LockAll { .. }");
}

#[test]
fn futures_and_guards_borrow_nothing_and_can_be_sent() {
    fn free<T: Send + Sync + Unpin + 'static>(value: T) -> T {
        value
    }
    fn unwind_safe<T: UnwindSafe + RefUnwindSafe>(_: &T) {}

    let (map, task, keys) = (free(LockMap::new()), Task::new(), vec![3, 4]);
    unwind_safe(&map);
    let sole = free(task.finish(free(map.lock(1))));
    let shared = free(task.finish(free(map.lock_shared(2))));
    let all = free(task.finish(free(map.lock_all(keys.iter().copied()))));
    std::thread::spawn(|| drop((sole, shared, all))).join().unwrap();
    assert!(map.is_empty());
}
