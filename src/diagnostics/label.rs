//! How reports speak of a lock, and of a line of the user's source.

use alloc::sync::Arc;
use core::fmt::{self, Display, Formatter};
use core::panic::Location;
use core::ptr;

use crate::observe::{Access, LockKind};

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
pub(super) struct Label {
    pub(super) kind: LockKind,
    pub(super) made_at: Source,
    pub(super) name: Option<Arc<str>>,
}

/// A lock that has been given its number.
#[derive(Clone, Debug)]
pub(super) struct Identity {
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
        self.name().map_or(Ok(()), |name| write!(f, " {}", ShortName::new(name)))
    }
}

pub(super) struct Origin(Option<Source>);

impl Display for Origin {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.0.map_or(Ok(()), |made_at| write!(f, " (made at {made_at})"))
    }
}

/// As much of a name as a text shows. It owns no heap, so that an error that is `Copy` can have it.
#[derive(Clone, Copy)]
pub(super) struct ShortName {
    bytes: [u8; SHOWN],
    length: u8,
    is_cut: bool,
}

impl ShortName {
    pub(super) fn new(name: &str) -> Self {
        let length = (0..=SHOWN).rfind(|&end| name.is_char_boundary(end)).unwrap_or(0);
        let mut bytes = [0; SHOWN];
        bytes[..length].copy_from_slice(&name.as_bytes()[..length]);
        Self { bytes, length: length as u8, is_cut: length < name.len() }
    }
}

impl Display for ShortName {
    /// Quotes the name, and escapes whatever could end the line or command a terminal.
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let name = core::str::from_utf8(&self.bytes[..self.length.into()]).unwrap_or_default();
        write!(f, "{name:?}{}", if self.is_cut { "..." } else { "" })
    }
}

impl fmt::Debug for ShortName {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        Display::fmt(self, f)
    }
}
