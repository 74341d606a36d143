//! The two environment variables, which are read once.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::num::NonZeroU32;
use core::panic::Location;
use std::env;

const MODE: &str = "ABORTABLE_MUTEX_LOCK_ORDER";
pub(super) const IGNORE: &str = "ABORTABLE_MUTEX_IGNORE";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mode {
    Off,
    Print,
    Exit,
}

impl Mode {
    /// The error is a message for the user.
    pub(super) fn from_env() -> Result<Self, String> {
        let value = read(MODE);
        match value.trim().to_lowercase().as_str() {
            "" | "off" => Ok(Self::Off),
            "print" => Ok(Self::Print),
            "exit" => Ok(Self::Exit),
            _ => Err(format!("{MODE} is {value:?}, but has to be `print`, `exit` or `off`")),
        }
    }
}

/// A file, or one line of it, whose edges do not count.
#[derive(Clone)]
pub(super) struct Ignored {
    path_end: String,
    line: Option<NonZeroU32>,
}

impl Ignored {
    /// Each entry of the list, or else a message about it for the user.
    pub(super) fn from_env() -> Vec<Result<Self, String>> {
        let parse = |entry: &str| {
            Self::parse(entry).ok_or_else(|| {
                format!("{IGNORE} has {entry:?}, which is not like `a.rs` or `src/a.rs:12`")
            })
        };
        let list = read(IGNORE);
        list.split(',').map(str::trim).filter(|entry| !entry.is_empty()).map(parse).collect()
    }

    fn parse(entry: &str) -> Option<Self> {
        let entry = normalize(entry);
        let (stem, rest) = entry.rsplit_once(".rs")?;
        // These are two entries, with something other than a comma between them.
        if [".rs:", ".rs ", ".rs;"].iter().any(|end| stem.contains(end)) {
            return None;
        }
        let parts: Vec<&str> = rest.split(':').map(str::trim).collect();
        let line = match parts[..] {
            [""] => None,
            ["", line] => Some(line.parse().ok()?),
            // A report gives the column too, and may have been copied.
            ["", line, column] if column.parse::<u32>().is_ok() => Some(line.parse().ok()?),
            _ => return None,
        };
        let stem = stem.trim_start_matches("./").trim_start_matches('/');
        Some(Self { path_end: format!("/{stem}.rs"), line })
    }

    pub(super) fn matches(&self, location: &Location<'_>) -> bool {
        // Both start with a slash, so that `a.rs` does not match `data.rs`.
        let path = format!("/{}", normalize(location.file()));
        path.ends_with(&self.path_end) && self.line.is_none_or(|it| it.get() == location.line())
    }
}

fn normalize(path: &str) -> String {
    path.to_lowercase().replace('\\', "/")
}

fn read(name: &str) -> String {
    env::var_os(name).unwrap_or_default().to_string_lossy().into_owned()
}
