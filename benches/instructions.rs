//! Counts the instructions of a free lock, a cancel and a hand-off, beside the peers. Times drift
//! from one run to the next, and these counts do not. Needs valgrind. `ONLY=tokio` leaves out the
//! peers that it does not name.
//!
//! The program runs itself under callgrind twice for each figure. The second run is twice as long,
//! and the difference leaves out the start and the end.

use std::env;
use std::error::Error;
use std::process::Command;

#[macro_use]
mod common;

use common::{polled, subjects};
use subjects::{Shared, Subject, label};

const TIMES: u32 = 20_000;

struct Workload {
    row: &'static str,
    subject: String,
    /// Gives `None` if the subject cannot take part.
    run: fn(u32) -> Option<f64>,
}

fn for_mutex<S: Subject>() -> Vec<Workload> {
    let new = |row, run| Workload { row, subject: label::<S>(), run };
    vec![
        new("a free mutex", polled::alone::<S>),
        new("queue and cancel", |times| polled::cancel::<S>(1, times)),
        new("the oldest of 64 gives up, and another joins", polled::oldest_gives_up::<S>),
        new("pass along a queue of 64", |times| polled::at_length::<S>(64, times)),
    ]
}

fn for_rwlock<S: Shared>() -> Vec<Workload> {
    let new = |row, run| Workload { row, subject: label::<S>(), run };
    vec![
        new("a read, alone", polled::read_alone::<S>),
        new("a write, alone", polled::alone::<S>),
        new("a read queues and is cancelled", polled::cancel_read::<S>),
        new("a write queues and is cancelled", |times| polled::cancel::<S>(1, times)),
        new("pass along a queue of 64 writers", |times| polled::at_length::<S>(64, times)),
    ]
}

fn count(workload: usize, times: u32) -> Result<u64, Box<dyn Error>> {
    let file = format!("--callgrind-out-file={}/callgrind.out", env!("CARGO_TARGET_TMPDIR"));
    let run = Command::new("valgrind")
        .args(["--tool=callgrind", &file])
        .arg(env::current_exe()?)
        .args([workload.to_string(), times.to_string()])
        .output()
        .map_err(|error| format!("this benchmark needs valgrind: {error}"))?;
    let log = String::from_utf8(run.stderr)?;
    let total = log.lines().find_map(|line| line.split_once("Collected : "));
    Ok(total.filter(|_| run.status.success()).ok_or(&*log)?.1.parse()?)
}

fn main() -> Result<(), Box<dyn Error>> {
    let mutexes = for_each_subject!(S => for_mutex::<S>());
    let rwlocks = for_each_shared!(S => for_rwlock::<S>());
    let workloads: Vec<Workload> = mutexes.into_iter().chain(rwlocks).flatten().collect();
    let numbers: Vec<usize> = env::args().filter_map(|arg| arg.parse().ok()).collect();
    if let [index, times] = numbers[..] {
        (workloads[index].run)(times as u32).ok_or("it cannot take part")?;
        return Ok(());
    }

    let only = env::var("ONLY").unwrap_or_default().to_lowercase();
    let is_wanted = |subject: &str| {
        subject.starts_with("this crate") || only.split(',').any(|it| subject.contains(it.trim()))
    };
    for first in workloads.iter().filter(|it| it.subject == "this crate") {
        println!("{}", first.row);
        for (index, workload) in workloads.iter().enumerate() {
            let is_in_row = workload.row == first.row && is_wanted(&workload.subject);
            if is_in_row && (workload.run)(1).is_some() {
                let total = count(index, 2 * TIMES)? - count(index, TIMES)?;
                println!("{:>6.0}  {}", total as f64 / f64::from(TIMES), workload.subject);
            }
        }
    }
    Ok(())
}
