//! What a timed-out wait knows of the cause.

use core::fmt;

use crate::diagnostics::books::Ledger;
use crate::diagnostics::label::{Label, ShortName, Site, Source};

/// Which lock a wait timed out on, and where it was. All are equal, as the errors are without the
/// feature.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Clue(Option<(Whereabouts, Which)>);

#[derive(Clone, Copy, Debug)]
enum Whereabouts {
    Unknown,
    /// With how many other readers.
    Held(Site, u32),
    Passed(Site),
}

#[derive(Clone, Copy, Debug)]
enum Which {
    Named(ShortName),
    MadeAt(Source),
}

impl Clue {
    pub(super) fn new(label: &Label, ledger: Option<&Ledger>) -> Self {
        let whereabouts = ledger.and_then(|ledger| {
            let reader = ledger.readers.lines.first().map(|&(site, _)| site);
            let others = ledger.readers.count().saturating_sub(1) as u32;
            match ledger.holder.map(|holder| holder.site).or(reader) {
                Some(site) if !ledger.is_heads_turn() => Some(Whereabouts::Held(site, others)),
                _ => ledger.head().map(|head| Whereabouts::Passed(head.site)),
            }
        });
        let name = label.name.as_deref().map(ShortName::new);
        let which = name.map_or(Which::MadeAt(label.made_at), Which::Named);
        Self(Some((whereabouts.unwrap_or(Whereabouts::Unknown), which)))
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
        let Some((whereabouts, which)) = self.0 else { return Ok(()) };
        match whereabouts {
            Whereabouts::Unknown => f.write_str(", which was changing hands")?,
            Whereabouts::Held(at, _) if at.is_formatting() => {
                f.write_str(", which is being formatted with `{:?}`")?
            }
            Whereabouts::Held(at, _) => write!(f, ", which is held by the guard taken at {at}")?,
            Whereabouts::Passed(at) => write!(f, ", which was passed to the future made at {at}")?,
        }
        if let Whereabouts::Held(_, others @ 1..) = whereabouts {
            write!(f, ", and by {others} more")?;
        }
        match which {
            Which::Named(name) => write!(f, "; the lock is {name}"),
            Which::MadeAt(made_at) => write!(f, "; the lock was made at {made_at}"),
        }
    }
}
