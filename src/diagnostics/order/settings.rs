//! The two environment variables, which are read once.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt::Display;
use core::num::NonZeroU32;
use core::panic::Location;
use std::env;
use std::io::{self, Write};
use std::sync::LazyLock;

const MODE: &str = "ABORTABLE_MUTEX_LOCK_ORDER";
pub(super) const IGNORE: &str = "ABORTABLE_MUTEX_IGNORE";

static IGNORED: LazyLock<Vec<Ignored>> = LazyLock::new(Ignored::from_env);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mode {
    Off,
    Print,
    Exit,
}

impl Mode {
    /// Tells the user of whatever is not understood in either variable. Returns `None` if that is
    /// the mode.
    pub(super) fn from_env() -> Option<Self> {
        LazyLock::force(&IGNORED);
        let value = read(MODE);
        match value.trim().to_lowercase().as_str() {
            "" | "off" => Some(Self::Off),
            "print" => Some(Self::Print),
            "exit" => Some(Self::Exit),
            _ => {
                complain(format!("{MODE} is {value:?}, but has to be `print`, `exit` or `off`"));
                None
            }
        }
    }
}

/// A file, or one line of it, whose edges do not count.
struct Ignored {
    path_end: String,
    line: Option<NonZeroU32>,
}

impl Ignored {
    fn from_env() -> Vec<Self> {
        let mut list = Vec::new();
        for entry in read(IGNORE).split(',').map(str::trim).filter(|entry| !entry.is_empty()) {
            let hint = "which is not like `a.rs` or `src/a.rs:12`";
            match Self::parse(entry) {
                Some(ignored) => list.push(ignored),
                None => complain(format!("{IGNORE} has {entry:?}, {hint}")),
            }
        }
        list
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
}

pub(super) fn is_ignored(location: &Location<'_>) -> bool {
    // Both start with a slash, so that `a.rs` does not match `data.rs`.
    let path = format!("/{}", normalize(location.file()));
    let mut in_file = IGNORED.iter().filter(|entry| path.ends_with(&entry.path_end));
    in_file.any(|entry| entry.line.is_none_or(|line| line.get() == location.line()))
}

/// The test harness captures what `eprintln!` writes, and would lose it. It does not capture this.
pub(super) fn write_to_stderr(text: impl Display) {
    _ = io::stderr().write_all(format!("{text}\n").as_bytes());
}

pub(super) fn complain(message: String) {
    write_to_stderr(format_args!("lock order: {message}"));
}

fn normalize(path: &str) -> String {
    path.to_lowercase().replace('\\', "/")
}

fn read(name: &str) -> String {
    env::var_os(name).unwrap_or_default().to_string_lossy().into_owned()
}
