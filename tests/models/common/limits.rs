//! The bounds of `src/sys/mod.rs`, small enough for a short schedule to reach them often.

pub const MAX_OVERTAKES: usize = 10;
pub const READS_PER_OVERTAKE: usize = 2;
