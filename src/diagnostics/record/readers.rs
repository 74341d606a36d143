//! The readers that have no slot: those that found none free, and those that have no guard yet.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::num::NonZeroU64;

use super::call::{CallRecord, HoldId, Holder};
use crate::diagnostics::label::Site;

#[derive(Default)]
pub(super) struct ExtraReaders {
    /// By number, which is the order in which they came.
    pub(super) all: BTreeMap<NonZeroU64, Holder>,
    /// So that a profile does not have to visit them all at each change.
    pub(super) by_line: LineCounts,
}

impl ExtraReaders {
    pub(super) fn add(&mut self, number: NonZeroU64, call: CallRecord, is_unpolled: bool) {
        self.all.insert(number, Holder { call, id: HoldId::Extra(number), is_unpolled });
        self.by_line.add(call.site);
    }

    pub(super) fn remove(&mut self, number: NonZeroU64) {
        if let Some(reader) = self.all.remove(&number) {
            self.by_line.remove(reader.call.site);
        }
        if self.all.is_empty() {
            // An empty map keeps its last node.
            self.all.clear();
        }
    }
}

/// How many calls there are from each line.
#[derive(Default)]
pub(super) struct LineCounts(pub(super) Vec<(Site, usize)>);

impl LineCounts {
    pub(super) fn add(&mut self, site: Site) {
        match self.0.iter_mut().find(|(other, _)| other.is(site)) {
            Some((_, count)) => *count += 1,
            None => self.0.push((site, 1)),
        }
    }

    fn remove(&mut self, site: Site) {
        if let Some((_, count)) = self.0.iter_mut().find(|(other, _)| other.is(site)) {
            *count -= 1;
        }
        self.0.retain(|&(_, count)| count > 0);
    }
}
