//! The parties that have given up behind one guard, so that a retry loop counts as one long wait.
//!
//! A party is here only between its tries. While it is queued, its [`Wait`] carries the time of its
//! first try, so a loop that retries at once is followed through a crowd of any size.

use alloc::collections::VecDeque;

use super::entry::{Party, Wait};
use crate::diagnostics::clock::Stamp;

/// How many parties are remembered besides the latest. The earliest to give up is forgotten first.
const REMEMBERED: usize = 256;

/// Each wait comes with the time at which it gave up.
#[derive(Default)]
pub(super) struct Retries {
    /// Apart from the rest, since an abort may not allocate.
    latest: Option<(Wait, Stamp)>,
    /// An abort uses only the room that a join has made.
    earlier: VecDeque<(Wait, Stamp)>,
}

impl Retries {
    pub(super) fn iter(&self) -> impl Iterator<Item = &(Wait, Stamp)> {
        self.latest.iter().chain(&self.earlier)
    }

    #[inline]
    pub(super) fn gave_up(&mut self, wait: &Wait, now: Stamp) {
        if wait.call.party.is_none() {
            return;
        }
        let Some(before) = self.latest.replace((*wait, now)) else { return };
        let room = self.earlier.capacity().min(REMEMBERED);
        if room > 0 {
            self.earlier.truncate(room - 1);
            self.earlier.push_front(before);
        }
    }

    /// Takes a party out as it joins the queue, and says when its first try began. This also makes
    /// room for `queued` more to give up.
    pub(super) fn resume(&mut self, party: Party, queued: usize) -> Option<Stamp> {
        let is_own = |(wait, _): &(Wait, Stamp)| wait.call.party == Some(party);
        let own = self.latest.take_if(|latest| is_own(latest)).or_else(|| {
            let index = self.earlier.iter().position(is_own)?;
            self.earlier.remove(index)
        });
        self.earlier.reserve(queued.min(REMEMBERED - self.earlier.len()));
        own.map(|(wait, _)| wait.asking_since())
    }
}
