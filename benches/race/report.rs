//! The tables that set this crate's kinds of a lock beside the peers.

use crate::subjects::Subject;
use crate::table::{Samples, print_header, print_row};

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Fifo,
    Barging,
}

/// Whom a ratio compares with: the fastest of these peers.
#[derive(Clone, Copy, Debug)]
pub enum Against {
    Tokio,
    FifoPeers,
    BargingPeers,
    AllPeers,
}

/// This kind is to be that many times faster.
pub type Goal = (Kind, Against, f64);

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Ours(Kind),
    /// What a tokio user has today. It is also a FIFO peer.
    Tokio,
    Peer(Kind),
    /// Not an async lock, so it is shown but not ranked.
    Yardstick,
}

#[derive(Clone, Copy)]
pub struct Entrant {
    pub name: &'static str,
    pub role: Role,
}

impl Entrant {
    pub fn of<S: Subject>() -> Self {
        Self::named(S::NAME, if S::FIFO { Kind::Fifo } else { Kind::Barging })
    }

    pub fn named(name: &'static str, kind: Kind) -> Self {
        let role = match name {
            "this crate" => Role::Ours(kind),
            "tokio" => Role::Tokio,
            _ => Role::Peer(kind),
        };
        Self { name, role }
    }

    pub fn yardstick(name: &'static str) -> Self {
        Self { name, role: Role::Yardstick }
    }

    pub fn is_ours_or_in(self, names: &str) -> bool {
        matches!(self.role, Role::Ours(_)) || names.contains(self.name)
    }

    fn is_among(self, against: Against) -> bool {
        match (self.role, against) {
            (Role::Ours(_) | Role::Yardstick, _) => false,
            (role, Against::Tokio) => role == Role::Tokio,
            (role, Against::FifoPeers) => role != Role::Peer(Kind::Barging),
            (role, Against::BargingPeers) => role == Role::Peer(Kind::Barging),
            (_, Against::AllPeers) => true,
        }
    }

    fn label(self) -> String {
        let barges = matches!(self.role, Role::Ours(Kind::Barging) | Role::Peer(Kind::Barging));
        format!("{}{}", self.name, if barges { " (barging)" } else { "" })
    }
}

pub struct Row {
    pub name: String,
    pub goals: Vec<Goal>,
    pub samples: Vec<(Entrant, Samples)>,
}

impl Row {
    fn ours(&self, kind: Kind) -> Option<&Samples> {
        Some(&self.samples.iter().find(|(entrant, _)| entrant.role == Role::Ours(kind))?.1)
    }

    /// How many times faster `kind` is, and than which peer.
    pub fn ratio(&self, kind: Kind, against: Against) -> Option<(f64, &'static str)> {
        let ours = self.ours(kind)?;
        let peers = self.samples.iter().filter(|(entrant, _)| entrant.is_among(against));
        let ratios = peers.filter_map(|(peer, samples)| Some((samples.over(ours)?, peer.name)));
        ratios.min_by(|a, b| a.0.total_cmp(&b.0))
    }

    /// Every time that was measured, the yardsticks' too, as one line of progress.
    pub fn print_times(&self) {
        let times = self.samples.iter().map(|(who, s)| format!("{} {}", who.label(), s.show()));
        println!("{}: {}", self.name, times.collect::<Vec<_>>().join(", "));
    }

    /// The time of `kind`, and its ratios to tokio and to the best of `against`.
    fn cells(&self, kind: Kind, against: Against) -> Option<[String; 4]> {
        let ((tokio, _), (best, peer)) =
            self.ratio(kind, Against::Tokio).zip(self.ratio(kind, against))?;
        let time = self.ours(kind)?.show();
        Some([self.name.clone(), time, format!("{tokio:.2}"), format!("{best:.2} ({peer})")])
    }
}

pub fn print_tables(family: &str, rows: &[Row]) {
    for (kind, constructor, against, best) in [
        (Kind::Fifo, "new", Against::FifoPeers, "× best FIFO peer"),
        (Kind::Barging, "barging", Against::AllPeers, "× best peer"),
    ] {
        let title = format!("`{family}::{constructor}`");
        let lines = rows.iter().filter_map(|row| row.cells(kind, against));
        print_table(&[&title, "time", "× tokio", best], lines);
    }

    let goals = rows.iter().flat_map(|row| row.goals.iter().map(move |&goal| (row, goal)));
    let lines = goals.filter_map(|(row, (kind, against, goal))| {
        let (ratio, _) = row.ratio(kind, against)?;
        let kind = if kind == Kind::Fifo { "FIFO" } else { "barging" };
        let measured = format!("{ratio:.2}{}", if ratio < goal { " missed" } else { "" });
        Some([row.name.clone(), kind.into(), format!("{against:?}"), goal.to_string(), measured])
    });
    print_table(&["Goals", "kind", "against", "goal", "measured"], lines);
}

/// Prints nothing if there are no lines.
fn print_table<const N: usize>(header: &[&str; N], lines: impl Iterator<Item = [String; N]>) {
    for (index, line) in lines.enumerate() {
        if index == 0 {
            print_header(header);
        }
        print_row(line);
    }
}
