//! What `Mutex::transaction` costs beside a plain guard, on a lock that nobody else wants.

use std::collections::HashMap;
use std::hint::black_box;

use abortable_mutex::Mutex;
use futures::FutureExt;

use crate::polled::nanos_each;
use crate::table::{Run, Samples, measure, print_header, print_row};

const ENTRIES: u64 = 10_000;

#[derive(Clone, Default)]
struct Totals {
    count: u64,
    sum: u64,
}

pub fn print(rounds: usize) {
    print_header(&["Transaction (ns)", "plain guard", "`transaction`"]);
    compare("a struct of two numbers", Totals::default(), 100_000, rounds, |totals| {
        totals.count += 1;
        totals.sum += 3;
    });

    let numbers: HashMap<u64, u64> = (0..ENTRIES).map(|key| (key, 0)).collect();
    compare("a map of 10,000 numbers", numbers, 2_000, rounds, |map| {
        *map.get_mut(&7).expect("the key") += 1;
    });

    let names: HashMap<String, u64> = (0..ENTRIES).map(|key| (format!("user {key}"), 0)).collect();
    compare("a map of 10,000 `String` keys", names, 200, rounds, |map| {
        *map.get_mut("user 7").expect("the key") += 1;
    });
}

/// Prints the time of one `change` to `data`, made in each way `times` times a round.
fn compare<T: Clone + 'static>(name: &str, data: T, times: u32, rounds: usize, change: fn(&mut T)) {
    let mutex = Mutex::new(data.clone());
    let guarded: Run = Box::new(move || {
        Some(nanos_each(times, || {
            let mut guard = mutex.lock().now_or_never().expect("a free lock");
            change(black_box(&mut guard));
        }))
    });
    let mutex = Mutex::new(data);
    let cloned: Run = Box::new(move || {
        Some(nanos_each(times, || {
            let transaction = mutex.transaction(async |data| {
                change(black_box(data));
                Ok::<_, ()>(())
            });
            assert_eq!(transaction.now_or_never(), Some(Ok(())));
        }))
    });
    let samples = measure(&[guarded, cloned], rounds);
    print_row([name.to_owned()].into_iter().chain(samples.iter().map(Samples::show)));
}
