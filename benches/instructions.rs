//! Counts the instructions of a cancel and a hand-off, beside the peers. Times drift from one run
//! to the next, and these counts do not. Needs valgrind.
//!
//! The program runs itself under callgrind twice for each figure. The second run is twice as long,
//! and the difference leaves out the start and the end.

use std::env;
use std::error::Error;
use std::process::Command;

#[macro_use]
mod common;

use common::{polled, subjects};
use subjects::{Subject, label};

const TIMES: u32 = 20_000;
/// In the order of `for_each_subject`.
const TOKIO: usize = 2;

type Workload = fn(u32) -> Option<f64>;

/// Each row's name, and the most that the FIFO mutex should take of tokio's count.
const ROWS: [(&str, f64); 3] = [
    ("queue and cancel", 0.8),
    ("the oldest of 64 gives up, and another joins", 0.9),
    ("pass along a queue of 64", 0.5),
];

fn workloads<S: Subject>() -> [Workload; 3] {
    [
        |times| polled::cancel::<S>(1, times),
        polled::oldest_gives_up::<S>,
        |times| polled::at_length::<S>(64, times),
    ]
}

fn count(row: usize, subject: usize, times: u32) -> Result<u64, Box<dyn Error>> {
    let file = format!("--callgrind-out-file={}/callgrind.out", env!("CARGO_TARGET_TMPDIR"));
    let run = Command::new("valgrind")
        .args(["--tool=callgrind", &file])
        .arg(env::current_exe()?)
        .args([row, subject, times as usize].map(|number| number.to_string()))
        .output()
        .map_err(|error| format!("this benchmark needs valgrind: {error}"))?;
    let log = String::from_utf8(run.stderr)?;
    let total = log.lines().find_map(|line| line.split_once("Collected : "));
    Ok(total.filter(|_| run.status.success()).ok_or(&*log)?.1.parse()?)
}

fn main() -> Result<(), Box<dyn Error>> {
    let workloads = for_each_subject!(S => workloads::<S>());
    let numbers: Vec<usize> = env::args().filter_map(|arg| arg.parse().ok()).collect();
    if let [row, subject, times] = numbers[..] {
        workloads[subject][row](times as u32).ok_or("it cannot take part")?;
        return Ok(());
    }

    let labels = for_each_subject!(S => label::<S>());
    println!("| Instructions | {} | of tokio's | goal |", labels.join(" | "));
    println!("{}|", "|---".repeat(labels.len() + 3));
    for (row, (name, goal)) in ROWS.into_iter().enumerate() {
        let mut counts = Vec::new();
        for (subject, runs) in workloads.iter().enumerate() {
            counts.push(match runs[row](1) {
                Some(_) => Some(count(row, subject, 2 * TIMES)? - count(row, subject, TIMES)?),
                None => None,
            });
        }
        let each = |total: Option<u64>| total.map(|total| total as f64 / f64::from(TIMES));
        let share = each(counts[0]).zip(each(counts[TOKIO])).map(|(ours, tokios)| ours / tokios);
        let share = share.expect("both take part");
        let cells =
            counts.iter().map(|&total| each(total).map_or("–".into(), |n| format!("{n:.0}")));
        let missed = if share > goal { " missed" } else { "" };
        println!(
            "| {name} | {} | {share:.2} | {goal}{missed} |",
            cells.collect::<Vec<_>>().join(" | ")
        );
    }
    Ok(())
}
