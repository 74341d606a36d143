//! The parties that have given up behind one guard, so that a retry loop counts as one long wait.
//!
//! A party is here only between its tries. While it is queued, its [`WaitNote`] carries the time of
//! its first try, so a loop that retries at once is followed through a crowd of any size.

use alloc::collections::VecDeque;
use core::hash::{Hash, Hasher};

use super::note::{Party, WaitNote};
use crate::diagnostics::clock::Stamp;

/// How many parties are remembered besides the latest. The earliest to give up is forgotten first.
const REMEMBERED: usize = 256;

/// Each wait comes with the time at which it gave up.
#[derive(Default)]
pub(super) struct Retries {
    /// Apart from the rest, since an abort may not allocate.
    latest: Option<(WaitNote, Stamp)>,
    /// The earliest comes first. An abort uses only the room that a join has made.
    earlier: VecDeque<(WaitNote, Stamp)>,
    /// One for each of `earlier`. A search of these is quick, and rules out most who are not there.
    tags: VecDeque<u16>,
}

impl Retries {
    pub(super) fn iter(&self) -> impl Iterator<Item = &(WaitNote, Stamp)> {
        self.latest.iter().chain(self.earlier.iter().rev())
    }

    #[inline]
    pub(super) fn gave_up(&mut self, wait: &WaitNote, now: Stamp) {
        if wait.call.party.is_some() {
            self.make_way();
            self.latest = Some((*wait, now));
        }
    }

    #[inline(never)]
    fn make_way(&mut self) {
        let room = self.earlier.capacity().min(self.tags.capacity()).min(REMEMBERED);
        let Some(before) = self.latest.filter(|_| room > 0) else { return };
        if self.earlier.len() == room {
            self.earlier.pop_front();
            self.tags.pop_front();
        }
        self.earlier.push_back(before);
        self.tags.push_back(tag(before.0.call.party));
    }

    /// Takes a party out as it joins the queue, and says when its first try began. This also makes
    /// room for `queued` more to give up.
    #[inline(never)]
    pub(super) fn resume(&mut self, party: Party, queued: usize) -> Option<Stamp> {
        let is_own = |(wait, _): &(WaitNote, Stamp)| wait.call.party == Some(party);
        let own = self.latest.take_if(|latest| is_own(latest)).or_else(|| {
            let own = tag(Some(party));
            // With no early exit, this compiles to a comparison of many tags at a time.
            let is_among = |tags: &[u16]| tags.iter().fold(false, |is, &it| is | (it == own));
            let (front, back) = self.tags.as_slices();
            (is_among(front) || is_among(back)).then_some(())?;
            let mut all = self.tags.iter().enumerate();
            let (index, _) = all.find(|&(index, &it)| it == own && is_own(&self.earlier[index]))?;
            self.tags.remove(index);
            self.earlier.remove(index)
        });
        let more = queued.min(REMEMBERED - self.earlier.len());
        self.earlier.reserve(more);
        self.tags.reserve(more);
        own.map(|(wait, _)| wait.asking_since())
    }
}

/// The low bits of the party's number, which only a hasher gets to see.
fn tag(party: Option<Party>) -> u16 {
    struct Number(u64);

    impl Hasher for Number {
        fn write(&mut self, _: &[u8]) {}

        fn write_u64(&mut self, number: u64) {
            self.0 = number;
        }

        fn finish(&self) -> u64 {
            self.0
        }
    }

    let mut number = Number(0);
    party.hash(&mut number);
    number.finish() as u16
}
