//! The report on cycles in the order of locks.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::string::ToString;
use alloc::vec::Vec;
use core::fmt::{self, Formatter};
use std::backtrace::{Backtrace, BacktraceStatus};

use super::edge::{Edge, Lines};
use super::ids::LockId;
use super::settings::IGNORE;

/// How many pairs of locks the text shows for one pair of lines.
const LOCKS_SHOWN: usize = 4;

/// The crates whose frames the text leaves out of a backtrace.
const PLUMBING: [&str; 6] = ["abortable_mutex", "alloc", "core", "std", "test", "tokio"];

/// A cycle in the order in which tasks have taken locks, or several that share locks, from
/// [`lock_order`](super::lock_order). Tasks that took a cycle's edges at the same time could
/// deadlock.
///
/// Print it to get a short text, which is for people and may gain words in any release. With
/// `RUST_BACKTRACE` set, the text shows the calls that first led to each pair of lines.
///
/// # Examples
///
/// ```
/// use abortable_mutex::diagnostics;
///
/// let order = diagnostics::lock_order();
/// // The test runs.
/// for inversion in order.inversions() {
///     for edge in inversion.edges() {
///         println!("the lock {:?}, made at {}", edge.name(), edge.made_at());
///         println!("  was held at {} to {:?}", edge.held_at(), edge.held_access());
///         println!("  while {} asked for {:?}", edge.asked_at(), edge.asked_name());
///     }
/// }
/// ```
#[derive(Clone, Debug)]
pub struct Inversion {
    edges: Vec<Edge>,
}

impl Inversion {
    /// Puts a group of cycles in an order that does not depend on which edge came first.
    pub(super) fn new(mut group: Vec<&Edge>) -> Self {
        group.sort_by_key(|&edge| (edge.lines(), edge.name(), edge.asked_name(), edge.held.id));
        let onward: BTreeMap<LockId, &Edge> = group.iter().map(|&it| (it.held.id, it)).collect();
        let is_one_cycle = onward.len() == group.len();
        if is_one_cycle {
            for index in 1..group.len() {
                group[index] = onward[&group[index - 1].asked.id];
            }
        }
        Self { edges: group.into_iter().cloned().collect() }
    }

    /// The steps of its cycles. See the [example](Self#examples).
    ///
    /// If there is one cycle, each step asked for the lock that the next one held, and the last for
    /// the first's. A second read of one lock is a cycle of a single step. If there are several
    /// cycles, the steps are in the order of their lines.
    pub fn edges(&self) -> &[Edge] {
        &self.edges
    }

    /// The edges of each pair of lines, in the order in which the pairs first appear.
    fn by_lines(&self) -> Vec<Vec<&Edge>> {
        let mut groups: Vec<Vec<&Edge>> = Vec::new();
        let mut indices = BTreeMap::new();
        for edge in &self.edges {
            let index = *indices.entry(edge.origin.number).or_insert(groups.len());
            if index == groups.len() {
                groups.push(Vec::new());
            }
            groups[index].push(edge);
        }
        groups
    }
}

impl fmt::Display for Inversion {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let locks = self.edges.iter().map(|edge| edge.held.id).collect::<BTreeSet<_>>().len();
        if locks == 1 {
            writeln!(f, "lock order: one task reads {} twice", self.edges[0].held)?;
        } else if locks == self.edges.len() {
            writeln!(f, "lock order: {locks} locks are taken in a cycle, which can deadlock")?;
        } else {
            writeln!(f, "lock order: {locks} locks are taken in cycles, which can deadlock")?;
        }
        for edges in self.by_lines() {
            write_step(f, &edges)?;
        }
        if self.edges.iter().map(Edge::lines).any(|it| it.held.reads() && it.asked.reads()) {
            writeln!(f, "  a read waits for another read when a writer has queued in between")?;
        }
        if locks == 1 {
            writeln!(f, "  help: use the first guard again, or drop it before the second read.")?;
        } else {
            writeln!(f, "  help: take the locks in one fixed order.")?;
        }
        // Set-up code runs first, and to name every line would invite ignoring a real cycle too.
        let Some(first) = self.edges.iter().min_by_key(|edge| edge.time) else { return Ok(()) };
        writeln!(
            f,
            "        A step is harmless if it runs only in set-up, or in two branches of a `join!`."
        )?;
        writeln!(f, "        If that is true of the step that ran first, ignore its line:")?;
        write!(f, "        {IGNORE}={}:{}", first.held_at().file(), first.held_at().line())
    }
}

/// Writes the edges of one pair of lines.
fn write_step(f: &mut Formatter<'_>, edges: &[&Edge]) -> fmt::Result {
    let first = edges[0];
    let Lines { held, asked } = first.lines();
    write!(f, "  a task held {} at {held}", first.held)?;
    if first.name().is_none() {
        write!(f, " (made at {})", first.made_at())?;
    }
    if first.is_second_read() {
        writeln!(f, "\n    and asked again at {asked}")?;
    } else {
        writeln!(f, "\n    and asked for {} at {asked}", first.asked)?;
    }
    for edge in edges.iter().take(LOCKS_SHOWN).skip(1) {
        writeln!(f, "    the same lines held {} and asked for {}", edge.held, edge.asked)?;
    }
    if edges.len() > LOCKS_SHOWN {
        writeln!(f, "    other pairs of locks at the same lines: {}", edges.len() - LOCKS_SHOWN)?;
    }
    write_backtrace(f, &first.origin.backtrace)
}

/// Writes the frames of the user's code. A backtrace offers only its text, where each frame is a
/// numbered line, which a line with its file may follow.
fn write_backtrace(f: &mut Formatter<'_>, backtrace: &Backtrace) -> fmt::Result {
    if backtrace.status() != BacktraceStatus::Captured {
        return Ok(());
    }
    writeln!(f, "    first reached in:")?;
    let mut is_shown = true;
    for line in backtrace.to_string().lines().map(str::trim) {
        if line.starts_with("at ") {
            if is_shown {
                writeln!(f, "        {line}")?;
            }
        } else {
            let function = line.split_once(": ").map_or(line, |(_number, function)| function);
            is_shown = !is_plumbing(function);
            if is_shown {
                writeln!(f, "      {function}")?;
            }
        }
    }
    Ok(())
}

fn is_plumbing(function: &str) -> bool {
    // A name with no path belongs to the system's libraries.
    let Some((start, _)) = function.split_once("::") else { return true };
    // A method of a trait starts as `<Type as Trait>`, and the type may have no path.
    let first_crate = start.rsplit(['<', '&', ' ']).next().unwrap_or(start);
    PLUMBING.contains(&first_crate)
}
