//! Counts what a check reaches, so that it cannot pass by missing what it is there for.

use std::cell::RefCell;
use std::collections::BTreeMap;

/// How often each thing has happened.
pub type Tally = BTreeMap<&'static str, usize>;

thread_local! {
    static TALLY: RefCell<Tally> = const { RefCell::new(Tally::new()) };
}

pub fn note(event: &'static str) {
    TALLY.with_borrow_mut(|tally| *tally.entry(event).or_default() += 1);
}

/// Runs `work`, which must [`note`] each of `events` at least `times` times.
pub fn reaching(events: &[&str], times: usize, work: impl FnOnce()) -> Tally {
    TALLY.take();
    work();
    let tally = TALLY.take();
    println!("reached {tally:?}");
    for event in events {
        assert!(tally.get(event).is_some_and(|&count| count >= times), "too rare: {event}");
    }
    tally
}

/// What an addition to a waiter's signals can come to. The first four are the rows of the table in
/// `src/raw/rwlock/waiter.rs`.
pub const SIGNALS: [&str; 10] = [
    "a raise runs the waiter",
    "a runner runs again",
    "a runner aborts",
    "an owner aborts",
    "a runner rests",
    "a raise is left to another",
    "an abort is left to another",
    "an aborter ends the waiter",
    "an end is left to the raise",
    "a raise ends the waiter",
];

/// Notes which of the [`SIGNALS`] it is to add `change` to `old`, and returns its name.
pub fn note_signal(old: u32, change: u32) -> &'static str {
    const LEFT: u32 = 1;
    const OVER: u32 = 2;
    const RAISED: u32 = 4;
    const ANSWERED: u32 = RAISED.wrapping_neg();
    let event = SIGNALS[match (change, old / RAISED, old % RAISED) {
        (RAISED, 0, 0) => 0,
        (ANSWERED, 2, 0 | LEFT) => 1,
        (ANSWERED, 1, LEFT) => 2,
        (LEFT, 0, 0) => 3,
        (ANSWERED, 1, 0) => 4,
        (RAISED, 1, 0) | (RAISED, 0 | 1, LEFT) => 5,
        (LEFT, 1 | 2, 0) => 6,
        (OVER, 1, LEFT) => 7,
        (OVER, 0, LEFT) => 8,
        (RAISED, 0, bits) if bits == LEFT + OVER => 9,
        other => panic!("no signal does this: {other:?}"),
    }];
    note(event);
    event
}
