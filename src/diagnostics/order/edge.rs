//! An edge: a task held one lock, and asked for another.

use alloc::collections::BTreeMap;
use alloc::sync::Arc;
use core::fmt;
use core::ops::RangeInclusive;
use core::panic::Location;
use std::backtrace::Backtrace;
use std::sync::OnceLock;

use crossbeam_utils::atomic::AtomicCell;

use super::call::RuntimeId;
use super::ids::{LockId, Time};
use crate::diagnostics::label::{Identity, Site};
use crate::sys::Access;

/// One end of an edge.
pub(super) struct Lock {
    pub(super) id: LockId,
    pub(super) identity: Identity,
    pub(super) kind: Kind,
    pub(super) dropped_at: OnceLock<Time>,
    /// See `levels`.
    pub(super) level: AtomicCell<i64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    Single,
    Key {
        map: LockId,
    },
    /// All the keys of a map, counted as one lock.
    Map,
}

impl Lock {
    pub(super) fn new(id: LockId, identity: Identity, kind: Kind) -> Arc<Self> {
        Arc::new(Self {
            id,
            identity,
            kind,
            dropped_at: OnceLock::new(),
            level: AtomicCell::new(0),
        })
    }

    pub(super) fn name(&self) -> Option<&str> {
        if self.kind == Kind::Map { None } else { self.identity.name() }
    }

    pub(super) fn made_at(&self) -> &'static Location<'static> {
        self.identity.label.made_at
    }

    /// For a key, its map. For any other lock, itself.
    fn with_keys_as_one(self: &Arc<Self>) -> Arc<Self> {
        match self.kind {
            Kind::Key { map } => Self::new(map, self.identity.clone(), Kind::Map),
            Kind::Single | Kind::Map => Arc::clone(self),
        }
    }
}

impl fmt::Display for Lock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.kind == Kind::Map { f.write_str("a key of a map") } else { self.identity.fmt(f) }
    }
}

/// The line that holds, and the line that asks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Lines {
    pub(super) held: Site,
    pub(super) asked: Site,
}

/// What the edges of one pair of lines share.
#[derive(Debug)]
pub(super) struct Origin {
    pub(super) lines: Lines,
    /// The same in each edge of these lines, and far cheaper to compare than the lines are.
    pub(super) number: usize,
    /// Of the first call to ask so. It is empty unless `RUST_BACKTRACE` is set.
    pub(super) backtrace: Backtrace,
}

/// Edges with the same link are repeats.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Link {
    from: LockId,
    pub(super) to: LockId,
    lines: usize,
}

impl Link {
    pub(super) fn reversed(self) -> Self {
        Self { from: self.to, to: self.from, lines: self.lines }
    }

    pub(super) fn all_from(from: LockId) -> RangeInclusive<Self> {
        Self { from, to: LockId::MIN, lines: 0 }..=Self { from, to: LockId::MAX, lines: usize::MAX }
    }
}

/// A graph. The edges from one lock are next to each other.
pub(super) type Edges = BTreeMap<Link, Edge>;

/// One step of an [`Inversion`](super::Inversion), which has an example: a task held one lock, and
/// asked for another.
#[derive(Clone)]
pub struct Edge {
    /// When the task asked.
    pub(super) time: Time,
    pub(super) held: Arc<Lock>,
    pub(super) asked: Arc<Lock>,
    pub(super) origin: Arc<Origin>,
    /// Where a task last asked so.
    pub(super) runtime: Option<RuntimeId>,
}

impl Edge {
    /// The name that the lock which was held was [given](crate::Mutex::named), if it has one.
    pub fn name(&self) -> Option<&str> {
        self.held.name()
    }

    /// The line that made the lock which was held.
    pub fn made_at(&self) -> &'static Location<'static> {
        self.held.made_at()
    }

    /// The line that took the guard.
    pub fn held_at(&self) -> &'static Location<'static> {
        self.lines().held.location
    }

    /// Whether that guard reads, writes, or holds a mutex.
    pub fn held_access(&self) -> Access {
        self.lines().held.access
    }

    /// The name of the lock that was asked for, if it has one.
    pub fn asked_name(&self) -> Option<&str> {
        self.asked.name()
    }

    /// The line that asked for that lock.
    pub fn asked_at(&self) -> &'static Location<'static> {
        self.lines().asked.location
    }

    /// Whether that line reads, writes, or locks a mutex.
    pub fn asked_access(&self) -> Access {
        self.lines().asked.access
    }

    pub(super) fn lines(&self) -> Lines {
        self.origin.lines
    }

    pub(super) fn link(&self) -> Link {
        Link { from: self.held.id, to: self.asked.id, lines: self.origin.number }
    }

    pub(super) fn is_second_read(&self) -> bool {
        self.held.id == self.asked.id
    }

    /// When the first of its locks was dropped.
    pub(super) fn ended_at(&self) -> Option<Time> {
        let times = [self.held.dropped_at.get(), self.asked.dropped_at.get()];
        times.into_iter().flatten().min().copied()
    }

    /// The same edge with maps in place of their keys, or `None` if it joins two keys of one map.
    pub(super) fn with_keys_as_one(self) -> Option<Self> {
        let held = self.held.with_keys_as_one();
        let asked = self.asked.with_keys_as_one();
        if held.id == asked.id && !self.is_second_read() {
            return None;
        }
        Some(Self { held, asked, ..self })
    }
}

impl fmt::Debug for Edge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Lines { held, asked } = self.lines();
        f.debug_struct("Edge")
            .field("held", &format_args!("{} at {held}", self.held))
            .field("asked", &format_args!("{} at {asked}", self.asked))
            .finish()
    }
}
