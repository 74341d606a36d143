//! `src/sys/spin.rs` with the number of looks that a check sets, so that a schedule repeats.

use std::cell::Cell;

use crate::tally::note;

/// The ways in which a spin of one look or more can end.
pub const SPINS: [&str; 3] = ["spin won", "spin failed", "spin hopeless"];

thread_local! {
    pub static LOOKS: Cell<usize> = const { Cell::new(0) };
}

pub(crate) enum Spin<R> {
    Won(R),
    Again,
    Hopeless(R),
}

pub(crate) fn spin<R>(_lock: usize, mut look: impl FnMut() -> Spin<R>) -> Option<R> {
    let [won, failed, hopeless] = SPINS;
    for looks_left in (0..LOOKS.get()).rev() {
        match look() {
            Spin::Won(result) => {
                note(won);
                return Some(result);
            }
            Spin::Hopeless(result) => {
                note(hopeless);
                return Some(result);
            }
            Spin::Again if looks_left == 0 => note(failed),
            Spin::Again => {}
        }
    }
    None
}
