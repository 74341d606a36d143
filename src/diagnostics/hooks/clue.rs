//! What a timed-out wait knows of the cause.

use core::fmt;

use crate::diagnostics::label::{Label, Quoted, Site};
use crate::diagnostics::record::{Locked, Occupancy};

/// Which lock a wait timed out on, and who had it. All are equal, as the errors are without the
/// feature.
#[derive(Clone, Debug, Default)]
pub(crate) struct Clue(Option<(Label, Whereabouts)>);

#[derive(Clone, Copy, Debug)]
enum Whereabouts {
    Unknown,
    Held { site: Site, other_readers: usize },
    PassedTo(Site),
}

impl Clue {
    pub(super) fn new(label: Label, record: &Locked<'_>) -> Self {
        let other_readers = match record.occupancy() {
            Occupancy::Readers { count, .. } => count - 1,
            _ => 0,
        };
        let passed = record.contention().filter(|contention| contention.whose_turn().is_some());
        let whereabouts = match (passed.and_then(|it| it.head()), record.first_holder()) {
            (Some(head), _) => Whereabouts::PassedTo(head.site),
            (None, Some(holder)) => Whereabouts::Held { site: holder.call.site, other_readers },
            (None, None) => Whereabouts::Unknown,
        };
        Self(Some((label, whereabouts)))
    }
}

impl PartialEq for Clue {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Clue {}

impl fmt::Display for Clue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some((label, whereabouts)) = &self.0 else { return Ok(()) };
        match whereabouts {
            Whereabouts::Unknown => f.write_str(", which was changing hands")?,
            Whereabouts::Held { site, .. } if site.is_formatting() => {
                f.write_str(", which is being formatted with `{:?}`")?
            }
            Whereabouts::Held { site, .. } => {
                write!(f, ", which is held by the guard taken at {site}")?
            }
            Whereabouts::PassedTo(site) => {
                write!(f, ", which was passed to the future made at {site}")?
            }
        }
        if let Whereabouts::Held { other_readers: others @ 1.., .. } = whereabouts {
            write!(f, ", and by {others} more")?;
        }
        match &label.name {
            Some(name) => write!(f, "; the lock is {}", Quoted(name)),
            None => write!(f, "; the lock was made at {}", label.made_at),
        }
    }
}
