//! Races this crate against its peers, and prints the tables of `docs/performance.md`.
//!
//! `cargo bench --bench race -- WORD...` runs only the rows whose name contains a `WORD`. `ROUNDS`
//! sets the number of rounds. With the `diagnostics` feature, `PROFILE=1` records a profile
//! meanwhile. A full run also draws `target/tmp/performance.svg`.

use std::env;
use std::error::Error;
use std::path::Path;

#[macro_use]
#[path = "../common/mod.rs"]
mod common;

mod bursts;
mod chart;
mod report;
mod runner;
mod section;
mod short;
mod table;
mod tasks;
mod web;

use common::{polled, subjects};
use helpers::knob;
use report::Against::{AllPeers, BargingPeers, FifoPeers, Tokio};
use report::Kind::{Barging, Fifo};
use report::{Goal, Row};
use runner::Threads::{One, TwoWorkers};
use subjects::Ours;
use table::{Run, Samples, print_header, print_row};

const CANCELS: u32 = 400_000;

struct Workload {
    name: String,
    goals: Vec<Goal>,
    runs: Vec<Run>,
}

/// `S` names each mutex in turn, and with `yardsticks` also `std`'s and none.
macro_rules! workload {
    ($name:expr, $goals:expr, $subject:ident => $run:expr $(, $yardsticks:ident)?) => {{
        #[allow(unused_mut)]
        let mut runs = Vec::from(for_each_subject!($subject => Box::new(move || $run) as Run));
        $(runs.extend($yardsticks!($subject => $run));)?
        Workload { name: $name.into(), goals: $goals.into(), runs }
    }};
}

macro_rules! yardsticks {
    ($subject:ident => $run:expr) => {
        [
            {
                type $subject = section::Std;
                Box::new(move || $run) as Run
            },
            {
                type $subject = section::NoLock;
                Box::new(move || $run) as Run
            },
        ]
    };
}

#[rustfmt::skip]
fn workloads() -> Vec<Workload> {
    let fifo = |tokio: f64, best: f64| [(Fifo, Tokio, tokio), (Fifo, FifoPeers, best)];
    let barging = |tokio: f64, best: f64| [(Barging, Tokio, tokio), (Barging, AllPeers, best)];
    let mut all = vec![
        // First, before any other workload has used the heap.
        workload!("20,000 cancelled scattered, fresh heap", [(Fifo, Tokio, 1.0)], S => bursts::scattered::<S>()),
        workload!("20,000 cancelled scattered, fragmented heap", [(Fifo, Tokio, 1.0)], S => bursts::in_a_fragmented_heap(bursts::scattered::<S>)),
        workload!("2,048 tasks told to give up", [(Fifo, Tokio, 1.0)], S => tasks::told_to_give_up::<S>()),
        workload!("half the attempts given up", [], S => tasks::half_given_up::<S>().map(|[attempt, _]| attempt)),
        workload!("half the attempts given up, each section served", [], S => tasks::half_given_up::<S>().map(|[_, served]| served)),
        workload!("queue and cancel, one thread", [&fifo(1.6, 0.75)[..], &[(Barging, Tokio, 1.3)]].concat(), S => polled::cancel::<S>(1, CANCELS)),
        workload!("the oldest of 64 gives up, and another joins", fifo(1.9, 1.0), S => polled::oldest_gives_up::<S>(CANCELS)),
        workload!("queue and cancel, two threads", [(Fifo, Tokio, 1.0)], S => polled::cancel::<S>(2, CANCELS)),
        workload!("queue and cancel, p99.9 of 8 threads", [], S => bursts::cancel_tail::<S>(99.9)),
        workload!("queue and cancel, p99.99 of 8 threads", [], S => bursts::cancel_tail::<S>(99.99)),
        workload!("uncontended", [fifo(2.5, 0.9), barging(2.5, 0.9)].concat(), S => tasks::uncontended::<S>()),
        workload!("short sections, 2 tasks", barging(2.7, 1.3), S => short::back_to_back::<S>(2), yardsticks),
        workload!("short sections, 64 tasks", barging(4.5, 1.4), S => short::back_to_back::<S>(64), yardsticks),
        workload!("short sections, one in 64 awaits", barging(3.7, 1.25), S => short::one_in_64_awaits::<S>()),
        workload!("short sections, four between yields", barging(3.7, 1.25), S => short::four_between_yields::<S>(), yardsticks),
        workload!("fan-out of 20,000 jobs, one thread", barging(1.5, 0.8), S => short::fan_out::<S>()),
        workload!("axum, 32 short sections a request", [(Barging, Tokio, 1.4)], S => web::request::<S>(), yardsticks),
        workload!("hand-off, one thread", fifo(1.35, 1.0), S => tasks::hand_off::<S>(One, 64)),
        workload!("hand-off, two workers", fifo(1.2, 1.0), S => tasks::hand_off::<S>(TwoWorkers, 64)),
        workload!("hand-off, 10,000 tasks", fifo(1.2, 1.0), S => tasks::hand_off::<S>(TwoWorkers, 10_000)),
        workload!("longest wait, short sections (µs)", [(Barging, BargingPeers, 5.0)], S => short::longest_wait::<S>()),
        workload!("longest wait, hand-off (µs)", [], S => tasks::longest_wait::<S>()),
    ];
    for waiters in [10, 1_000, 100_000, 1_000_000] {
        all.push(workload!(format!("pass along a queue of {waiters}"), fifo(2.5, 1.0), S => polled::at_length::<S>(waiters, 1_000_000)));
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
        Box::new(|| polled::cancel::<Ours>(1, CANCELS)),
        Box::new(|| bursts::seated_cancel(Ours::seat)),
        Box::new(|| bursts::seated_cancel(Ours::reserved_seat)),
    ];
    print_samples("queue and cancel, one thread", &table::measure(&runs, rounds));
}

fn print_samples(name: &str, samples: &[Samples]) {
    print_row([name.to_owned()].into_iter().chain(samples.iter().map(Samples::show)));
}

fn main() -> Result<(), Box<dyn Error>> {
    let words: Vec<String> = env::args().skip(1).filter(|arg| !arg.starts_with("--")).collect();
    let is_wanted = |name: &str| words.is_empty() || words.iter().any(|word| name.contains(word));
    let rounds = knob::knob("ROUNDS", 25);
    #[cfg(feature = "diagnostics")]
    let _profile = (knob::knob("PROFILE", 0) > 0).then(abortable_mutex::diagnostics::profile);
    println!("Median ns an operation over {rounds} rounds, ± half the interquartile range.");

    let mut rows = Vec::new();
    for Workload { name, goals, runs } in workloads() {
        if is_wanted(&name) {
            let row = Row { name, goals, samples: table::measure(&runs, rounds) };
            row.print_times();
            rows.push(row);
        }
    }
    report::print_tables(&rows);
    for (name, print) in [("floor", floor as fn(usize)), ("seats", seats)] {
        if is_wanted(name) {
            print(rounds);
        }
    }
    if words.is_empty() {
        let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("performance.svg");
        let bars = |row: &Row| {
            let [fifo, barging] = [Fifo, Barging].map(|kind| row.ratio(kind, Tokio));
            Some((row.name.clone(), [fifo?.0, barging?.0]))
        };
        let means =
            rows.iter().filter(|row| !["p99", "longest"].iter().any(|w| row.name.contains(w)));
        chart::draw(&path, &means.filter_map(bars).collect::<Vec<_>>())?;
        println!("\nChart: {}", path.display());
    }
    Ok(())
}
