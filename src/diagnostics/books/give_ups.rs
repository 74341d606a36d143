//! A count of the waits that gave up, by line. Its size is fixed, since an abort may not allocate.

use super::entry::{Entry, Place, is_same};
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
    #[inline(always)]
    pub(super) fn count(known: &mut Option<Self>, wait: &Entry, now: Stamp) {
        let latest = (*wait, now);
        let this = known.get_or_insert_with(|| Self { total: 0, lines: [None; LINES], latest });
        this.total += 1;
        this.latest = latest;
        for line in &mut this.lines {
            let (location, count) = line.get_or_insert((wait.location, 0));
            if is_same(location, wait.location) {
                return *count += 1;
            }
        }
    }

    pub(crate) fn lines(&self) -> impl Iterator<Item = (Place, u64)> {
        self.lines.into_iter().flatten()
    }
}
