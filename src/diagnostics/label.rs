//! How reports speak of a lock, and of a line of the user's source.

use alloc::sync::Arc;
use core::fmt::{self, Display, Formatter};
use core::panic::Location;
use core::ptr;

use crate::sys::{Access, LockKind};

/// How many bytes of a name a text shows.
const SHOWN: usize = 64;

/// A line of the user's source.
pub(crate) type Source = &'static Location<'static>;

/// Stands for the call that a lock's `Debug` makes, which has no line in the user's source.
pub(crate) static FORMATTING: Source = Location::caller();

/// A lock call in the user's source.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Site {
    pub(crate) location: Source,
    pub(crate) access: Access,
}

impl Site {
    /// One line may have several addresses, but comparing them nearly always spares comparing the
    /// file.
    #[inline]
    pub(super) fn is(self, other: Self) -> bool {
        ptr::eq(self.location, other.location) && self.access == other.access || self == other
    }

    #[inline]
    pub(super) fn reads(self) -> bool {
        self.access == Access::Read
    }

    pub(super) fn is_formatting(self) -> bool {
        self.location == FORMATTING
    }
}

impl Display for Site {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.access {
            _ if self.is_formatting() => f.write_str("a `{:?}` (the lock is being formatted)"),
            Access::Lock => write!(f, "{}", self.location),
            Access::Read => write!(f, "{} (read)", self.location),
            Access::Write => write!(f, "{} (write)", self.location),
        }
    }
}

/// What a lock was made with.
#[derive(Clone, Debug)]
pub(crate) struct Label {
    pub(super) kind: LockKind,
    pub(super) made_at: Source,
    pub(super) name: Option<Arc<str>>,
}

/// A lock that has been given its number.
#[derive(Clone, Debug)]
pub(crate) struct Identity {
    pub(super) id: u64,
    pub(super) label: Label,
}

impl Identity {
    pub(super) fn name(&self) -> Option<&str> {
        self.label.name.as_deref()
    }

    /// The end of a sentence about the lock. A name makes it needless.
    pub(super) fn origin(&self) -> Origin {
        Origin(self.name().is_none().then_some(self.label.made_at))
    }
}

impl Display for Identity {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let noun = if self.label.kind == LockKind::Mutex { "mutex" } else { "rwlock" };
        write!(f, "{noun} {}", self.id)?;
        self.name().map_or(Ok(()), |name| write!(f, " {}", Quoted(name)))
    }
}

pub(super) struct Origin(Option<Source>);

impl Display for Origin {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.0.map_or(Ok(()), |made_at| write!(f, " (made at {made_at})"))
    }
}

/// A name as a text shows it: cut short, in quotes, and with an escape for whatever could end the
/// line or command a terminal.
pub(super) struct Quoted<'a>(pub(super) &'a str);

impl Display for Quoted<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let length = (0..=SHOWN).rfind(|&end| self.0.is_char_boundary(end)).unwrap_or(0);
        let (shown, rest) = self.0.split_at(length);
        write!(f, "{shown:?}{}", if rest.is_empty() { "" } else { "..." })
    }
}
