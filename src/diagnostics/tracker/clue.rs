//! What a timed-out wait knows of the cause.

use core::fmt;

use crate::diagnostics::books::{Ledger, Place};

/// Where the lock was when a wait timed out. All are equal, as the errors are without the feature.
#[derive(Clone, Copy, Debug, Default, Eq)]
pub(crate) enum Clue {
    #[default]
    None,
    Held(Place),
    Passed(Place),
}

impl Clue {
    pub(super) fn new(ledger: &Ledger) -> Self {
        match (&ledger.holder, ledger.head()) {
            (Some(holder), _) => Self::Held(holder.location),
            (None, head) => head.map_or(Self::None, |head| Self::Passed(head.location)),
        }
    }
}

impl PartialEq for Clue {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl fmt::Display for Clue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::None => Ok(()),
            Self::Held(at) => write!(f, ", which is held by the guard taken at {at}"),
            Self::Passed(at) => write!(f, ", which was passed to the future made at {at}"),
        }
    }
}
