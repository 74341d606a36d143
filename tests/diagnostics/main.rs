//! The `diagnostics` feature. Its reports cover the whole process, so the tests take turns.

mod calls;
#[cfg(feature = "tokio")]
mod causes;
#[path = "../../src/diagnostics/clock.rs"]
mod clock;
mod congestion;
mod give_ups;
mod map;
mod names;
mod order;
mod profile;
#[cfg(feature = "tokio")]
mod random;
mod robust;
mod rwlock;
#[cfg(feature = "tokio")]
mod services;
mod snapshot;
mod text;
#[cfg(feature = "tokio")]
mod threads;
mod verdicts;
mod watch;

use std::sync::{MutexGuard, PoisonError};
use std::time::Duration;

use abortable_mutex::diagnostics::{Call, Stall, Verdict, stalls};
use abortable_mutex::{Mutex, RwLock};
use helpers::heap::this_thread as heap;
use helpers::{hook, task};

#[global_allocator]
static ALLOCATOR: helpers::heap::Counting = helpers::heap::Counting;

/// Both kinds of mutex.
const CONSTRUCTORS: [fn(()) -> Mutex<()>; 2] = [Mutex::new, Mutex::barging];
/// And of reader-writer lock.
const RWLOCKS: [fn(()) -> RwLock<()>; 2] = [RwLock::new, RwLock::barging];

const PATIENCE: Duration = Duration::from_secs(30);

/// A test's turn. It checks that the test leaves no record.
struct Turn(#[expect(dead_code)] MutexGuard<'static, ()>);

fn turn() -> Turn {
    static TURNS: std::sync::Mutex<()> = std::sync::Mutex::new(());
    Turn(TURNS.lock().unwrap_or_else(PoisonError::into_inner))
}

impl Drop for Turn {
    fn drop(&mut self) {
        assert!(std::thread::panicking() || stalls(Duration::ZERO).is_empty());
    }
}

/// The value, and the line of this macro call.
macro_rules! at {
    ($value:expr) => {
        ($value, line!())
    };
}
use at;

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// Starts a stopwatch that errs as ages do, by up to two ticks of the kernel.
fn stopwatch() -> impl Fn() -> Duration {
    let start = clock::Stamp::recent();
    move || start.age(clock::Stamp::now())
}

/// Waits until whatever comes next is later by every clock.
fn next_tick() {
    let now = clock::Stamp::now();
    until(|| (clock::Stamp::recent() > now).then_some(()));
}

/// Sleeps until `time` has passed by the coarse clock too, which can lag far on a busy machine.
fn let_pass(time: Duration) {
    std::thread::sleep(time);
    next_tick();
}

#[track_caller]
fn the_stall() -> Stall {
    let [stall] = stalls(Duration::ZERO).try_into().expect("one stall");
    stall
}

fn lines<'a>(calls: impl IntoIterator<Item = &'a Call>) -> Vec<u32> {
    let line = |call: &Call| {
        assert!(call.location().file().starts_with("tests"), "{call}");
        call.location().line()
    };
    calls.into_iter().map(line).collect()
}

#[track_caller]
fn assert_blames(stall: &Stall, verdict: Verdict, blamed: &[u32]) {
    assert_eq!((stall.verdict(), &lines(stall.blamed())[..]), (verdict, blamed), "{stall}");
    let text = stall.to_string();
    if !stall.is_cause() {
        assert!(text.starts_with(&format!("{verdict}: ")) && !text.contains('\n'), "{text}");
        return;
    }
    let (summary, _) = text.split_once("  waiter: ").expect("a waiter");
    assert!(summary.starts_with(&format!("{verdict}: ")), "{text}");
    assert!(blamed.iter().all(|line| summary.contains(&format!(".rs:{line}:"))), "{text}");
}

/// The stalls that are causes.
#[cfg(feature = "tokio")]
fn causes(older_than: Duration) -> Vec<Stall> {
    stalls(older_than).into_iter().filter(Stall::is_cause).collect()
}

/// Waits for another thread or task to get somewhere.
#[track_caller]
fn until<R>(mut done: impl FnMut() -> Option<R>) -> R {
    for _ in 0..30_000 {
        if let Some(result) = done() {
            return result;
        }
        std::thread::sleep(ms(1));
    }
    panic!("it never happened");
}
