//! The tables that set this crate's two kinds beside the peers.

use crate::subjects::{Subject, label};
use crate::table::{Samples, print_header, print_row};

// Columns of a row's samples, in the order of `for_each_subject`. Yardsticks come last.
const TOKIO: usize = 2;
const SUBJECTS: usize = 9;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Fifo = 0,
    Barging = 1,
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

pub struct Row {
    pub name: String,
    pub goals: Vec<Goal>,
    pub samples: Vec<Samples>,
}

impl Row {
    /// How many times faster `kind` is, and than which peer.
    pub fn ratio(&self, kind: Kind, against: Against) -> Option<(f64, &'static str)> {
        let subjects = for_each_subject!(S => (S::NAME, S::FIFO));
        let counts = |&peer: &usize| match against {
            Against::Tokio => peer == TOKIO,
            Against::FifoPeers => subjects[peer].1,
            Against::BargingPeers => !subjects[peer].1,
            Against::AllPeers => true,
        };
        let ours = &self.samples[kind as usize];
        let ratio = |peer: usize| Some((self.samples[peer].over(ours)?, subjects[peer].0));
        (TOKIO..SUBJECTS).filter(counts).filter_map(ratio).min_by(|a, b| a.0.total_cmp(&b.0))
    }

    /// Every time that was measured, as one line of progress.
    pub fn print_times(&self) {
        let labels = for_each_subject!(S => label::<S>());
        let labels = labels.iter().map(String::as_str).chain(["std", "no lock"]);
        let times = labels.zip(&self.samples).map(|(name, s)| format!("{name} {}", s.show()));
        println!("{}: {}", self.name, times.collect::<Vec<_>>().join(", "));
    }
}

pub fn print_tables(rows: &[Row]) {
    for (kind, title, against, best) in [
        (Kind::Fifo, "`Mutex::new`", Against::FifoPeers, "× best FIFO peer"),
        (Kind::Barging, "`Mutex::barging`", Against::AllPeers, "× best peer"),
    ] {
        print_header(&[title, "time", "× tokio", best]);
        for row in rows {
            if let Some((tokio, (best, peer))) =
                row.ratio(kind, Against::Tokio).zip(row.ratio(kind, against))
            {
                let (time, tokio) = (row.samples[kind as usize].show(), format!("{:.2}", tokio.0));
                print_row([row.name.clone(), time, tokio, format!("{best:.2} ({peer})")]);
            }
        }
    }

    print_header(&["Yardsticks", "`Mutex::barging`", "`std::sync::Mutex`", "no lock"]);
    for row in rows.iter().filter(|row| row.samples.len() > SUBJECTS) {
        let times = [Kind::Barging as usize, SUBJECTS, SUBJECTS + 1].map(|i| row.samples[i].show());
        print_row([row.name.clone()].into_iter().chain(times));
    }

    print_header(&["Goals", "kind", "against", "goal", "measured"]);
    for (row, &(kind, against, goal)) in
        rows.iter().flat_map(|r| r.goals.iter().map(move |g| (r, g)))
    {
        let (ratio, _) = row.ratio(kind, against).expect("this crate and a peer finish");
        let kind = if kind == Kind::Fifo { "FIFO" } else { "barging" };
        let measured = format!("{ratio:.2}{}", if ratio < goal { " missed" } else { "" });
        print_row([
            row.name.clone(),
            kind.into(),
            format!("{against:?}"),
            goal.to_string(),
            measured,
        ]);
    }
}
