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
