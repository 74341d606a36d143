//! Races this crate against its peers, and prints the tables of `docs/performance.md`.
//!
//! `cargo bench --bench race -- WORD...` runs only the rows whose name, such as `RwLock: a read,
//! alone`, contains a `WORD`. `ROUNDS` sets the number of rounds, and `ONLY=tokio` leaves out the
//! peers that it does not name. With the `diagnostics` feature, `PROFILE=1`, `CONGESTION=1` and
//! `LOCK_ORDER=1` each run that recorder meanwhile. A full run also draws
//! `target/tmp/performance.svg`.

use std::env;
use std::error::Error;
use std::path::Path;

#[macro_use]
#[path = "../common/mod.rs"]
mod common;

/// A [`Workload`] in which `$subject` names each lock that `$for_each` lists, and then each of the
/// yardsticks from `section`.
macro_rules! workload {
    ($for_each:ident, $name:expr, $goals:expr, $subject:ident => $run:expr $(, $yardstick:ident $label:literal)*) => {{
        use crate::{report::Entrant, table::Run};
        let locks = $for_each!($subject => (Entrant::of::<$subject>(), Box::new(move || $run) as Run));
        let yardsticks = [$({
            type $subject = crate::section::$yardstick;
            (Entrant::yardstick($label), Box::new(move || $run) as Run)
        }),*];
        Workload { name: $name.into(), goals: $goals.into(), runs: locks.into_iter().chain(yardsticks).collect() }
    }};
}

mod bursts;
mod chart;
mod map;
mod mutex;
mod report;
mod runner;
mod rwlock;
mod section;
mod short;
mod table;
mod tasks;
mod transaction;
mod web;

use common::{polled, subjects};
use helpers::knob;
use report::{Against, Entrant, Goal, Kind, Row};
use table::Run;

const CANCELS: u32 = 400_000;

struct Workload {
    name: String,
    goals: Vec<Goal>,
    runs: Vec<(Entrant, Run)>,
}

fn main() -> Result<(), Box<dyn Error>> {
    let words: Vec<String> = env::args().skip(1).filter(|arg| !arg.starts_with("--")).collect();
    let is_wanted = |name: &str| words.is_empty() || words.iter().any(|word| name.contains(word));
    let rounds = knob::knob("ROUNDS", 25);
    let only = env::var("ONLY").unwrap_or_default();
    #[cfg(feature = "diagnostics")]
    let _recorders = {
        use abortable_mutex::diagnostics::{lock_order, profile, watch_congestion};
        let (is_on, second) = (|name| knob::knob(name, 0) > 0, std::time::Duration::from_secs(1));
        let congestion = is_on("CONGESTION").then(|| watch_congestion(second, second, drop));
        (is_on("PROFILE").then(profile), congestion, is_on("LOCK_ORDER").then(lock_order))
    };
    println!("Median ns an operation over {rounds} rounds, ± half the interquartile range.");

    let mut bars = Vec::new();
    for (family, workloads) in [
        ("Mutex", mutex::workloads()),
        ("RwLock", rwlock::workloads()),
        ("LockMap", map::workloads()),
    ] {
        let mut rows = Vec::new();
        for Workload { name, goals, mut runs } in workloads {
            if is_wanted(&format!("{family}: {name}")) {
                runs.retain(|(entrant, _)| only.is_empty() || entrant.is_ours_or_in(&only));
                let (entrants, runs): (Vec<Entrant>, Vec<Run>) = runs.into_iter().unzip();
                let samples = entrants.into_iter().zip(table::measure(&runs, rounds)).collect();
                let row = Row { name, goals, samples };
                row.print_times();
                rows.push(row);
            }
        }
        report::print_tables(family, &rows);
        let means =
            rows.iter().filter(|row| !["p99", "longest"].iter().any(|w| row.name.contains(w)));
        bars.extend(means.map(|row| {
            let ratio = |kind: Kind| Some(row.ratio(kind, Against::Tokio)?.0);
            (format!("{family}: {}", row.name), [Kind::Fifo, Kind::Barging].map(ratio))
        }));
    }
    for (name, print) in [
        ("floor", mutex::floor as fn(usize)),
        ("seats", mutex::seats),
        ("transaction", transaction::print),
    ] {
        if is_wanted(name) {
            print(rounds);
        }
    }
    if words.is_empty() {
        let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("performance.svg");
        chart::draw(&path, &bars)?;
        println!("\nChart: {}", path.display());
    }
    Ok(())
}
