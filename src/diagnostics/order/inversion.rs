//! The report on one cycle in the order of locks.

use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use core::fmt;
use core::panic::Location;

use crate::diagnostics::label::{Identity, Site};
use crate::observe::Access;

const DOUBT: &str =
    "        If the two calls of a step are in different branches of a `join!`, this may be false";

/// A cycle in the order in which tasks have taken locks, from [`lock_order`](super::lock_order).
/// Tasks that took its edges at the same time could deadlock.
///
/// Print it to get a short text, which is for people and may gain words in any release.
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
///         println!("  while {} asked to {:?} the next", edge.asked_at(), edge.asked_access());
///     }
/// }
/// ```
#[derive(Clone, Debug)]
pub struct Inversion {
    edges: Vec<Edge>,
}

impl Inversion {
    /// Starts the cycle at its earliest line, wherever the search came upon it.
    pub(super) fn new(mut edges: Vec<Edge>) -> Self {
        let first = (0..edges.len()).min_by_key(|&at| (edges[at].held, edges[at].lock.id));
        edges.rotate_left(first.unwrap_or(0));
        Self { edges }
    }

    /// The steps of the cycle. Each asked for the lock that the next one held, and the last for the
    /// first's. A second read of one lock has a single edge. See the [example](Self#examples).
    pub fn edges(&self) -> &[Edge] {
        &self.edges
    }
}

/// One step of an [`Inversion`], which has an example: a task held a lock, and asked for the next.
#[derive(Clone, Debug)]
pub struct Edge {
    lock: Identity,
    held: Site,
    asked: Site,
}

impl Edge {
    pub(super) fn new(lock: Identity, held: Site, asked: Site) -> Self {
        Self { lock, held, asked }
    }

    /// The name that the lock which was held was [given](crate::Mutex::named), if it has one.
    pub fn name(&self) -> Option<&str> {
        self.lock.name()
    }

    /// The line that made the lock which was held.
    pub fn made_at(&self) -> &'static Location<'static> {
        self.lock.label.made_at
    }

    /// The line that took the guard.
    pub fn held_at(&self) -> &'static Location<'static> {
        self.held.location
    }

    /// Whether that guard reads, writes, or holds a mutex.
    pub fn held_access(&self) -> Access {
        self.held.access
    }

    /// The line that asked for the next lock.
    pub fn asked_at(&self) -> &'static Location<'static> {
        self.asked.location
    }

    /// Whether that line reads, writes, or locks a mutex.
    pub fn asked_access(&self) -> Access {
        self.asked.access
    }
}

impl fmt::Display for Inversion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let [Edge { lock, held, asked }] = &self.edges[..] {
            writeln!(f, "lock order: one task reads {lock} twice{}", lock.origin())?;
            writeln!(f, "  it held the guard taken at {held}\n    and asked again at {asked}")?;
            writeln!(
                f,
                "  a writer that queues in between waits for the first read, and holds back the second"
            )?;
            writeln!(f, "  help: use the first guard again, or drop it before the second read.")?;
            return f.write_str(DOUBT);
        }
        writeln!(
            f,
            "lock order: {} locks are taken in a cycle, which can deadlock",
            self.edges.len()
        )?;
        let (mut shown, mut others) = (BTreeSet::new(), 0);
        for (Edge { lock, held, asked }, next) in
            self.edges.iter().zip(self.edges.iter().cycle().skip(1))
        {
            // A long cycle is mostly one loop in the source, over many locks.
            if !shown.insert((held, asked)) && self.edges.len() > 8 {
                others += 1;
                continue;
            }
            writeln!(f, "  a task held {lock} at {held}{}", lock.origin())?;
            writeln!(f, "    and asked for {} at {asked}", next.lock)?;
        }
        if others > 0 {
            writeln!(f, "  and {others} more steps at the same lines")?;
        }
        if self.edges.iter().any(|edge| edge.held.reads() && edge.asked.reads()) {
            writeln!(f, "  a read waits for another read when a writer has queued in between")?;
        }
        writeln!(f, "  help: take the locks in one fixed order.")?;
        f.write_str(DOUBT)
    }
}
