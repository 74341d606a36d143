//! The tables that a profile and a snapshot print.

use alloc::format;
use alloc::string::String;
use core::time::Duration;
use core::{array, fmt};

/// Writes rows with no newline after the last. The first `figures` columns are set to the right.
/// The last column is not padded, so that a long text there widens only its own row.
pub(super) fn write_table<const N: usize>(
    f: &mut fmt::Formatter<'_>,
    rows: &[[String; N]],
    figures: usize,
) -> fmt::Result {
    let widths: [usize; N] = array::from_fn(|column| {
        rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0)
    });
    let mut separator = "";
    for row in rows {
        f.write_str(separator)?;
        for (column, (cell, width)) in row.iter().zip(widths).enumerate() {
            if column == N - 1 {
                f.write_str(cell)?;
            } else if column < figures {
                write!(f, "{cell:>width$}  ")?;
            } else {
                write!(f, "{cell:<width$}  ")?;
            }
        }
        separator = "\n";
    }
    Ok(())
}

/// A time in about six characters.
pub(super) fn brief(time: Duration) -> String {
    match format!("{time:.1?}") {
        _ if time.is_zero() => "-".into(),
        text if text.chars().count() <= 6 => text,
        _ => format!("{time:.0?}"),
    }
}
