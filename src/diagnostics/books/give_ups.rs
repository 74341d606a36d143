//! A count of the waits that gave up, by line. Its size is fixed, since an abort may not allocate.

use super::note::Note;
use crate::diagnostics::clock::Stamp;
use crate::diagnostics::label::Site;

/// How many lines are counted apart. Waits from any further line add only to the total.
const LINES: usize = 4;

/// There has been at least one.
#[derive(Clone, Copy)]
pub(crate) struct GiveUps {
    pub(crate) total: u64,
    lines: [Option<(Site, u64)>; LINES],
    /// The latest wait to give up, and when it did.
    pub(crate) latest: (Note, Stamp),
    /// Whether any of them wanted the lock for itself.
    pub(super) has_writer: bool,
}

impl GiveUps {
    #[inline(always)]
    pub(super) fn count(known: &mut Option<Self>, wait: &Note, now: Stamp) {
        let latest = (*wait, now);
        let none = || Self { total: 0, lines: [None; LINES], latest, has_writer: false };
        let this = known.get_or_insert_with(none);
        this.total += 1;
        this.latest = latest;
        this.has_writer |= !wait.site.reads();
        for line in &mut this.lines {
            let (site, count) = line.get_or_insert((wait.site, 0));
            if site.is(wait.site) {
                return *count += 1;
            }
        }
    }

    pub(crate) fn lines(&self) -> impl Iterator<Item = (Site, u64)> {
        self.lines.into_iter().flatten()
    }
}
