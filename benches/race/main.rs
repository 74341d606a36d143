//! Races this crate against its peers, and prints the tables of `docs/performance.md`.
//!
//! `cargo bench --bench race -- WORD` runs only the rows whose name contains `WORD`. `ROUNDS` sets
//! the number of rounds. A full run also draws `target/tmp/performance.svg`.

use std::env;
use std::error::Error;
use std::path::Path;
use std::time::Duration;

#[macro_use]
#[path = "../common/subjects.rs"]
mod subjects;

mod chart;
#[path = "../../tests/common/knob.rs"]
mod knob;
mod polled;
mod service;
mod table;
mod tasks;

use subjects::Ours;
use table::{Run, Samples, print_header, print_row};
use tasks::Threads::{One, TwoWorkers};

struct Workload {
    name: String,
    /// Times faster than tokio, and than the best FIFO peer.
    goals: [Option<f64>; 2],
    runs: Vec<Run>,
}

macro_rules! workload {
    ($name:expr, $goals:expr, $subject:ident => $run:expr) => {
        Workload {
            name: $name.into(),
            goals: $goals,
            runs: for_each_subject!($subject => Box::new(move || $run) as Run).into(),
        }
    };
}

#[rustfmt::skip]
fn workloads() -> Vec<Workload> {
    let uncontended = if cfg!(feature = "tokio") { 0.9 } else { 1.0 };
    let mut all = vec![
        workload!("uncontended", [Some(2.5), Some(uncontended)], S => tasks::uncontended::<S>()),
        workload!("hand-off, 64 tasks, one thread", [Some(1.4), Some(1.1)], S => tasks::hand_off::<S>(One, 64)),
        workload!("hand-off, 64 tasks, two workers", [Some(1.25), Some(1.05)], S => tasks::hand_off::<S>(TwoWorkers, 64)),
        workload!("hand-off, 10,000 tasks, two workers", [Some(1.1), Some(1.0)], S => tasks::hand_off::<S>(TwoWorkers, 10_000)),
        workload!("short section, 2 tasks", [Some(2.0), Some(1.0)], S => tasks::short_section::<S>(2)),
        workload!("short section, 64 tasks", [Some(1.3), Some(1.1)], S => tasks::short_section::<S>(64)),
        workload!("half the attempts given up, 64 tasks", [Some(1.35), Some(1.1)], S => tasks::half_given_up::<S>()),
        workload!("queue and cancel, one thread", [Some(1.4), Some(1.0)], S => polled::cancel::<S>(1)),
        workload!("queue and cancel, two threads", [Some(1.0), None], S => polled::cancel::<S>(2)),
        workload!("queue and cancel, p99.9 with 8 threads", [Some(10.0), Some(2.0)], S => polled::cancel_tail::<S>(99.9)),
        workload!("queue and cancel, p99.99 with 8 threads", [None; 2], S => polled::cancel_tail::<S>(99.99)),
        workload!("20,000 queued, then cancelled scattered", [Some(0.8), None], S => polled::scattered::<S>()),
        workload!("longest wait, 64 tasks (µs)", [None; 2], S => tasks::longest_wait::<S>()),
    ];
    for waiters in [10, 1_000, 100_000, 1_000_000] {
        all.push(workload!(format!("pass along a queue of {waiters}"), [None; 2], S => polled::at_length::<S>(waiters)));
    }
    all
}

fn floor(rounds: usize) {
    let runs: [Run; 2] =
        [Box::new(tasks::two_compare_and_swaps), Box::new(tasks::uncontended::<Ours>)];
    print_header(&["Floor (ns)", "two bare compare-and-swaps", "this crate, uncontended"]);
    print_samples("one thread", &table::measure(&runs, rounds));
}

fn seats(rounds: usize) {
    print_header(&["Seats (ns)", "`lock()`", "seat", "reserved seat"]);
    let runs: [Run; 3] = [
        Box::new(|| tasks::hand_off::<Ours>(One, 64)),
        Box::new(|| tasks::seated_hand_off(Ours::seat_owned)),
        Box::new(|| tasks::seated_hand_off(Ours::reserved_seat_owned)),
    ];
    print_samples("hand-off, 64 tasks, one thread", &table::measure(&runs, rounds));
    let runs: [Run; 3] = [
        Box::new(|| polled::cancel::<Ours>(1)),
        Box::new(|| polled::seated_cancel(Ours::seat)),
        Box::new(|| polled::seated_cancel(Ours::reserved_seat)),
    ];
    print_samples("queue and cancel, one thread", &table::measure(&runs, rounds));
}

fn service(rounds: usize) {
    let results = table::interleave(&service::runs(Duration::from_millis(500)), rounds);
    print_header(&["Example service", "this crate", "tokio"]);
    for (column, name) in ["requests served a second", "p99 wait (µs)"].into_iter().enumerate() {
        let samples: Vec<Samples> =
            results.iter().map(|rounds| rounds.iter().map(|r| Some(r[column])).collect()).collect();
        print_samples(name, &samples);
    }
}

fn print_samples(name: &str, samples: &[Samples]) {
    print_row([name.to_owned()].into_iter().chain(samples.iter().map(Samples::show)));
}

fn main() -> Result<(), Box<dyn Error>> {
    let filter = env::args().skip(1).find(|arg| !arg.starts_with("--")).unwrap_or_default();
    let rounds = knob::knob("ROUNDS", 25);
    println!("Median ns an operation over {rounds} rounds, ± half the interquartile range.");

    table::print_race_header();
    let mut bars = Vec::new();
    for Workload { name, goals, runs } in workloads() {
        if name.contains(&filter) {
            let samples = table::measure(&runs, rounds);
            table::print_race_row(&name, goals, &samples);
            bars.extend(goals[0].and(table::ratios(&samples)).map(|ratios| (name, ratios)));
        }
    }
    for (name, print) in [("floor", floor as fn(usize)), ("seats", seats), ("service", service)] {
        if name.contains(&filter) {
            print(rounds);
        }
    }
    if filter.is_empty() {
        let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("performance.svg");
        chart::draw(&path, &bars)?;
        println!("\nChart: {}", path.display());
    }
    Ok(())
}
