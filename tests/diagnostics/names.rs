//! How a report says which lock it is about.

use std::fmt::{self, Debug, Formatter};
use std::time::Duration;

use abortable_mutex::diagnostics::{Stall, profile, stalls};
use abortable_mutex::{Mutex, RobustMutex, RwLock};

use crate::task::Task;
use crate::{at, heap, ms, the_stall, turn};

fn stall_of<F: Future + Unpin>(lock: impl Fn() -> F) -> Stall {
    let (_guard, _wait) = (Task::new().finish(lock()), Task::new().queue(lock()));
    the_stall()
}

#[test]
fn the_one_stuck_peer_of_500_is_told_by_its_name() {
    let _turn = turn();
    let peers: Vec<_> =
        (0..500).map(|id| Mutex::new(()).named(format_args!("peer {id}"))).collect();
    let stall = stall_of(|| peers[212].lock());
    assert_eq!(stall.name(), Some("peer 212"));
    let headline = format!("slow holder: mutex {} \"peer 212\" has been held", stall.lock_id());
    assert!(stall.to_string().starts_with(&headline), "{stall}");

    let _guard = peers[7].try_lock();
    let error = peers[7].blocking_lock_timeout(ms(1)).unwrap_err();
    drop(_guard);
    drop(peers);
    assert!(error.to_string().ends_with("; the lock is \"peer 7\""), "{error}");
}

#[test]
fn each_kind_of_lock_gives_its_name_or_else_the_line_that_made_it() {
    let _turn = turn();
    macro_rules! check {
        ($lock:ident; $($made:expr),+ $(,)?) => {$({
            let (lock, line) = $made;
            let stall = stall_of(|| lock.$lock());
            assert_eq!((stall.name(), stall.made_at().line()), (None, line));
            assert!(stall.to_string().contains(&format!("(made at {}:{line}:", file!())), "{stall}");
            let lock = lock.named('x');
            assert_eq!(stall_of(|| lock.$lock()).name(), Some("x"));
        })+};
    }
    check!(lock; at!(Mutex::new(())), at!(Mutex::barging(())), at!(Mutex::const_new(())));
    check!(lock; at!(Mutex::from(())), at!(Mutex::<()>::default()));
    check!(inspect; at!(RobustMutex::new(())), at!(RobustMutex::barging(())));
    check!(write; at!(RwLock::new(())), at!(RwLock::barging(())), at!(RwLock::<()>::default()));
    check!(write; at!(RwLock::with_max_readers((), 2)), at!(RwLock::const_new(())));

    let (mutex, line) = at!(Mutex::new(()));
    let _guard = mutex.try_lock();
    let error = mutex.blocking_lock_timeout(ms(1)).unwrap_err().to_string();
    assert!(error.contains(&format!("; the lock was made at {}:{line}:", file!())), "{error}");
}

#[test]
fn a_name_stays_on_one_line_and_is_cut_between_characters() {
    let _turn = turn();
    let rows = stall_of({
        static PLAIN: Mutex<()> = Mutex::new(());
        || PLAIN.lock()
    });
    let long = ["", "a", "aa"].map(|start| format!("{start}{}", "€".repeat(10_000)));
    for name in long.iter().map(String::as_str).chain(["", "a\nb\r\u{1b}[2J\u{2028}\u{202e}\""]) {
        let mutex = Mutex::new(()).named(name);
        let stall = stall_of(|| mutex.lock());
        let _guard = mutex.try_lock();
        let (text, error) = (stall.to_string(), mutex.blocking_lock_timeout(ms(1)).unwrap_err());
        assert_eq!(
            (stall.name(), text.lines().count()),
            (Some(name), rows.to_string().lines().count())
        );
        for row in [text.lines().next().unwrap(), &error.to_string()] {
            assert!(
                row.len() < 240 && row.chars().all(|it| matches!(it, ' '..='~' | '€' | 'µ')),
                "{row}"
            );
            assert_eq!(row.contains("€\"..."), name.len() > 100, "{row}");
        }
    }
}

#[test]
fn short_lived_locks_leave_nothing_behind() {
    let _turn = turn();
    let work = |id| {
        let lock = RwLock::new(()).named(id);
        let _stuck = ([(); 2].map(|()| lock.try_read()), Task::new().queue(lock.write()));
    };
    (0..200).for_each(work);
    assert_eq!(heap::growth(|| (0..if cfg!(miri) { 20 } else { 20_000 }).for_each(work)), 0);
}

#[test]
fn a_lock_that_is_slow_to_print_is_said_to_be_being_formatted() {
    /// Calls its function as it is formatted.
    struct Slow(fn() -> String);

    impl Debug for Slow {
        fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
            f.write_str(&self.0())
        }
    }

    fn reports(wait: impl Future + Unpin) -> String {
        let (profile, _wait) = (profile(), Task::new().queue(wait));
        format!("{}\n{}", stalls(Duration::ZERO)[0], profile.report())
    }

    let _turn = turn();
    static MUTEX: Mutex<Slow> = Mutex::new(Slow(|| {
        format!("{}\n{}", reports(MUTEX.lock()), MUTEX.blocking_lock_timeout(ms(1)).err().unwrap())
    }));
    static ROBUST: RobustMutex<Slow> = RobustMutex::new(Slow(|| reports(ROBUST.inspect())));
    static RWLOCK: RwLock<Slow> = RwLock::new(Slow(|| reports(RWLOCK.write())));
    for text in [format!("{MUTEX:?}"), format!("{ROBUST:?}"), format!("{RWLOCK:?}")] {
        assert!(text.contains("\n  it is being formatted with `{:?}`"), "{text}");
        assert!(!text.contains("src/"), "{text}");
    }
}
