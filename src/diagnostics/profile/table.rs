//! The text of a profile.

use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::time::Duration;
use core::{array, fmt};

use super::report::{ProfileLine, ProfileReport};
use crate::diagnostics::label::Site;
use crate::observe::Access;

const HEADINGS: [&str; 8] =
    ["caused", "held", "served", "gave up", "waited", "median", "p99", "max"];

/// The figures, and the location. That comes last, so that a long path widens only its own row.
type Cells = ([String; HEADINGS.len()], String);

impl fmt::Display for ProfileReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut rows: Vec<Cells> = Vec::from([(HEADINGS.map(String::from), "line".into())]);
        rows.extend(self.lines().iter().map(row));
        let widths: [usize; HEADINGS.len()] = array::from_fn(|column| {
            rows.iter().map(|(cells, _)| cells[column].chars().count()).max().unwrap_or(0)
        });
        let mut separator = "";
        for (cells, location) in &rows {
            f.write_str(separator)?;
            for (cell, width) in cells.iter().zip(widths) {
                write!(f, "{cell:>width$}  ")?;
            }
            f.write_str(location)?;
            separator = "\n";
        }
        Ok(())
    }
}

fn row(line: &ProfileLine) -> Cells {
    let cells = [
        brief(line.caused()),
        brief(line.held()),
        line.served().to_string(),
        line.given_up().to_string(),
        brief(line.total_wait()),
        brief(line.median_wait()),
        brief(line.p99_wait()),
        brief(line.longest_wait()),
    ];
    (cells, Site { location: line.location(), access: Access::Lock }.to_string())
}

/// A time in about six characters.
fn brief(time: Duration) -> String {
    match format!("{time:.1?}") {
        _ if time.is_zero() => "-".into(),
        text if text.chars().count() <= 6 => text,
        _ => format!("{time:.0?}"),
    }
}
