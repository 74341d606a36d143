//! The mutex's rows.

use abortable_mutex::Mutex;

use crate::report::Against::{AllPeers, BargingPeers, FifoPeers, Tokio};
use crate::report::Kind::{Barging, Fifo};
use crate::runner::Threads::{One, TwoWorkers};
use crate::subjects::Ours;
use crate::table::{self, Run, Samples, print_header, print_row};
use crate::{CANCELS, Workload, bursts, polled, short, tasks, web};

macro_rules! row {
    ($($all:tt)*) => { workload!(for_each_subject, $($all)*) };
}

#[rustfmt::skip]
pub fn workloads() -> Vec<Workload> {
    let fifo = |tokio: f64, best: f64| [(Fifo, Tokio, tokio), (Fifo, FifoPeers, best)];
    let barging = |tokio: f64, best: f64| [(Barging, Tokio, tokio), (Barging, AllPeers, best)];
    let both = |tokio: f64| [(Fifo, Tokio, tokio), (Barging, Tokio, tokio)];
    let mut all = vec![
        // First, before any other workload has used the heap.
        row!("20,000 cancelled scattered, fresh heap", both(1.0), S => bursts::scattered::<S>()),
        row!("20,000 cancelled scattered, fragmented heap", both(1.0), S => bursts::in_a_fragmented_heap(bursts::scattered::<S>)),
        row!("2,048 tasks told to give up", [&both(1.05)[..], &[(Fifo, FifoPeers, 0.95)]].concat(), S => tasks::told_to_give_up::<S>()),
        row!("half the attempts given up", [], S => tasks::half_given_up::<S>().map(|[attempt, _]| attempt)),
        row!("half the attempts given up, each section served", [], S => tasks::half_given_up::<S>().map(|[_, served]| served)),
        row!("1,000 tasks retry behind a stuck holder", [], S => tasks::retry::<S>()),
        row!("queue and cancel, one thread", [&fifo(1.6, 0.75)[..], &[(Barging, Tokio, 1.3)]].concat(), S => polled::cancel::<S>(1, CANCELS)),
        row!("the oldest of 64 gives up, and another joins", fifo(1.9, 1.0), S => polled::oldest_gives_up::<S>(CANCELS)),
        row!("queue and cancel, two threads", [(Fifo, Tokio, 1.0)], S => polled::cancel::<S>(2, CANCELS)),
        row!("queue and cancel, p99.9 of 8 threads", [], S => bursts::cancel_tail::<S>(99.9)),
        row!("queue and cancel, p99.99 of 8 threads", [], S => bursts::cancel_tail::<S>(99.99)),
        row!("uncontended", [fifo(2.5, 0.9), barging(2.5, 0.9)].concat(), S => tasks::uncontended::<S>()),
        row!("short sections, 2 tasks", barging(2.7, 1.3), S => short::back_to_back::<S>(2), Std "std", NoLock "no lock"),
        row!("short sections, 64 tasks", barging(4.5, 1.4), S => short::back_to_back::<S>(64), Std "std", NoLock "no lock"),
        row!("short sections, one in 64 awaits", barging(3.5, 1.1), S => short::one_in_64_awaits::<S>()),
        row!("short sections, beside a held mutex", [], S => short::beside_a_held_one::<S>()),
        row!("short sections, four between yields", barging(3.7, 1.25), S => short::four_between_yields::<S>(), Std "std", NoLock "no lock"),
        row!("fan-out of 20,000 jobs, one thread", barging(1.5, 0.8), S => short::fan_out::<S>()),
        row!("axum, 32 short sections a request", [(Barging, Tokio, 1.4)], S => web::request::<S>(), Std "std", NoLock "no lock"),
        row!("hand-off, one thread", fifo(1.35, 1.0), S => tasks::hand_off::<S>(One, 64)),
        row!("hand-off, two workers", [fifo(1.2, 1.0), barging(1.1, 0.9)].concat(), S => tasks::hand_off::<S>(TwoWorkers, 64)),
        row!("hand-off, 10,000 tasks", fifo(1.2, 1.0), S => tasks::hand_off::<S>(TwoWorkers, 10_000)),
        row!("longest wait, short sections (µs)", [(Barging, BargingPeers, 5.0)], S => short::longest_wait::<S>()),
        row!("longest wait, sections of 100 µs (µs)", [], S => short::longest_wait_behind_work::<S>()),
        row!("longest wait, hand-off (µs)", [], S => tasks::longest_wait::<S>()),
    ];
    for waiters in [10, 1_000, 100_000, 1_000_000] {
        all.push(row!(format!("pass along a queue of {waiters}"), fifo(2.5, 1.0), S => polled::at_length::<S>(waiters, 1_000_000)));
    }
    all
}

pub fn floor(rounds: usize) {
    let runs: [Run; 2] =
        [Box::new(tasks::two_compare_and_swaps), Box::new(tasks::uncontended::<Ours>)];
    print_header(&["Floor (ns)", "two bare compare-and-swaps", "this crate, uncontended"]);
    print_samples("one thread", &table::measure(&runs, rounds));
}

pub fn seats(rounds: usize) {
    print_header(&["Seats (ns)", "`lock()`", "seat", "reserved seat"]);
    let runs: [Run; 3] = [
        Box::new(|| tasks::hand_off::<Ours>(One, 64)),
        Box::new(|| tasks::seated_hand_off(Mutex::seat)),
        Box::new(|| tasks::seated_hand_off(Mutex::reserved_seat)),
    ];
    print_samples("hand-off, 64 tasks, one thread", &table::measure(&runs, rounds));
    let runs: [Run; 3] = [
        Box::new(|| polled::cancel::<Ours>(1, CANCELS)),
        Box::new(|| bursts::seated_cancel(Mutex::seat)),
        Box::new(|| bursts::seated_cancel(Mutex::reserved_seat)),
    ];
    print_samples("queue and cancel, one thread", &table::measure(&runs, rounds));
}

fn print_samples(name: &str, samples: &[Samples]) {
    print_row([name.to_owned()].into_iter().chain(samples.iter().map(Samples::show)));
}
