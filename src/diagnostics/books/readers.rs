//! The readers that hold one lock.

use alloc::vec::Vec;

use super::line::Line;
use super::note::Note;
use crate::diagnostics::clock::Stamp;
use crate::diagnostics::label::Site;

#[derive(Clone, Copy)]
pub(crate) struct ReadNote {
    pub(crate) call: Note,
    /// Its future has the lock but has yielded for budget, so there is no guard yet.
    pub(crate) is_unpolled: bool,
}

pub(crate) struct Readers {
    /// By the number of the reader's card, or by its ticket if it has no card.
    pub(crate) notes: Line<ReadNote>,
    /// How many there are from each line, so that nothing has to visit them all at each change.
    pub(crate) lines: Vec<(Site, usize)>,
    /// How many have been there ever since the lock last moved.
    pub(super) stayers: usize,
}

impl Readers {
    pub(super) const fn new() -> Self {
        Self { notes: Line::new(), lines: Vec::new(), stayers: 0 }
    }

    #[inline]
    pub(crate) fn count(&self) -> usize {
        self.notes.len()
    }

    /// A card may have been copied here already, while its reader was on its way.
    pub(super) fn add(&mut self, key: u64, reader: ReadNote, moved: Stamp) {
        if self.notes.last_ticket() < Some(key) {
            self.notes.push(key, reader);
        } else if self.notes.get_mut(key).is_none() {
            self.notes.insert(key, reader);
        } else {
            return;
        }
        self.stayers += usize::from(reader.call.since <= moved);
        match self.lines.iter_mut().find(|(site, _)| site.is(reader.call.site)) {
            Some((_, count)) => *count += 1,
            None => self.lines.push((reader.call.site, 1)),
        }
    }

    pub(super) fn remove(&mut self, key: u64, moved: Stamp) {
        let Some(ReadNote { call, .. }) = self.notes.remove(key) else { return };
        self.stayers -= usize::from(call.since <= moved);
        self.lines.retain_mut(|(site, count)| {
            *count -= usize::from(site.is(call.site));
            *count > 0
        });
    }
}
