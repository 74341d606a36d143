//! `src/sys/spin.rs` with the number of looks that a check sets, so that a schedule repeats.

use std::cell::Cell;

use crate::tally::note;

/// The ways in which a spin of one look or more can end.
pub const SPINS: [&str; 3] = ["spin won", "spin failed", "spin hopeless"];

thread_local! {
    pub static LOOKS: Cell<usize> = const { Cell::new(0) };
}

pub(crate) enum Spin {
    Won,
    Again,
    Hopeless,
}

pub(crate) fn spin(_lock: usize, mut look: impl FnMut() -> Spin) {
    let [won, failed, hopeless] = SPINS;
    let end = (0..LOOKS.get()).rev().find_map(|looks_left| match look() {
        Spin::Won => Some(won),
        Spin::Again => (looks_left == 0).then_some(failed),
        Spin::Hopeless => Some(hopeless),
    });
    end.into_iter().for_each(note);
}
