//! `src/sys/spin.rs` with a fixed number of looks, so that a schedule repeats.

pub(crate) enum Spin {
    Won,
    Again,
    Hopeless,
}

pub(crate) fn spin(mut look: impl FnMut() -> Spin) -> bool {
    (0..crate::LOOKS).any(|_| matches!(look(), Spin::Won))
}
