//! A count of the waits that gave up, by line. Its size is fixed, since an abort may not allocate.

use super::entry::{Entry, Place};
use crate::diagnostics::clock::Stamp;

/// How many lines are counted apart. Waits from any further line add only to the total.
const LINES: usize = 4;

/// There has been at least one.
#[derive(Clone, Copy)]
pub(crate) struct GiveUps {
    pub(crate) total: u64,
    lines: [Option<(Place, u64)>; LINES],
    /// The latest wait to give up, and when it did.
    pub(crate) latest: (Entry, Stamp),
}

impl GiveUps {
    #[inline]
    pub(super) fn count(known: &mut Option<Self>, wait: Entry, now: Stamp) {
        let this =
            known.get_or_insert(Self { total: 0, lines: [None; LINES], latest: (wait, now) });
        this.total += 1;
        this.latest = (wait, now);
        let mut lines = this.lines.iter_mut().map(|line| line.get_or_insert((wait.location, 0)));
        if let Some((_, count)) = lines.find(|(location, _)| *location == wait.location) {
            *count += 1;
        }
    }

    pub(crate) fn lines(&self) -> impl Iterator<Item = (Place, u64)> {
        self.lines.into_iter().flatten()
    }
}
